"""What every regressor does, and the variance of its errors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from kalmanac_models.arrays import Floats, Ints
from kalmanac_models.filters.likelihood import LEAST_VARIANCE
from kalmanac_models.regressors.network import Network
from kalmanac_models.state import Stateful


@dataclass
class Variance(Stateful):
    """The variance of the next error. It follows GARCH(1, 1), which with no `reaction` is a constant."""

    next: float
    constant: float
    reaction: float = 0.0  # To the last squared error.
    memory: float = 0.0  # Of the last variance.

    @classmethod
    def steady(cls, errors: Floats) -> "Variance":
        variance = max(float(np.mean(errors**2)), LEAST_VARIANCE)
        return cls(variance, variance)

    def learn(self, error: float) -> None:
        """`error` is NaN if the value was missing."""
        square = error * error if error == error else self.next
        self.next = self.constant + self.reaction * square + self.memory * self.next

    def ahead(self, count: int) -> Floats:
        persistence = self.reaction + self.memory
        usual = self.constant / (1 - persistence)
        return np.asarray(usual + (self.next - usual) * persistence ** np.arange(count))


@dataclass(frozen=True)
class Fit:
    columns: Ints  # Those of the inputs that the network reads.
    network: Network
    variance: Variance

    def predict(self, inputs: Floats) -> Floats:
        return self.network.predict(inputs[:, self.columns])


class Regressor(Stateful, ABC):
    linear: ClassVar[bool] = False

    @abstractmethod
    def fit(self, inputs: Floats, targets: Floats) -> Fit:
        """Choose among the columns of `inputs`, which are of about unit size. Rows are in order of time."""
