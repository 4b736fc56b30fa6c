"""The extended Kalman filter, for a state that is a random walk (Nguyen and Nabney 2010, B.1)."""

from collections.abc import Callable

import numpy as np

from kalmanac_models.arrays import Floats
from kalmanac_models.filters.kalman import observe
from kalmanac_models.state import Stateful


class ExtendedKalman(Stateful):
    """Each entry of `state` starts with `variance`, and gains the variance `drift` at each step.

    >>> root = ExtendedKalman(np.array([1.0]), variance=1.0, drift=0.01)
    >>> for _ in range(20):
    ...     root.update(9.0, lambda state: (state[0] ** 2, 2 * state), noise=0.01)
    >>> root.state.round(3)
    array([3.])
    """

    def __init__(self, state: Floats, variance: float, drift: float) -> None:
        self.state = state.copy()
        self.covariance = variance * np.eye(len(state))
        self.drift = drift

    def update(self, value: float, linearise: Callable[[Floats], tuple[float, Floats]], noise: float) -> None:
        """Take one value, or NaN. `linearise` gives the value that a state implies, and its Jacobian."""
        self.widen(self.drift)
        expected, jacobian = linearise(self.state)
        observe(self.state, self.covariance, value - expected, jacobian, noise, np.empty(len(jacobian)))

    def widen(self, variance: float) -> None:
        """Let each entry of the state take a random step of this variance."""
        self.covariance.flat[:: len(self.state) + 1] += variance
