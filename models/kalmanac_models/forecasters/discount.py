"""One forecaster for short and long leads: a slow model, and a fast departure that fades (Ameen 2017)."""

import numpy as np

from kalmanac_models.arrays import Floats
from kalmanac_models.durations import DAY, WEEK
from kalmanac_models.features import seasons
from kalmanac_models.features.lags import smooth
from kalmanac_models.features.scale import Scale
from kalmanac_models.filters import blocks
from kalmanac_models.filters.discount import TwoDiscounts
from kalmanac_models.forecaster import Known, Prediction, Setup
from kalmanac_models.forecasters.scheduled import Trainable

MEMORY = 4  # Of the slow part, in weeks or years: whichever the series repeats in.
SHORTEST_MEMORY, SHORTEST_DAILY_MEMORY = 10, 100  # In steps. Four Mondays say little of a Monday.
FAST_DISCOUNTS = (0.05, 0.2, 0.35, 0.5, 0.65, 0.8)
FADES = 1 - np.geomspace(1e-3, 1.0, 25)
LEADS_JUDGED = 8


class Discount(Trainable):
    """The slow part is a level, a slope at weekly and longer steps, and the seasons. It takes no inputs.

    Unless they are given, the fast discount and the fade are those that would have done best in training.
    """

    def __init__(
        self, setup: Setup, slow: float | None = None, fast: float | None = None, fade: float | None = None
    ) -> None:
        super().__init__(setup)
        shortest = SHORTEST_DAILY_MEMORY if setup.step <= DAY else SHORTEST_MEMORY
        self.slow = slow or 1 - 1 / max(shortest, MEMORY * seasons.repeat(setup.step))
        self.fasts = (fast,) if fast else FAST_DISCOUNTS
        self.fades = FADES.copy() if fade is None else np.array([fade])

    def train(self, values: Floats, known: Known) -> None:
        self.scale = Scale(values)
        memory = len(values) if self.slow == 1 else round(1 / (1 - self.slow))
        # A season that outlasts the memory could not be told from the level.
        orders = seasons.harmonic_orders(seasons.periods(self.setup.step), (), min(len(values), memory))
        trend = blocks.level(0.0) if self.setup.step < WEEK else blocks.trend(0.0, 0.0)
        block = blocks.stack([trend, *(blocks.harmonics(*season, 0.0) for season in orders.items())])
        first = np.flatnonzero(~np.isnan(values))[-max(5 * memory, self.needs) :][0]  # The rest is forgotten.
        history = self.scale.apply(values[first:]).tolist()

        trial = TwoDiscounts(block, self.slow, self.slow)
        errors = np.array([trial.step(value) for value in history])
        errors = errors[~np.isnan(errors)]
        fast, self.fade = self._choose(errors[len(errors) // 3 :])
        self.filter = TwoDiscounts(block, self.slow, min(fast, self.slow))
        for value in history:
            self.filter.step(value)

    def learn(self, value: float, known: Known) -> None:
        self.filter.step(float(self.scale.apply(value)))

    def forecast(self, known: Known) -> Prediction:
        slow, fast, variance = self.filter.forecast(len(known), self.fade)
        mean = self.scale.undo(slow + fast)
        return Prediction(mean, mean, self.scale.spread * np.sqrt(variance), self.scale.undo(slow))

    def hasten(self) -> None:
        self.filter.kalman.covariance[0, 0] += 1.0

    def explain(self, known: Known) -> dict[str, Floats]:
        slow, fast, _ = self.filter.forecast(len(known), self.fade)
        return {"level": self.scale.undo(slow), "recent": self.scale.spread * fast}

    def _choose(self, errors: Floats) -> tuple[float, float]:
        """The best discount and fade for the slow part's errors, whose smoothing the fast part tends to."""
        furthest = max(1, min(self.setup.horizon, len(errors) // 2))
        leads = np.unique(np.geomspace(1, furthest, LEADS_JUDGED).round().astype(int))

        def judge(fast: float) -> tuple[float, float, float]:
            departures = errors.copy()
            smooth(departures.reshape(-1, 1), fast)
            loss = np.zeros(len(self.fades))
            for lead in leads:
                missed = errors[lead:] - np.outer(self.fades**lead, departures[:-lead])
                loss += np.log(np.mean(missed**2, axis=1) + 1e-300)  # So that every lead counts alike.
            return float(loss.min()), fast, float(self.fades[loss.argmin()])

        return min(map(judge, self.fasts))[1:]
