"""A regression on what a structural model leaves (Murray 1996, section 4.3.1.2)."""

from dataclasses import replace

import numpy as np

from kalmanac_models.arrays import Floats
from kalmanac_models.forecaster import Known, Prediction
from kalmanac_models.forecasters.scheduled import Trainable
from kalmanac_models.forecasters.structural import Structural


class Residual(Trainable):
    """A structural model forecasts the trend, seasons and inputs, and `model` forecasts the rest.

    The structural model gives recent departures states of their own, which keeps them out of its trend.
    `model` stands in for those states. It is trained on what the fixed-interval smoother leaves.
    """

    def __init__(self, model: Trainable) -> None:
        super().__init__(model.setup)
        self.structural = Structural(model.setup, ar=1)
        self.model = model

    @property
    def needs(self) -> int:
        return max(self.structural.needs, self.model.needs)

    def train(self, values: Floats, known: Known) -> None:
        self.model.train(values - _lasting(self.structural.decompose(values, known)), known)

    def learn(self, value: float, known: Known) -> None:
        self.model.learn(value - float(_lasting(self.structural.explain(known))[0]), known)
        self.structural.learn(value, known)

    def forecast(self, known: Known) -> Prediction:
        base = _lasting(self.structural.explain(known))
        mean = base + self.model.forecast(known).mean
        return replace(self.structural.forecast(known), mean=mean, median=mean, base=base)

    def hasten(self) -> None:
        self.structural.hasten()
        self.model.hasten()

    def explain(self, known: Known) -> dict[str, Floats]:
        return self.structural.explain(known) | {"recent": self.model.forecast(known).mean}


def _lasting(parts: dict[str, Floats]) -> Floats:
    return np.asarray(np.sum([part for name, part in parts.items() if name != "recent"], axis=0))
