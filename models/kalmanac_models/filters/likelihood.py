"""Maximum likelihood over a few parameters, each searched on a scale that keeps it valid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kalmanac_models.arrays import Floats

LEAST_VARIANCE = 1e-10  # Of a series scaled to unit variance, so that an exact fit divides nothing by zero.
GRADIENTS = 40  # The search stops soon after this many, which bounds the time that training takes.
WORST_LOSS = 1e10  # Finite, so that the search can back away from a point where the filter breaks down.


@dataclass(frozen=True)
class Parameter:
    """Where a search starts, its bounds, and how a point of it becomes the parameter."""

    start: float
    low: float
    high: float
    value: Callable[[float], float]


def variance(guess: float) -> Parameter:
    """For a series scaled to unit variance."""
    return Parameter(math.log(guess), math.log(LEAST_VARIANCE), math.log(10.0), math.exp)


def correlation(guess: float) -> Parameter:
    """Between −1 and 1, and short of both."""
    return Parameter(math.atanh(guess), -3.5, 3.5, math.tanh)


def share(guess: float) -> Parameter:
    """Between 0 and 1, and short of both."""
    return Parameter(math.log(guess / (1 - guess)), -7.0, 7.0, lambda point: 1 / (1 + math.exp(-point)))


def maximise(log_likelihood: Callable[[Floats], float], parameters: Sequence[Parameter]) -> Floats:
    """The most likely values of the parameters. Give the likelihood per observation, so that it is near 1."""
    from scipy.optimize import minimize  # Slow to import, and only training needs it.

    def values(point: Floats) -> Floats:
        return np.array([parameter.value(at) for parameter, at in zip(parameters, point, strict=True)])

    def loss(point: Floats) -> float:
        found = -log_likelihood(values(point))
        return min(found, WORST_LOSS) if math.isfinite(found) else WORST_LOSS

    best = minimize(
        loss,
        [parameter.start for parameter in parameters],
        method="L-BFGS-B",
        bounds=[(parameter.low, parameter.high) for parameter in parameters],
        # The usual step for differences would drown in the rounding that a diffuse start leaves.
        options={"eps": 1e-4, "ftol": 1e-7, "maxfun": GRADIENTS * (len(parameters) + 1)},
    )
    return values(best.x)


def stationary(partials: Floats) -> Floats:
    """The lag polynomial that has these partial autocorrelations, and so is stationary (Monahan 1984).

    >>> stationary(np.array([0.5, 0.2]))
    array([ 1. , -0.4, -0.2])
    """
    polynomial = np.ones(1)
    for partial in partials:
        longer = np.append(polynomial, 0.0)
        polynomial = longer - partial * longer[::-1]
    return polynomial
