"""What has been delivered in a period. An amount is value × hours, so megawatts give megawatt-hours."""

from collections.abc import Callable

import numpy as np

from kalmanac.grid import HOUR, WEEK, Grid
from kalmanac_models.arrays import Floats, Ints
from kalmanac_models.state import Stateful

Past = Callable[[int, int], Floats]  # Stored values, by first interval and count.


def edges(grid: Grid, first: int, count: int) -> Ints:
    """When each of `count` intervals starts, and when the last one ends."""
    if grid.even:
        return grid.start(first) + grid.step * np.arange(count + 1)
    return np.array([grid.start(index) for index in range(first, first + count + 1)])


def patched(past: Past, grid: Grid, first: int, count: int) -> Floats:
    """Stored values, with the same time a week earlier in place of one that is missing."""
    values = past(first, count)
    gaps = np.isnan(values)
    if grid.step > WEEK or not gaps.any():
        return values
    return np.where(gaps, past(first - WEEK // grid.step, count), values)


class Tally(Stateful):
    """Counts from stored history, so that corrections count too, and banks what history will soon drop."""

    def __init__(self, start: int, end: int) -> None:
        self.start = start
        self.end = end
        self.counted = start  # The time up to which it has banked.
        self.banked = (0.0, 0.0)

    @property
    def hours(self) -> float:
        return (self.end - self.start) / HOUR

    def read(self, past: Past, grid: Grid, position: int) -> tuple[float, float]:
        """The amount before interval `position`, and for how many hours it is known."""
        end = min(self.end, grid.start(position))
        if end <= self.counted:
            return self.banked
        first = grid.index(self.counted)
        count = grid.index(end - 1) + 1 - first
        values = patched(past, grid, first, count)
        hours = np.diff(edges(grid, first, count).clip(self.counted, end)) / HOUR
        known = ~np.isnan(values)
        return self.banked[0] + float(values[known] @ hours[known]), self.banked[1] + float(
            hours[known].sum()
        )

    def bank(self, past: Past, grid: Grid, position: int) -> None:
        """Count the intervals before `position` for good."""
        if self.counted < self.end and position > grid.index(self.counted):
            self.banked = self.read(past, grid, position)
            self.counted = min(self.end, grid.start(position))
