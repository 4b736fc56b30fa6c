"""A series' feed as it really is: gaps, wild stamps, late and revised values, and faulty meters."""

import math
from typing import TYPE_CHECKING

from kalmanac.engine import checks
from kalmanac.engine.screen import FEWEST_READINGS, Screen, Verdict
from kalmanac.errors import RecordError
from kalmanac.grid import DAY, HOUR, WEEK, stamp
from kalmanac.records import Reading
from kalmanac_models.changes import Change
from kalmanac_models.forecaster import Setup
from kalmanac_models.state import Stateful

if TYPE_CHECKING:
    from kalmanac.engine.series import Series

STUCK_ALERT_AFTER = 2 * HOUR


class Readings(Stateful):
    """Decides what goes into a series' history."""

    def __init__(self, setup: Setup) -> None:
        self.screen = Screen(setup)
        self.leaps = checks.Leaps()
        self.suspects: dict[int, float] = {}  # Values that were not believed, so that a repeat is known.
        self.flagged: dict[str, int] = {}  # Each flag, and the last origin that carries it.
        self.last: int | None = None  # The latest interval that had a value.

    def starts_afresh(self, reading: Reading, first: int, count: int, series: "Series") -> bool:
        """Whether a series must start at this reading's interval. A stamp that is far off is refused."""
        if self.last is None:
            return True
        grid, position = series.grid, series.position
        if first > position:
            checks.check_not_future(reading, grid.start(first), grid, series.setup.kind)
        # A long way back is a leap only if the series' own first stamps may have been the wild ones.
        back = first < series.first - series.history.keep and position - series.first <= checks.CONFIRMATIONS
        self.leaps.check(first if back or first > position else position, count, position, grid)
        return back

    def note_gap(self, index: int, length: int, series: "Series") -> None:
        """Flag the forecasts after a gap that ends at interval `index`, for as long as it was."""
        self.flagged["gap"] = max(index + min(length, series.steps(DAY)), self.flagged.get("gap", index))

    def accept(self, index: int, value: float, series: "Series") -> float:
        """Store the next interval's value, and return what to learn: NaN in place of a suspect one."""
        if math.isnan(value):
            self.note_gap(index, 1, series)
            return value
        self.last = index
        mean, sd = (series.expected[0].item(0, 0), series.expected[1]) if series.expected else (value, 0.0)
        verdict = self.screen.judge(value, mean, sd)
        if verdict is Verdict.STUCK and self.screen.repeats >= series.steps(STUCK_ALERT_AFTER):
            since = stamp(series.grid.start(index - self.screen.repeats))
            series.alert("stuck_feed", True, f"{series.name} has stood at {value:g} since {since}.")
        elif series.site.alerts.active and not self.screen.repeats:
            series.alert("stuck_feed", False, f"{series.name} is moving again.")

        if verdict is Verdict.BREAK:
            series.drift.declare(Change(value - mean, self.screen.longest_spike + 1), mean, series)
        elif verdict is not Verdict.GOOD:
            self.suspects[index], self.flagged["suspect"] = value, index + 1
            if (oldest := next(iter(self.suspects))) < index - series.history.keep:
                del self.suspects[oldest]
            return math.nan
        series.history.put(index, value)
        return value

    def revise(self, index: int, value: float, series: "Series") -> bool:
        """Take a late or corrected value, and say whether it was news. The next forecast shows it."""
        history, learner = series.history, series.learner
        if index < series.position - history.keep:
            if index >= series.first:
                return False
            time = stamp(series.grid.start(index))
            raise RecordError(f"{time} is older than the stored history. Check the stamp.")
        stored = history.get(index)
        if math.isnan(value) or value in (stored, self.suspects.get(index)):
            return False
        week = max(series.steps(WEEK), FEWEST_READINGS)
        if not self.screen.fits(value, history.span(index - week, 2 * week)):
            raise RecordError(f"the late value {value:g} lies far outside the values around it. Check it.")
        history.put(index, value)
        self.suspects.pop(index, None)
        if index >= learner.first:
            learner.model.revise(learner.position - 1 - index, value, learner.at(index), math.isnan(stored))
        return True

    def flags(self, origin: int) -> list[str]:
        return [flag for flag, last in self.flagged.items() if origin <= last]
