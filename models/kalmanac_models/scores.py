"""How well recent forecasts did."""

from collections.abc import Sequence

import numpy as np

from kalmanac_models.arrays import Floats, Ints, kernel
from kalmanac_models.durations import WEEK
from kalmanac_models.forecaster import Setup
from kalmanac_models.state import Stateful

FEWEST_REMEMBERED = 30  # Forecasts, for steps so long that a week holds fewer.
POINT, LOW, HIGH = range(3)
COUNT, ERROR, COVERED = range(3)


class Scores(Stateful):
    """The absolute error and the coverage of published forecasts at a few leads, over about a week.

    The point scored is the mean for demand and the median for price. The interval lies between the
    levels nearest to 5% and 95%, and should cover the share `nominal`.
    """

    __slots__ = ("leads", "memory", "nominal", "pending", "rows", "totals")

    def __init__(self, setup: Setup, levels: Sequence[float]) -> None:
        def row(level: float) -> int:
            return 1 + int(np.argmin(np.abs(np.array(levels) - level)))

        self.leads = np.unique([1, max(1, setup.horizon // 8), max(1, setup.horizon // 2), setup.horizon])
        point = row(0.5) if setup.kind == "price" and 0.5 in levels else 0
        self.rows = np.array([point, row(0.05), row(0.95)])
        self.nominal = levels[row(0.95) - 1] - levels[row(0.05) - 1]
        self.memory = max(FEWEST_REMEMBERED, WEEK // setup.step)
        self.pending = np.full((setup.horizon, len(self.leads), 3), np.nan)
        self.totals = np.zeros((3, len(self.leads)))

    def expect(self, first: int, fan: Floats) -> None:
        """Remember a fan whose first column is interval number `first`."""
        _remember(self.pending, first, fan, self.leads, self.rows)

    def score(self, index: int, value: float) -> None:
        _score(self.pending, index, value, self.totals, self.memory)

    def by_lead(self) -> dict[int, tuple[float, float]]:
        """The mean absolute error and the coverage, for each lead that has been scored."""
        return {
            int(lead): (float(error), float(covered))
            for lead, count, error, covered in zip(self.leads, *self.totals, strict=True)
            if count
        }


@kernel
def _remember(pending: Floats, first: int, fan: Floats, leads: Ints, rows: Ints) -> None:
    for i, lead in enumerate(leads):
        for j, row in enumerate(rows):
            pending[(first + lead - 1) % len(pending), i, j] = fan[row, lead - 1]


@kernel
def _score(pending: Floats, index: int, value: float, totals: Floats, memory: int) -> None:
    for i, forecast in enumerate(pending[index % len(pending)]):
        error = abs(value - forecast[POINT])
        if not np.isnan(error):
            totals[COUNT, i] = min(totals[COUNT, i] + 1, memory)
            covered = forecast[LOW] <= value <= forecast[HIGH]
            totals[ERROR, i] += (error - totals[ERROR, i]) / totals[COUNT, i]
            totals[COVERED, i] += (covered - totals[COVERED, i]) / totals[COUNT, i]
        forecast[POINT] = np.nan
