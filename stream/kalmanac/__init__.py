"""A streaming online forecaster for energy markets."""

from typing import TYPE_CHECKING

from kalmanac.errors import KalmanacError

if TYPE_CHECKING:
    from kalmanac.api import Forecaster, forecast, read

__all__ = ["Forecaster", "KalmanacError", "forecast", "read"]


def __getattr__(name: str) -> object:
    """Load the engine on first use, so that the package and the command's help start at once."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module(f"{__name__}.api"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
