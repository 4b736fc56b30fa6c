"""The Python API: the engine behind data frames, and behind river's two methods."""

from kalmanac.api.batch import forecast, read
from kalmanac.api.online import Forecaster

__all__ = ["Forecaster", "forecast", "read"]
