"""Settings, and the file that holds them."""

from kalmanac.config.loading import convert, load
from kalmanac.config.service import Config
from kalmanac.config.site import SeriesSettings, SiteConfig

__all__ = ["Config", "SeriesSettings", "SiteConfig", "convert", "load"]
