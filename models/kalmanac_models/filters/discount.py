"""A slow and a fast submodel, each discounted at its own rate (Ameen 2017, section 2)."""

import math

import numpy as np

from kalmanac_models.arrays import Floats
from kalmanac_models.filters.blocks import Block
from kalmanac_models.filters.kalman import quadratic
from kalmanac_models.state import Stateful

VAGUEST = 1e9  # The variance of a state that is never seen, such as a weekend in trading days, stops here.
VARIANCE_DISCOUNT = 0.99  # The paper's a and b: the noise is judged on about the last hundred errors.


class Noise(Stateful):
    """The variance of observations, learnt from standardised errors (equation 12)."""

    def __init__(self) -> None:
        self.count = self.squares = 0.0

    def learn(self, square: float) -> None:
        self.count = VARIANCE_DISCOUNT * self.count + 1
        self.squares = VARIANCE_DISCOUNT * self.squares + square

    @property
    def variance(self) -> float:
        return self.squares / self.count


class TwoDiscounts(Stateful):
    """The slow submodel has the states of `block`, and learns from its own errors alone. The fast one is a
    level of departures from it. Each keeps the share `slow` or `fast` of its information at every step.

    Variances are in units of each submodel's noise, and everything is as predicted for the next value.
    """

    def __init__(self, block: Block, slow: float, fast: float) -> None:
        self.slow, self.fast = slow, fast
        self.design = block.design
        self.kalman = block.filter(noise=1.0)
        self.inverse = np.linalg.inv(block.transition)
        self.departure, self.departure_variance = 0.0, 1.0
        self.link = np.zeros(len(block.design))  # P: how the departure depends on the slow states.
        self.slow_noise, self.fast_noise = Noise(), Noise()

    def step(self, value: float) -> float:
        """Take one value and return the slow submodel's error. Nothing is discounted while values are NaN."""
        spread = self.kalman.covariance @ self.design
        variance = float(self.design @ spread) + 1
        slow_error = self.kalman.step(value, self.design)
        if not math.isnan(value):
            fast_error = slow_error - self.departure
            gain = self.departure_variance / (self.departure_variance + 1)
            self.slow_noise.learn(slow_error**2 / variance)
            self.fast_noise.learn(fast_error**2 / (self.departure_variance + variance))
            self.link = (1 - gain) * self.link - gain * self.design  # Equation 19.
            from_slow = float(self.link @ spread) / variance * slow_error
            self.departure += gain * fast_error + from_slow  # Equation 18.
            self.departure_variance = gain / self.fast
            self.kalman.covariance = _discount(self.kalman.covariance, self.slow)
        self.link = math.sqrt(self.fast / self.slow) * self.link @ self.inverse
        return slow_error

    def forecast(self, count: int, fade: float) -> tuple[Floats, Floats, Floats]:
        """The slow part, the fast part, which shrinks by `fade` each lead, and the variance of their sum.

        Discounting at every lead (equation 25) would make the variance explode. Each lead adds the variance
        that one discount adds instead (West and Harrison 1997, section 6.3).
        """
        loadings = self.kalman.loadings(np.tile(self.design, (count, 1)))
        leads, covariance = np.arange(count), self.kalman.covariance
        fading = fade ** (leads + 1)
        link = np.outer(fading * (self.fast / self.slow) ** (leads / 2), self.link)
        added = (1 - self.slow) * quadratic(loadings, covariance)
        slow = quadratic(loadings + link, covariance) + np.cumsum(added) - added
        kept = fade ** (2 * leads)
        fast = self.departure_variance * (kept + (1 - self.fast) * (np.cumsum(kept) - kept)) + 1
        variance = self.slow_noise.variance * slow + self.fast_noise.variance * fast
        return loadings @ self.kalman.state, fading * self.departure, np.maximum(variance, 0.0)


def _discount(covariance: Floats, share: float) -> Floats:
    covariance = (covariance + covariance.T) / 2  # Or discounting would magnify what rounding left uneven.
    return np.asarray((covariance - (1 - share) / VAGUEST * covariance @ covariance) / share)
