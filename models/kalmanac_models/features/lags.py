"""Inputs read from the past. A lag, a wavelet component and a difference are all sums of lagged values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kalmanac_models.arrays import Floats, Ints, kernel
from kalmanac_models.features.wavelets import haar
from kalmanac_models.state import Stateful


@dataclass(frozen=True)
class View(Stateful):
    """How a regression sees a series. A filter is a row of weights for the lags 0, 1, 2 and so on."""

    targets: Floats  # A filter for each regression. Their weights at lag 0 add up to 1.
    sources: Floats  # The filters whose past may serve as inputs. The first gets the widest choice of lags.
    inputs: Floats  # The one filter through which other series are read.


def raw() -> View:
    return View(np.ones((1, 1)), np.ones((1, 1)), np.ones(1))


def direct(levels: int) -> View:
    """One regression for the series, which may read its wavelet components."""
    impulse = np.eye(2**levels)[:1]
    return View(impulse, np.vstack([impulse, haar(impulse[0], levels)]), np.ones(1))


def multicomponent(levels: int) -> View:
    """A regression for each wavelet component."""
    sources = direct(levels).sources
    return View(sources[1:].copy(), sources, np.ones(1))


def differenced(period: int) -> View:
    """A regression on changes from step to step and, unless `period` is 1, from period to period."""
    weights = np.array([1.0, -1.0])
    if period > 1:
        weights = np.pad(weights, (0, period)) - np.pad(weights, (period, 0))
    return View(np.array([weights]), np.array([weights]), weights)


@dataclass(frozen=True)
class Terms(Stateful):
    """Weighted sums of entries in a table that has a row per interval. Each term is a row of both arrays."""

    offsets: Ints  # From the start of the current row, in the flattened table.
    weights: Floats

    @classmethod
    def of(cls, terms: Sequence[tuple[int, Floats, int]], width: int) -> "Terms":
        """From a column, a filter and a further lag for each term, in a table of `width` columns."""
        shape = len(terms), max(np.count_nonzero(weights) for _, weights, _ in terms)
        made = cls(np.zeros(shape, np.int64), np.zeros(shape))
        for row, (column, weights, lag) in enumerate(terms):
            lags = np.flatnonzero(weights)
            made.offsets[row] = column - lag * width
            made.offsets[row, : len(lags)] -= lags * width
            made.weights[row, : len(lags)] = weights[lags]
        return made

    def __getitem__(self, rows: Ints | slice) -> "Terms":
        return Terms(self.offsets[rows].copy(), self.weights[rows].copy())

    def reach(self, width: int) -> int:
        """How many rows before the current one are read."""
        return -int(self.offsets.min(initial=0) // width)

    def read(self, table: Floats, rows: Ints) -> Floats:
        """The value of each term (a column) at each of these rows of the table."""
        entries = table.reshape(-1)[rows[:, None, None] * table.shape[1] + self.offsets]
        return np.asarray(np.einsum("rtk,tk->rt", entries, self.weights))


@kernel
def smooth(rows: Floats, inertia: float) -> None:
    """Smooth each column exponentially, in place, keeping the share `inertia` of the row before."""
    for t in range(1, len(rows)):
        for i in range(rows.shape[1]):
            rows[t, i] += inertia * (rows[t - 1, i] - rows[t, i])
