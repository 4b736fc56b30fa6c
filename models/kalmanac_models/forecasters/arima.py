"""Seasonal ARIMA with transfer-function inputs (Murray 1996, sections 2.4.2 and 2.5.5)."""

from functools import reduce

import numpy as np

from kalmanac_models.arrays import Floats
from kalmanac_models.durations import DAY
from kalmanac_models.features import seasons
from kalmanac_models.filters import blocks, likelihood
from kalmanac_models.filters.blocks import Block
from kalmanac_models.forecaster import Setup
from kalmanac_models.forecasters.statespace import LONGEST_LAG, StateSpace, Structure

Order = tuple[int, int, int]  # Autoregressive terms, differences and moving-average terms.


class Arima(StateSpace):
    """ARIMA `order` × `seasonal` at `period`, which by default is the shortest season of the step.

    A season too long to difference is a fixed sum of harmonics instead.
    """

    def __init__(
        self,
        setup: Setup,
        order: Order | None = None,
        seasonal: Order = (0, 1, 1),
        period: int | None = None,
        lags: tuple[int, ...] = (0,),
        inertia: bool = True,
    ) -> None:
        super().__init__(setup, lags, inertia)
        self.period = period or round(next(iter(seasons.periods(setup.step)), 1))
        self.seasonal = seasonal if 1 < self.period <= LONGEST_LAG else (0, 0, 0)
        # With no season to difference, it takes a second difference to carry a trend forward.
        self.order = order or ((2, 0, 1) if setup.step < DAY else (1, 1, 1) if self.period > 1 else (0, 2, 1))

    @property
    def needs(self) -> int:
        return max(super().needs, 2 * (sum(self.order) + self.period * max(self.seasonal)))

    def structure(self, length: int) -> Structure:
        (p, d, q), (seasonal_p, seasonal_d, seasonal_q) = self.order, self.seasonal
        change = np.array([1.0, -1.0])
        differences = reduce(np.convolve, [change] * d + [self._stretch(change)] * seasonal_d, np.ones(1))
        fixed = {} if d + seasonal_d else {"level": blocks.level(0.0)}
        if self.period > LONGEST_LAG:
            fixed["season"] = blocks.harmonics(self.period, range(1, seasons.FIRST_HARMONICS + 1), 0.0)

        def named(estimates: Floats) -> tuple[dict[str, Block], float]:
            partials = np.split(estimates[1:], np.cumsum([p, seasonal_p, q]))
            ar, seasonal_ar, ma, seasonal_ma = map(likelihood.stationary, partials)
            ar, ma = np.convolve(ar, self._stretch(seasonal_ar)), np.convolve(ma, self._stretch(seasonal_ma))
            process = blocks.arima(ar, differences, ma, estimates[0])
            return {"recent" if "level" in fixed else "level": process, **fixed}, 0.0

        guesses = [0.5 * (term == 0) for count in (p, seasonal_p, q, seasonal_q) for term in range(count)]
        return Structure([likelihood.variance(0.03), *map(likelihood.correlation, guesses)], named)

    def _stretch(self, polynomial: Floats) -> Floats:
        """The same polynomial in the lag of a whole period."""
        stretched = np.zeros((len(polynomial) - 1) * self.period + 1)
        stretched[:: self.period] = polynomial
        return stretched
