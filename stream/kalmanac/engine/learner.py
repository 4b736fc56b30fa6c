"""A model with its calibration, fed from a site's calendar and inputs."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from kalmanac.engine.track import Track
from kalmanac_models import specs
from kalmanac_models.arrays import Floats, kernel
from kalmanac_models.calibration import Calibration
from kalmanac_models.forecaster import Known, Prediction, Setup
from kalmanac_models.state import Stateful

if TYPE_CHECKING:
    from kalmanac.engine.site import Site


class Source(Protocol):
    """A column of `Known.inputs`: an input, or the site's demand as an input to its price."""

    def at(self, index: int) -> float: ...
    def ahead(self, first: int, count: int) -> Floats: ...
    def past(self, first: int, count: int) -> Floats: ...


class Learner(Stateful):
    borrowed = ("site", "history")

    def __init__(
        self, site: "Site", history: Track, spec: str | Sequence[str], setup: Setup, first: int
    ) -> None:
        self.site = site
        self.history = history
        self.setup = setup
        self.model = specs.build(spec, setup)
        self.calibration = Calibration(setup, site.config.quantiles)
        self.first = first
        self.position = first  # The next interval to learn.
        self.ready = False  # Whether it has learnt a value.

    def learn(self, value: float) -> None:
        known = self.at(self.position)
        self.calibration.learn(value, known)
        self.model.learn(value, known)
        self.position += 1
        self.ready = self.ready or not math.isnan(value)
        if wanted := self.model.wants_history():
            count = min(wanted, self.position - self.first, self.history.keep)
            first = self.position - count
            self.model.train(self.history.span(first, count).copy(), self.past(first, count))

    def predict(self, known: Known) -> tuple[Prediction, Floats]:
        """The model's prediction from the next interval on, and its calibrated fan."""
        prediction = self.model.forecast(known)
        fan = self.calibration.apply(prediction, known)
        if not _finite(fan):
            raise ArithmeticError("its forecast is not finite")
        return prediction, fan

    def catch_up(self, stop: int) -> None:
        """Learn stored history. Old forecasts of inputs are gone, so what came about stands in for them."""
        inputs = self.site.inputs
        unforeseen = [name in inputs and inputs[name].last_expected is None for name in self.setup.inputs]
        while self.position < stop:
            value = self.history.get(self.position)
            self.learn(value)
            if not math.isnan(value):
                known = self.past(self.position, self.setup.horizon)
                known.inputs[:, unforeseen] = np.nan
                known.inputs[stop - self.position :] = np.nan
                self.predict(known)

    def at(self, index: int) -> Known:
        """What is known of one interval that has passed."""
        inputs = np.empty((1, len(self.setup.inputs)))
        for column, name in enumerate(self.setup.inputs):
            inputs[0, column] = self.site.source(name).at(index)
        return Known(self.site.calendar.rows(index, 1), inputs)

    def ahead(self, count: int) -> Known:
        """What is known of the next intervals."""
        inputs = np.empty((count, len(self.setup.inputs)))
        for column, name in enumerate(self.setup.inputs):
            inputs[:, column] = self.site.source(name).ahead(self.position, count)
        return Known(self.site.calendar.rows(self.position, count), inputs)

    def past(self, first: int, count: int) -> Known:
        """What is stored of a run of intervals."""
        inputs = np.empty((count, len(self.setup.inputs)))
        for column, name in enumerate(self.setup.inputs):
            inputs[:, column] = self.site.source(name).past(first, count)
        return Known(self.site.calendar.rows(first, count), inputs)


@kernel
def _finite(fan: Floats) -> bool:
    return bool(np.isfinite(fan.sum()))
