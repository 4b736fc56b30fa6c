"""The baseline that every other model must beat."""

import math

import numpy as np

from kalmanac_models.durations import DAY
from kalmanac_models.forecaster import Forecaster, Known, Prediction, Setup

RATE = 0.02  # At which the size of errors is followed.
FIRST_ERROR = 0.1  # As a share of the value, while there is nothing to compare it with.


class Naive(Forecaster):
    """The same time last week; failing that the same time yesterday; failing that the last value."""

    def __init__(self, setup: Setup) -> None:
        self.day = max(1, DAY // setup.step)
        self.week = np.full(max(1, 7 * DAY // setup.step), np.nan)
        self.last = math.nan
        self.error = 0.0

    def learn(self, value: float, known: Known) -> None:
        expected = self.week[0]
        self.week = np.append(self.week[1:], expected if math.isnan(value) else value)
        if not math.isnan(value):
            missed = abs(value - expected) if not math.isnan(expected) else FIRST_ERROR * abs(value)
            self.error += RATE * (missed - self.error) if self.error else missed
            self.last = value

    def forecast(self, known: Known) -> Prediction:
        mean = np.resize(self.week, len(known))
        mean = np.where(np.isnan(mean), np.resize(self.week[-self.day :], len(known)), mean)
        mean = np.where(np.isnan(mean), self.last, mean)
        return Prediction(mean, mean, np.full(len(known), 1.25 * self.error), mean)


class RandomWalk(Forecaster):
    """The last value: the baseline for a traded price."""

    def __init__(self) -> None:
        self.last = math.nan
        self.squared_change = 0.0

    def learn(self, value: float, known: Known) -> None:
        if not math.isnan(value):
            square = (FIRST_ERROR * value if math.isnan(self.last) else value - self.last) ** 2
            self.squared_change += RATE * (square - self.squared_change) if self.squared_change else square
            self.last = value

    def forecast(self, known: Known) -> Prediction:
        mean = np.full(len(known), self.last)
        return Prediction(mean, mean, np.sqrt(self.squared_change * np.arange(1, len(known) + 1)), mean)
