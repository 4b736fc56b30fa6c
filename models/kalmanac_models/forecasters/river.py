"""Any forecaster or regressor of the river library. Its state cannot be stored: backtests only."""

import importlib
import inspect
import math
from typing import Any

import numpy as np

from kalmanac_models.arrays import Floats
from kalmanac_models.durations import DAY
from kalmanac_models.features import calendar as column
from kalmanac_models.features import seasons
from kalmanac_models.features.scale import Scale, fill_gaps
from kalmanac_models.forecaster import Known, Prediction, Setup
from kalmanac_models.forecasters.scheduled import Trainable

ERROR_RATE = 0.01  # At which the mean squared error of the first lead is followed.
WILDEST = 100.0  # Standard deviations. Gradient descent can diverge, and a forecast must stay a number.


def estimator(path: str, arguments: dict[str, Any]) -> Any:
    """Make the class at a path in river, like `time_series.HoltWinters`. A mistake is a `ValueError`."""
    from river import base, time_series

    module, _, name = path.rpartition(".")
    try:
        kind = getattr(importlib.import_module(f"river.{module}"), name)
    except (ImportError, AttributeError):
        kind = None
    if not (isinstance(kind, type) and issubclass(kind, base.Regressor | time_series.base.Forecaster)):
        raise ValueError(
            f"river has no forecaster or regressor {path!r}. Name one like time_series.HoltWinters."
        )
    seeded = {"seed": 0} if "seed" in inspect.signature(kind).parameters else {}
    try:
        return kind(**seeded | arguments)
    except (TypeError, ValueError) as error:
        raise ValueError(f"river's {path} does not take these options: {error}") from None


class River(Trainable):
    """A forecaster is given the series and its inputs. A regressor is given lags and the calendar too.

    Both see inputs of unit variance. Only a regressor sees the series so, for a forecaster may need its sign.
    """

    def __init__(self, setup: Setup, model: Any) -> None:
        super().__init__(setup)
        self.model = model
        self.lags = sorted(seasons.usual_lags(setup.step))

    def train(self, values: Floats, known: Known) -> None:
        self.model, self.scale, self.input_scale = self.model.clone(), Scale(values), Scale(known.inputs)
        self.recent, self.squared_error = [0.0] * self.lags[-1], 1.0
        filled = fill_gaps(values, seasons.repeat(self.setup.step))
        for at, value in enumerate(filled.tolist()):
            # A seasonal forecaster refuses to forecast until it has seen a whole season.
            self._learn(value, known[at : at + 1], judge=at >= len(values) * 3 // 4)

    def learn(self, value: float, known: Known) -> None:
        self._learn(value, known, judge=True)

    def forecast(self, known: Known) -> Prediction:
        mean = self.scale.undo(self._ahead(known))
        sd = self.scale.spread * np.sqrt(np.minimum(self.squared_error * np.arange(1, len(known) + 1), 1.0))
        return Prediction(mean, mean, sd, mean)

    def _learn(self, value: float, known: Known, judge: bool) -> None:
        scaled = float(self.scale.apply(value))
        expected = float(self._ahead(known)[0]) if judge else scaled
        if math.isnan(scaled):
            scaled, value = expected, float(self.scale.undo(np.array(expected)))
        elif judge:
            self.squared_error += ERROR_RATE * ((scaled - expected) ** 2 - self.squared_error)
        [inputs] = self._inputs(known)
        if hasattr(self.model, "forecast"):
            self.model.learn_one(value, inputs)
        else:
            self.model.learn_one(self._with_lags(inputs, self.recent), scaled)
        self.recent = [*self.recent[1:], scaled]

    def _ahead(self, known: Known) -> Floats:
        rows = self._inputs(known)
        if hasattr(self.model, "forecast"):
            return _tame(self.scale.apply(np.array(self.model.forecast(len(rows), rows), float)))
        path = self.recent.copy()
        for inputs in rows:
            path.append(float(_tame(self.model.predict_one(self._with_lags(inputs, path)) or 0.0)))
        return np.array(path[len(self.recent) :])

    def _inputs(self, known: Known) -> list[dict[Any, float]]:
        columns = [self.input_scale.apply(known.inputs)]
        if self.setup.step <= DAY and not hasattr(self.model, "forecast"):
            columns += [
                seasons.days_off(known.calendar),
                seasons.waves(known.calendar[:, column.MINUTE] / 1440, 1),
            ]
        return [{f"input {at}": value for at, value in enumerate(row)} for row in np.hstack(columns).tolist()]

    def _with_lags(self, inputs: dict[Any, float], past: list[float]) -> dict[Any, float]:
        return inputs | {f"lag {lag}": past[-lag] for lag in self.lags}


def _tame(scaled: Floats | float) -> Floats:
    return np.asarray(np.fmin(np.fmax(scaled, -WILDEST), WILDEST))
