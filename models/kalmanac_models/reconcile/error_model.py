"""How a forecaster's errors hang together from one lead to another, learnt from its own past paths."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from kalmanac_models.arrays import Floats
from kalmanac_models.reconcile.covariance import covariance, scales
from kalmanac_models.state import Stateful

HOUR, DAY, YEAR = 3600, 86400, 31556952

# The parts fade over hours (timing), days (weather) and months (seasons); the last is a random walk.
MEMORIES = np.array([4 * HOUR, 3 * DAY, 60 * DAY])
PRIOR_VARIANCES = np.array([0.35, 0.45, 0.15, 0.15])  # Only their ratios matter. The walk's is over a year.
PRIOR_INFORMATION = 1.0  # Each may well be wrong by a factor of e.

WINDOWS = tuple(3 * 4**power for power in range(7))  # In steps; half-hourly, from 90 minutes to 8 months.
MAX_SURPRISE = 9.0  # A squared error past three standard deviations is a spike, and teaches no more.
FORGETTING = 0.998  # Per window scored.
NUDGE = 1e-4  # For derivatives.


class ErrorModel(Stateful):
    """The mix of autoregressive parts in a forecaster's errors.

    The forecaster's own spread gives each lead's variance, so only the correlations are learnt here. The
    more errors hang together, the larger their sum over a window is beside the sum of their standard
    deviations. Each window that ends is one step of recursive maximum likelihood on the parts' variances.
    """

    def __init__(self, step: int) -> None:
        self.step = step
        self.log_variances = np.log(PRIOR_VARIANCES)
        self.information = np.zeros((len(PRIOR_VARIANCES), len(PRIOR_VARIANCES)))
        self.windows: list[tuple[int, int, float, float]] = []  # Start, length, summed mean, summed sd.

    @cached_property
    def parts(self) -> Floats:
        """Each part's decay per step, above the variance of its shocks."""
        return self._parts(self.log_variances)

    def watch(self, first: int, mean: Floats, sd: Floats) -> None:
        """Remember a few sums of a path that starts at interval `first`, each as far ahead as it is long."""
        for length in WINDOWS:
            busy = any(size == length and start > first for start, size, *_ in self.windows)
            if not busy and 2 * length <= len(mean):
                leads = slice(length, 2 * length)
                self.windows.append(
                    (first + length, length, float(mean[leads].sum()), float(sd[leads].sum()))
                )

    def learn(self, position: int, total: Callable[[int, int], float]) -> None:
        """Score the windows that end by `position`. `total(start, stop)` is what came, or NaN."""
        ended = [window for window in self.windows if window[0] + window[1] <= position]
        self.windows = [window for window in self.windows if window not in ended]
        for start, length, mean, sd in ended:
            error = (total(start, start + length) - mean) / sd
            if np.isfinite(error):
                self._update(length, error)

    def _update(self, length: int, error: float) -> None:
        identity = np.eye(len(self.log_variances))
        expected = self._coherence(self.log_variances, length)
        nudged = np.array([self._coherence(self.log_variances + NUDGE * row, length) for row in identity])
        slope = np.log(nudged / expected) / NUDGE
        self.information = FORGETTING * self.information + np.outer(slope, slope) / 2
        score = slope * (min(error**2 / expected, MAX_SURPRISE) - 1) / 2
        # What is forgotten of the evidence is made up by the prior, so no part can die out.
        score += (1 - FORGETTING) * PRIOR_INFORMATION * (np.log(PRIOR_VARIANCES) - self.log_variances)
        self.log_variances += np.linalg.solve(self.information + PRIOR_INFORMATION * identity, score)
        vars(self).pop("parts", None)

    def _coherence(self, log_variances: Floats, length: int) -> float:
        """The variance of the mean error over a window, if every lead's variance is 1."""
        parts = self._parts(log_variances)
        scale = scales(np.ones(2 * length), parts)
        errors = covariance(scale, parts, np.array([[length, 2.0 * length]]), np.zeros((1, parts.shape[1])))
        return float(errors.gram[0, 0]) / length**2

    def _parts(self, log_variances: Floats) -> Floats:
        decays = np.exp(-self.step / MEMORIES)
        shocks = np.exp(log_variances) * np.append(1 - decays**2, self.step / YEAR)
        return np.array([np.append(decays, 1.0), shocks])
