"""Quantiles around a forecaster's prediction."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from kalmanac_models.arrays import Floats
from kalmanac_models.forecaster import Known, Prediction, Setup
from kalmanac_models.state import Stateful


class Calibration(Stateful):
    """Turns predictions into fans: row 0 is the mean, then one row per level, with a column per lead."""

    def __init__(self, setup: Setup, levels: Sequence[float]) -> None:
        self.scores = ndtri(np.array(levels))

    def learn(self, value: float, known: Known) -> None:
        """Move on by one interval, and score the fans that were made for it. `value` may be NaN."""

    def apply(self, prediction: Prediction, known: Known) -> Floats:
        """A new fan for a prediction of any length, made from the interval after the last one learnt."""
        return np.vstack([prediction.mean, prediction.median + self.scores[:, None] * prediction.sd])
