"""Series scaled to zero mean and unit variance, and their gaps filled, for training."""

import numpy as np

from kalmanac_models.arrays import Floats
from kalmanac_models.state import Stateful


class Scale(Stateful):
    """The centre and spread of a series, or of each column of a table.

    A column that never changed says nothing of what a change would do, so it is always scaled to 0.

    >>> Scale(np.array([[1.0, 5.0], [3.0, 5.0]])).apply(np.array([4.0, 9.0]))
    array([2., 0.])
    """

    def __init__(self, table: Floats) -> None:
        seen = np.ma.masked_invalid(table)
        self.centre = np.ma.filled(seen.mean(axis=0), 0.0)
        self.spread = np.ma.filled(seen.std(axis=0), 0.0)
        varies = self.spread > 1e-12 * np.abs(self.centre)
        self.factor = varies / np.where(varies, self.spread, 1.0)

    def apply(self, values: Floats | float) -> Floats:
        return np.asarray((values - self.centre) * self.factor)

    def undo(self, scaled: Floats) -> Floats:
        return np.asarray(self.centre + self.spread * scaled)


def fill_gaps(values: Floats, period: int = 1) -> Floats:
    """Fill a gap with the usual value at that point of the period, plus the last departure from the usual.

    A line to the value after the gap would give that value away to a model that reads its lags.

    >>> fill_gaps(np.array([1.0, 5.0, 1.0, np.nan, 1.0]), period=2)
    array([1., 5., 1., 5., 1.])
    """
    seen = np.flatnonzero(~np.isnan(values))
    if not len(seen):
        return np.zeros(len(values))
    times, mean = np.arange(len(values)), values[seen].mean()
    counts = np.bincount(seen % period, minlength=period)
    usual = (np.bincount(seen % period, values[seen] - mean, period) / np.maximum(counts, 1))[times % period]
    latest = seen[np.maximum(np.searchsorted(seen, times, side="right") - 1, 0)]
    return np.where(np.isnan(values), usual + (values - usual)[latest], values)
