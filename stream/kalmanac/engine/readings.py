"""A series' feed as it really is: gaps, wild stamps, late and revised values, and faulty meters."""

import math

from kalmanac.engine import checks
from kalmanac.engine.drift import Drift
from kalmanac.engine.learner import Learner
from kalmanac.engine.screen import FEWEST_READINGS, Screen, Verdict
from kalmanac.errors import RecordError
from kalmanac.grid import HOUR, WEEK, stamp
from kalmanac.records import Reading
from kalmanac_models.changes import Change
from kalmanac_models.forecaster import Setup
from kalmanac_models.state import Stateful

STUCK_ALERT_AFTER = 2 * HOUR


class Readings(Stateful):
    """Decides what goes into a series' history."""

    __slots__ = ("last", "leaps", "screen", "suspects")

    def __init__(self, setup: Setup) -> None:
        self.screen = Screen(setup)
        self.leaps = checks.Leaps()
        self.suspects: dict[int, float] = {}  # Values that were not believed, so that a repeat is known.
        self.last: int | None = None  # The latest interval that had a value.

    def starts_afresh(self, reading: Reading, first: int, count: int, learner: Learner) -> bool:
        """Whether a series must start at this reading's interval. A stamp that is far off is refused."""
        if self.last is None:
            return True
        grid, position = learner.grid, learner.position
        if first > position:
            checks.check_not_future(reading, grid.start(first), grid, learner.setup.kind)
        # A long way back is a leap only if the series' own first stamps may have been the wild ones.
        unconfirmed = position - learner.first <= checks.CONFIRMATIONS
        back = unconfirmed and first < learner.first - learner.history.keep
        self.leaps.check(first if back or first > position else position, count, position, grid)
        return back

    def accept(self, index: int, value: float, learner: Learner, drift: Drift) -> float:
        """Store the next interval's value, and return what to learn: NaN in place of a suspect one."""
        if math.isnan(value):
            learner.flag_gap(index, 1)
            return value
        self.last = index
        mean, sd = (learner.expected[0].item(0, 0), learner.expected[1]) if learner.expected else (value, 0.0)
        verdict = self.screen.judge(value, mean, sd)
        if verdict is Verdict.STUCK and self.screen.repeats >= learner.steps(STUCK_ALERT_AFTER):
            since = stamp(learner.grid.start(index - self.screen.repeats))
            learner.alert("stuck_feed", True, f"{learner.name} has stood at {value:g} since {since}.")
        elif learner.context.alerts.active and not self.screen.repeats:
            learner.alert("stuck_feed", False, f"{learner.name} is moving again.")

        if verdict is Verdict.BREAK:
            drift.declare(Change(value - mean, self.screen.longest_spike + 1), mean, learner)
        elif verdict is not Verdict.GOOD:
            self.suspects[index], learner.flagged["suspect"] = value, index + 1
            if (oldest := next(iter(self.suspects))) < index - learner.history.keep:
                del self.suspects[oldest]
            return math.nan
        learner.history.put(index, value)
        return value

    def revise(self, index: int, value: float, learner: Learner) -> bool:
        """Take a late or corrected value, and say whether it was news. The next forecast shows it."""
        history = learner.history
        if index < learner.position - history.keep:
            if index >= learner.first:
                return False
            time = stamp(learner.grid.start(index))
            raise RecordError(f"{time} is older than the stored history. Check the stamp.")
        if math.isnan(value) or value in (history.get(index), self.suspects.get(index)):
            return False
        week = max(learner.steps(WEEK), FEWEST_READINGS)
        if not self.screen.fits(value, history.span(index - week, 2 * week)):
            raise RecordError(f"the late value {value:g} lies far outside the values around it. Check it.")
        self.suspects.pop(index, None)
        learner.revise(index, value)
        return True
