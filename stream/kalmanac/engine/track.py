"""Stored values by interval number."""

import math

import numpy as np

from kalmanac.grid import Grid
from kalmanac_models.arrays import Floats
from kalmanac_models.state import Stateful

SLACK = 1024  # Room left at the end, so that most writes move nothing.


class Track(Stateful):
    """The values of at least the latest `keep` intervals up to the last one written; NaN elsewhere."""

    __slots__ = ("data", "first", "keep")

    def __init__(self, keep: int) -> None:
        self.keep = keep
        self.first = 0  # The interval of `data[0]`.
        self.data: Floats = np.empty(0)

    def clear(self) -> None:
        self.data = np.empty(0)

    def get(self, index: int) -> float:
        offset = index - self.first
        return self.data.item(offset) if 0 <= offset < len(self.data) else math.nan

    def span(self, first: int, count: int) -> Floats:
        """The values of `count` intervals. They may be a view: do not write to them."""
        return window(self.data, first - self.first, count)

    def put(self, index: int, value: float) -> None:
        if 0 <= index - self.first < len(self.data):
            self.data[index - self.first] = value
        else:
            self.put_span(index, np.array([value]))

    def put_span(self, first: int, values: Floats) -> None:
        stop = first + len(values)
        if not len(self.data):
            self.first = first
        end = self.first + len(self.data)
        if stop > end or end - SLACK - self.keep < self.first > first:
            end = stop + SLACK if stop > end else end
            start = max(min(first, self.first), end - SLACK - self.keep)
            self.data, self.first = self.span(start, end - start).copy(), start
        dropped = max(0, self.first - first)
        if dropped < len(values):
            self.data[first + dropped - self.first : stop - self.first] = values[dropped:]

    def regridded(self, old: Grid, new: Grid) -> "Track":
        """The same values on other intervals: averaged where those are longer, repeated where shorter."""
        track = Track(self.keep)
        held = self.first + np.flatnonzero(~np.isnan(self.data))
        if len(held):
            stop = new.index(old.start(int(held[-1]) + 1))
            first = max(new.index(old.start(int(held[0]))), stop - self.keep)
            for index in range(first, stop):
                low, high = old.index(new.start(index)), old.index(new.start(index + 1) - 1)
                track.put(index, float(self.span(low, high - low + 1).mean()))
        return track


def window(values: Floats, offset: int, count: int) -> Floats:
    """`values[offset : offset + count]`, with NaN for what lies outside them."""
    if offset >= 0 and offset + count <= len(values):
        return values[offset : offset + count]
    padded = np.full(count, np.nan)
    low, high = max(offset, 0), min(offset + count, len(values))
    if low < high:
        padded[low - offset : high - offset] = values[low:high]
    return padded
