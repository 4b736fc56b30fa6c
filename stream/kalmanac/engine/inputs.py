"""An input, such as temperature: what was observed, and the newest forecast of it."""

import math

import numpy as np

from kalmanac.engine.checks import Leaps
from kalmanac.engine.track import Track
from kalmanac.grid import HOUR, WEEK, Grid
from kalmanac_models.arrays import Floats
from kalmanac_models.state import Stateful

LONGEST_BRIDGE = 6 * HOUR  # Weather often comes at a longer step than demand.
BRIDGED = 0.5  # Seconds taken off the issue time of a filled value, so that a real one replaces it.
NEVER = -(2**62)


class Input(Stateful):
    __slots__ = (
        "bridge", "expected", "issued", "last_expected", "last_observed", "leaps", "margin", "observed",
    )  # fmt: skip

    def __init__(self, step: int, history: int) -> None:
        self.bridge = LONGEST_BRIDGE // step
        self.margin = max(2, WEEK // step)  # Forecasts outlive their time, for readings that come late.
        self.observed = Track(history)
        self.expected = Track(self.margin)
        self.issued = Track(self.margin)
        self.leaps = Leaps()
        self.last_observed: int | None = None
        self.last_expected: int | None = None

    @property
    def last_known(self) -> int:
        observed = NEVER if self.last_observed is None else self.last_observed
        return observed if self.last_expected is None else max(observed, self.last_expected)

    @property
    def has_values(self) -> bool:
        return self.last_observed is not None or self.last_expected is not None

    def is_missing(self, origin: int) -> bool:
        if self.last_expected is not None:
            return self.last_expected < origin
        return origin - 1 - self.last_known > self.bridge

    def check_stamp(self, first: int, count: int, clock: int, grid: Grid) -> None:
        """Refuse an observation that is far ahead, or forget those that turn out to have been."""
        last, keep = self.last_observed, self.observed.keep
        if last is not None and first > last + 1:
            self.leaps.check(first, count, last, grid)
        elif last is not None and first < last - keep and clock < grid.start(last - keep):
            self.observed, self.last_observed = Track(keep), None

    def observe(self, index: int, value: float) -> bool:
        """Store an observation, and say whether it was news."""
        last = self.last_observed
        newest = last is None or index > last
        if math.isnan(value) or (not newest and self.observed.get(index) == value):
            return False
        if newest:
            if last is not None and index > last + 1:
                for skipped in range(last + 1, min(index, last + 1 + self.bridge)):
                    self.at(skipped)  # Now, while it is known how old the last observation is.
            self.last_observed = index
        self.observed.put(index, value)
        return True

    def expect(self, first: int, values: Floats, issued: int, reach: int) -> bool:
        """Store a forecast that ends `reach` steps after its issue, wherever it is the newest one."""
        self.expected.keep = self.issued.keep = max(self.issued.keep, reach + self.margin)
        start, count = first - self.bridge, len(values) + 2 * self.bridge
        before = self.expected.span(start, count)
        merged, issues = before.copy(), self.issued.span(start, count).copy()

        given = self.bridge + np.flatnonzero(~np.isnan(values))
        given = given[~(issues[given] > issued)]
        if (issues[given] == issued).all() and (before[given] == values[given - self.bridge]).all():
            return False
        merged[given], issues[given] = values[given - self.bridge], issued

        own = np.flatnonzero(issues == issued)
        inner = np.arange(own[0], own[-1])
        width = np.repeat(np.diff(own), np.diff(own))
        holes = inner[(width <= self.bridge) & ~(issues[inner] >= issued)]
        merged[holes], issues[holes] = np.interp(holes, own, merged[own]), issued - BRIDGED

        self.expected.put_span(start, merged)
        self.issued.put_span(start, issues)
        last = start + int(own[-1])
        self.last_expected = last if self.last_expected is None else max(last, self.last_expected)
        return True

    def at(self, index: int) -> float:
        """The value to learn with: the observation, else the forecast, else a recent observation."""
        value = self.observed.get(index)
        if math.isnan(value):
            value = self.expected.get(index)
            last = self.last_observed
            if math.isnan(value) and last is not None and 0 < index - last <= self.bridge:
                value = self.observed.get(last)
            if not math.isnan(value):
                self.observed.put(index, value)  # It stands in, for training and rebuilding too.
        return value

    def ahead(self, first: int, count: int) -> Floats:
        return self.expected.span(first, count)

    def past(self, first: int, count: int) -> Floats:
        return self.observed.span(first, count)

    def regridded(self, old: Grid, new: Grid) -> "Input":
        moved = Input(new.step, self.observed.keep)
        self.expected.keep = self.issued.keep = max(moved.margin, self.issued.keep * old.step // new.step)
        for name in ("observed", "expected", "issued"):
            setattr(moved, name, getattr(self, name).regridded(old, new))
        for name in ("last_observed", "last_expected"):
            if (index := getattr(self, name)) is not None:
                setattr(moved, name, new.index(old.start(index + 1)) - 1)
        return moved
