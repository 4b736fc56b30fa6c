"""The Kalman filter and fixed-interval smoother for one observed series (Durbin and Koopman 2012)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kalmanac_models.arrays import Floats, Ints, kernel
from kalmanac_models.state import Stateful

# The start variance of a state about which nothing is known, for a series scaled to unit variance.
# More would say nothing new, and would cost the digits that the smallest variances need.
DIFFUSE = 1e4


@dataclass
class Run:
    """What the filter met on its way through a series: one row per interval."""

    innovations: Floats  # NaN where the value was missing.
    variances: Floats
    gains: Floats

    @property
    def log_likelihood(self) -> float:
        """Not finite if the filter broke down on the way."""
        with np.errstate(all="ignore"):
            terms = np.log(2 * math.pi * self.variances) + self.innovations**2 / self.variances
            return -0.5 * float(terms.sum(where=~np.isnan(self.innovations)))


class Kalman(Stateful):
    """Tracks `state` and its `covariance`, both as predicted for the next value, where

        value = design @ state + an error of variance `noise`
        next state = transition @ state + an error of covariance `state_noise`

    Most rows of a structural or ARIMA model's `transition` touch only a state's neighbours. A step uses
    that to cost the square of the number of states, not the cube.

    >>> level = Kalman(np.eye(1), np.zeros((1, 1)), noise=1.0)
    >>> run = level.run(np.array([4.0, np.nan, 6.0]), np.ones((3, 1)))
    >>> level.state.round(2), level.covariance.round(2)
    (array([5.]), array([[0.5]]))
    """

    def __init__(
        self, transition: Floats, state_noise: Floats, noise: float, covariance: Floats | None = None
    ) -> None:
        self.transition = transition
        self.state_noise = state_noise
        self.noise = float(noise)
        self.state = np.zeros(len(transition))
        self.covariance = DIFFUSE * np.eye(len(transition)) if covariance is None else covariance.copy()

    def step(self, value: float, design: Floats) -> float:
        """Take one value, which may be NaN, and move on by one interval. Returns the innovation."""
        return _step(self.state, self.covariance, value, design, self.noise, *self._packed)

    def run(self, values: Floats, designs: Floats) -> Run:
        """Take a step for each value, with its row of `designs`."""
        return Run(*_run(self.state, self.covariance, values, designs, self.noise, *self._packed))

    def smooth(self, values: Floats, designs: Floats) -> Floats:
        """Like `run`, but return the state of each interval as estimated from all of the values."""
        start, start_covariance = self.state.copy(), self.covariance.copy()
        run = self.run(values, designs)
        # The fast state smoother (their section 4.6.2), which needs no covariance to be kept.
        pulls = np.zeros((len(values) + 1, len(start)))
        for t in reversed(range(len(values))):
            pulls[t] = pulls[t + 1] @ self.transition
            if not math.isnan(values[t]):
                pulls[t] += designs[t] * (run.innovations[t] / run.variances[t] - run.gains[t] @ pulls[t])
        states = pulls[:-1] @ self.state_noise
        states[0] = start + start_covariance @ pulls[0]
        for t in range(1, len(values)):
            states[t] += self.transition @ states[t - 1]
        return states

    def loadings(self, designs: Floats, steady: int = 0) -> Floats:
        """Row `k` is `designs[k] @ transition**k`: how `state` shows `k` intervals after the next.

        Only the last `steady` columns of `designs` may vary by row, and their states must be constants.
        """
        loadings = _powers(designs[0], len(designs), self.transition, *self._packed[2:4])
        first = designs.shape[1] - steady
        loadings[:, first:] = designs[:, first:]
        return loadings

    def forecast(self, loadings: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the coming values, from their `loadings`."""
        added = quadratic(loadings, self.state_noise)
        variance = quadratic(loadings, self.covariance) + np.cumsum(added) - added + self.noise
        return loadings @ self.state, np.maximum(variance, 0.0)

    @cached_property
    def _packed(self) -> tuple[Floats, Floats, Floats, Ints, Ints, Floats]:
        """What the kernels take after `noise`."""
        matrix, size = self.transition, len(self.transition)
        wide = np.flatnonzero((np.triu(matrix, 2) + np.tril(matrix, -2)).any(axis=1))
        bands = np.zeros((3, size))
        bands[0, 1:], bands[1], bands[2, :-1] = (matrix.diagonal(offset) for offset in (-1, 0, 1))
        bands[:, wide] = 0.0
        noisy = np.flatnonzero(self.state_noise)
        return matrix, self.state_noise, bands, wide, noisy, np.zeros((size + 2, size + 2))


def quadratic(rows: Floats, matrix: Floats) -> Floats:
    """`row @ matrix @ row` for each row."""
    return np.asarray(np.einsum("ij,ij->i", rows @ matrix, rows))


@kernel
def observe(
    state: Floats, covariance: Floats, innovation: float, design: Floats, noise: float, gain: Floats
) -> float:
    """Correct `state` and `covariance` in place, fill in `gain`, and return the innovation's variance."""
    size = len(state)
    for j in range(size):
        gain[j] = 0.0
    for i in range(size):
        weight = design[i]
        if weight != 0.0:
            for j in range(size):
                gain[j] += weight * covariance[i, j]
    variance = 0.0
    for i in range(size):
        variance += design[i] * gain[i]
    variance = max(variance, 0.0) + noise
    if math.isnan(innovation) or variance <= 0.0:
        return variance
    for i in range(size):
        share = gain[i] / variance
        state[i] += share * innovation
        for j in range(size):
            covariance[i, j] -= share * gain[j]
    for i in range(size):
        gain[i] /= variance
    return variance


@kernel
def _advance(
    state: Floats, covariance: Floats, transition: Floats, bands: Floats, wide: Ints, half: Floats
) -> None:
    """Replace `state` by `T @ state`, and `covariance` by `T @ covariance @ T.T`.

    The rows of `T` that are listed in `wide` are read from `transition`, and the rest from its three middle
    `bands`. `half` takes `T @ covariance`, between two columns of zeros, and in its last row the new state.
    """
    size = len(state)
    for i in range(size):
        above, below = max(i - 1, 0), min(i + 1, size - 1)
        left, middle, right = bands[0, i], bands[1, i], bands[2, i]
        half[-1, i] = left * state[above] + middle * state[i] + right * state[below]
        for j in range(size):
            half[i, j + 1] = (
                left * covariance[above, j] + middle * covariance[i, j] + right * covariance[below, j]
            )
    for i in wide:
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += transition[i, k] * covariance[j, k]
            half[i, j + 1] = total
            half[-1, i] += transition[i, j] * state[j]
    for i in range(size):
        state[i] = half[-1, i]
        for j in range(size):
            covariance[i, j] = (
                bands[0, j] * half[i, j] + bands[1, j] * half[i, j + 1] + bands[2, j] * half[i, j + 2]
            )
    for i in wide:
        for k in wide:
            total = 0.0
            for j in range(size):
                total += half[i, j + 1] * transition[k, j]
            covariance[i, k] = total
        for j in range(size):
            covariance[j, i] = covariance[i, j]


@kernel
def _step(
    state: Floats, covariance: Floats, value: float, design: Floats, noise: float,
    transition: Floats, state_noise: Floats, bands: Floats, wide: Ints, noisy: Ints, scratch: Floats,
) -> float:  # fmt: skip
    """Returns the innovation, and leaves the gain and the variance in the last row but one of `scratch`."""
    innovation = value
    for i in range(len(state)):
        innovation -= design[i] * state[i]
    scratch[-2, -1] = observe(state, covariance, innovation, design, noise, scratch[-2])
    _advance(state, covariance, transition, bands, wide, scratch)
    for entry in noisy:
        covariance.flat[entry] += state_noise.flat[entry]
    return innovation


@kernel
def _run(
    state: Floats, covariance: Floats, values: Floats, designs: Floats, noise: float,
    transition: Floats, state_noise: Floats, bands: Floats, wide: Ints, noisy: Ints, scratch: Floats,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    innovations, variances, gains = np.empty(len(values)), np.empty(len(values)), np.empty(designs.shape)
    for t in range(len(values)):
        innovations[t] = _step(
            state,
            covariance,
            values[t],
            designs[t],
            noise,
            transition,
            state_noise,
            bands,
            wide,
            noisy,
            scratch,
        )
        variances[t] = scratch[-2, -1]
        for i in range(len(state)):
            gains[t, i] = scratch[-2, i]
    return innovations, variances, gains


@kernel
def _powers(design: Floats, count: int, transition: Floats, bands: Floats, wide: Ints) -> Floats:
    size = len(design)
    rows = np.zeros((count, size))
    for i in range(size):
        rows[0, i] = design[i]
    for t in range(1, count):
        for i in range(size):
            for band in range(3):
                if bands[band, i] != 0.0:
                    rows[t, i + band - 1] += rows[t - 1, i] * bands[band, i]
        for i in wide:
            for j in range(size):
                rows[t, j] += rows[t - 1, i] * transition[i, j]
    return rows
