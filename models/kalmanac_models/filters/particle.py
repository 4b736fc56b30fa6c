"""The bootstrap particle filter, for a state that is a random walk (Nguyen and Nabney 2010, B.2)."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from kalmanac_models.arrays import Floats, kernel
from kalmanac_models.state import Stateful

RESAMPLE_BELOW = 0.5  # The effective sample size, as a share of the particles.

# Drawing normal numbers would be half the cost of a step, so random bits pick among the normal's quantiles.
BITS = 12
NORMAL = ndtri((np.arange(2**BITS) + 0.5) / 2**BITS)
NORMAL /= NORMAL.std()


class ParticleFilter(Stateful):
    """Each entry of `state` starts with `variance`, and gains the variance `drift` at each step.

    The noise of a value is Gaussian, or Student's t with `dof` degrees of freedom and the same variance.

    >>> root = ParticleFilter(np.array([2.0]), variance=0.25, drift=0.001)
    >>> for _ in range(20):
    ...     root.update(9.0, lambda particles: particles[0] ** 2, noise=0.01)
    >>> root.state.round(1)
    array([3.])
    """

    def __init__(
        self,
        state: Floats,
        variance: float,
        drift: float,
        count: int = 1000,
        dof: float = math.inf,
        seed: int = 0,
    ) -> None:
        self.state = state.copy()  # The weighted mean.
        self.particles = np.repeat(state[:, None], count, axis=1)  # A column each, so that loops vectorise.
        self.log_weights = np.zeros(count)
        self.drift = drift
        self.dof = dof
        self.random = np.random.default_rng(seed)
        self.widen(variance)

    def update(self, value: float, measure: Callable[[Floats], Floats], noise: float) -> None:
        """Take one value, which may be NaN. `measure` gives the value that each column of states implies."""
        self.widen(self.drift)
        if math.isnan(value):
            return
        _weigh(self.log_weights, measure(self.particles), value, noise, self.dof)
        weights = np.exp(self.log_weights)
        if _summarise(self.particles, weights, self.state) < RESAMPLE_BELOW * len(weights):
            self.particles = _resample(self.particles, weights, self.random.random())
            self.log_weights[:] = 0.0

    def widen(self, variance: float) -> None:
        """Let each entry of each particle take a random step of this variance."""
        bits = self.random.bit_generator.random_raw(self.particles.size // 4 + 1).view(np.uint16)
        _wander(self.particles, bits, NORMAL, math.sqrt(variance))


@kernel
def _wander(particles: Floats, bits: NDArray[np.uint16], normal: Floats, sd: float) -> None:
    for i in range(particles.size):
        particles.flat[i] += sd * normal[bits[i] >> (16 - BITS)]


@kernel
def _weigh(log_weights: Floats, expected: Floats, value: float, noise: float, dof: float) -> None:
    """Add each particle's log likelihood. The largest weight is left at 1, so not all can vanish."""
    if math.isinf(dof):
        for i in range(len(expected)):
            log_weights[i] -= (value - expected[i]) ** 2 / (2 * noise)
    else:
        for i in range(len(expected)):
            log_weights[i] -= (dof + 1) / 2 * math.log1p((value - expected[i]) ** 2 / (noise * (dof - 2)))
    largest = -math.inf
    for i in range(len(expected)):
        largest = max(largest, log_weights[i])
    for i in range(len(expected)):
        log_weights[i] -= largest


@kernel
def _summarise(particles: Floats, weights: Floats, mean: Floats) -> float:
    """Normalise the weights, fill in the weighted mean, and return the effective sample size."""
    total = squares = 0.0
    for i in range(len(weights)):
        total += weights[i]
    for i in range(len(weights)):
        weights[i] /= total
        squares += weights[i] ** 2
    for entry in range(len(mean)):
        weighted = 0.0
        for i in range(len(weights)):
            weighted += weights[i] * particles[entry, i]
        mean[entry] = weighted
    return 1 / squares


@kernel
def _resample(particles: Floats, weights: Floats, offset: float) -> Floats:
    """Systematic resampling: evenly spaced points on the cumulated weights, from one random `offset`."""
    count, chosen = len(weights), np.empty(particles.shape)
    parent, reached = 0, weights[0]
    for i in range(count):
        while reached < (i + offset) / count and parent < count - 1:
            parent += 1
            reached += weights[parent]
        for entry in range(len(particles)):
            chosen[entry, i] = particles[entry, parent]
    return chosen
