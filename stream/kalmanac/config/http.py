"""The page, the API and the metrics."""

from kalmanac.config.base import Settings


class HttpSettings(Settings, frozen=True, kw_only=True):
    pass
