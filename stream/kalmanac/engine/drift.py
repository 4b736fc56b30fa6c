"""Drift."""

from typing import TYPE_CHECKING

from kalmanac_models.forecaster import Setup
from kalmanac_models.state import Stateful

if TYPE_CHECKING:
    from kalmanac.engine.series import Series


class Drift(Stateful):
    def __init__(self, setup: Setup) -> None:
        pass

    def watch(self, value: float, series: "Series") -> None:
        pass

    def declare_break(self, value: float, steps: int, series: "Series") -> None:
        pass
