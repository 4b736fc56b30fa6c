"""The blocks that state-space models are stacked from (Harvey 1989)."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, convolution_matrix, solve_discrete_lyapunov

from kalmanac_models.arrays import Floats
from kalmanac_models.filters.kalman import DIFFUSE, Kalman


@dataclass(frozen=True)
class Block:
    """A few states: how they show in the value, how they move, and their covariance at the start."""

    design: Floats
    transition: Floats
    state_noise: Floats
    start: Floats

    def filter(self, noise: float) -> Kalman:
        return Kalman(self.transition, self.state_noise, noise, self.start)


def stack(blocks: Iterable[Block]) -> Block:
    """Independent blocks whose effects add up."""
    designs, *matrices = zip(*(vars(block).values() for block in blocks), strict=True)
    return Block(np.concatenate(designs), *(block_diag(*each) for each in matrices))


def level(variance: float) -> Block:
    """A random walk."""
    return _diffuse(np.ones(1), np.eye(1), [variance])


def trend(level_variance: float, slope_variance: float) -> Block:
    """A level and its slope. With no variance of its own, the level is an integrated random walk."""
    return _diffuse(np.array([1.0, 0.0]), np.triu(np.ones((2, 2))), [level_variance, slope_variance])


def dummy_season(period: int, variance: float) -> Block:
    """One effect for each step of the period. They sum to zero, but for noise."""
    transition = np.eye(period - 1, k=-1)
    transition[0] = -1.0
    first = np.eye(period - 1)[0]
    return _diffuse(first, transition, variance * first)


def harmonics(period: float, orders: Sequence[int], variance: float) -> Block:
    """Waves that fit a period so many times each. The period need not be a whole number of steps."""
    size = sum(1 if 2 * order == period else 2 for order in orders)  # The fastest wave only alternates.
    design, transition = np.zeros(size), np.zeros((size + 1, size + 1))
    for at, order in zip(range(0, size, 2), sorted(orders), strict=True):
        cos, sin = math.cos(math.tau * order / period), math.sin(math.tau * order / period)
        design[at], transition[at : at + 2, at : at + 2] = 1.0, [[cos, sin], [-sin, cos]]
    return _diffuse(design, transition[:size, :size].copy(), np.full(size, variance))


def coefficients(count: int) -> Block:
    """The constant effects of inputs of about unit size. Their entries of the design are set step by step."""
    return Block(np.zeros(count), np.eye(count), np.zeros((count, count)), np.eye(count))


def arima(autoregression: Floats, differences: Floats, moving_average: Floats, variance: float) -> Block:
    """An ARIMA process, from three polynomials in the lag that each start with 1.

    The differences are folded into the autoregression, which halves the states of a seasonal model.
    """
    folded = np.convolve(autoregression, differences)
    size = max(len(folded) - 1, len(moving_average))
    shock = np.pad(moving_average, (0, size - len(moving_average)))
    state_noise = variance * np.outer(shock, shock)

    # The state is that of the stationary process, plus the autoregression applied to unknown first values.
    start, own = np.zeros((size, size)), max(len(autoregression) - 1, len(moving_average))
    start[:own, :own] = solve_discrete_lyapunov(_companion(autoregression, own), state_noise[:own, :own])
    if len(differences) > 1:
        unknown = convolution_matrix(autoregression, len(differences) - 1)
        start[: len(unknown), : len(unknown)] += DIFFUSE * unknown @ unknown.T
    return Block(np.eye(size)[0], _companion(folded, size), state_noise, (start + start.T) / 2)


def _companion(polynomial: Floats, size: int) -> Floats:
    matrix = np.eye(size, k=1)
    matrix[: len(polynomial) - 1, 0] = -polynomial[1:]
    return matrix


def _diffuse(design: Floats, transition: Floats, variances: Floats | list[float]) -> Block:
    return Block(design, transition, np.diag(variances), DIFFUSE * np.eye(len(design)))
