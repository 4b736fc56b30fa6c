"""A series' targets."""

from typing import TYPE_CHECKING

from kalmanac.errors import RecordError
from kalmanac.records import Outlook, Output, Target
from kalmanac_models.arrays import Floats
from kalmanac_models.state import Stateful

if TYPE_CHECKING:
    from kalmanac.engine.series import Series


class Targets(Stateful):
    def add(self, target: Target, series: "Series") -> list[Output] | None:
        """Take a target whose issue time has come. None means a repeat. The series may not be `ready`."""
        raise RecordError("targets are not supported.")

    def review(self, series: "Series") -> list[Output]:
        """Follow a reading that has just been learnt, before the forecast is made."""
        return []

    def adjust(self, fan: Floats, first: int, series: "Series") -> Floats:
        """Reconcile a fan whose first column is interval `first`, the series' position."""
        return fan

    def outlook(self, series: "Series") -> list[Outlook]:
        """The pieces of the latest outlook. The state does not change."""
        return []

    def reconfigure(self, series: "Series") -> None:
        """Follow a changed config, whose step, horizon or model may differ. The series is rebuilt already."""
