"""A series' stored values, and the calibrated model that has learnt them."""

import math
from collections.abc import Sequence

import numpy as np

from kalmanac.config import SiteConfig
from kalmanac.engine.context import Context
from kalmanac.engine.screen import memory
from kalmanac.engine.track import Track
from kalmanac.grid import DAY, WEEK, Grid
from kalmanac.records import AlertKind
from kalmanac_models import specs
from kalmanac_models.arrays import Floats
from kalmanac_models.calibration import Calibration
from kalmanac_models.forecaster import Known, Prediction, Setup
from kalmanac_models.state import Stateful

RETRY_AFTER = WEEK


class Learner(Stateful):
    """All that the checks, the drift watch and reconciliation see of a series."""

    __slots__ = (
        "calibration", "context", "expected", "failed_at", "first", "flagged", "history", "learnt_from",
        "model", "name", "position", "ready", "setup",
    )  # fmt: skip
    borrowed = ("context",)

    def __init__(self, context: Context, name: str) -> None:
        self.context = context
        self.name = name
        self.history = Track(context.config.history)  # Believed values only.

    def start(self, index: int) -> None:
        """Know nothing, and expect interval `index` next."""
        self.first = index
        self.failed_at: int | None = None  # While a simpler model stands in: the interval of the failure.
        self.flagged: dict[str, int] = {}  # Each flag, and the last origin that carries it.
        self.expected: tuple[Floats, float, float] | None = None  # The fan, and the next step's sd and base.
        self.relearn(self.config.spec(self.name), index, index)

    def learn(self, value: float) -> None:
        known = self.known_at(self.position)
        self.calibration.learn(value, known)
        self.model.learn(value, known)
        self.position += 1
        if not math.isnan(value):
            self.ready = True
        if wanted := self.model.wants_history():
            count = min(wanted, self.position - self.learnt_from, self.history.keep)
            first = self.position - count
            self.model.train(self.history.span(first, count).copy(), self.known_past(first, count))

    def predict(self, count: int) -> tuple[Prediction, Floats]:
        """The prediction and its calibrated fan, for the horizon or for `count` intervals if that is more."""
        known = self.known_ahead(max(count, self.setup.horizon))
        prediction = self.model.forecast(known)
        return prediction, self.calibration.apply(prediction, known)

    def expect(self) -> tuple[Prediction, Floats]:
        """Predict, and keep what the next reading will be judged by."""
        prediction, fan = self.predict(0)
        self.expected = (fan, prediction.sd.item(0), prediction.base.item(0))
        return prediction, fan

    def revise(self, index: int, value: float) -> None:
        """Take a late or corrected value of an interval that has passed."""
        late = math.isnan(self.history.get(index))
        self.history.put(index, value)
        if index >= self.learnt_from:
            self.model.revise(self.position - 1 - index, value, self.known_at(index), late)

    def is_outdated(self, index: int) -> bool:
        """Whether, by interval `index`, the site has a new input or a failed model is due another try."""
        if self.failed_at is None:
            return self.setup.inputs != self.context.sources(self.name, self.setup.kind)
        return index - self.failed_at >= self.steps(RETRY_AFTER)

    def rebuild(self, stop: int) -> None:
        """Have a new copy of the configured model learn all stored history before interval `stop`."""
        self.relearn(self.config.spec(self.name), stop - self.history.keep, stop)
        self.failed_at = None
        self.alert("model_failure", False, f"The model of {self.name} was rebuilt from stored history.")

    def relearn(self, spec: str | Sequence[str], first: int, stop: int) -> None:
        """Replace the model by a new one, which learns the stored intervals from `first` up to `stop`."""
        context, config = self.context, self.context.config
        kind = config.kind(self.name)
        self.setup = setup = Setup(context.grid.step, config.leads, kind, context.sources(self.name, kind))
        self.model = specs.build(spec, setup)
        self.calibration = Calibration(setup, config.quantiles)
        self.learnt_from = min(max(self.first, first), stop)
        self.position = self.learnt_from  # The next interval to learn, which is the origin of a forecast.
        self.ready = False  # Whether it has learnt a value, and so can forecast.

        # Old forecasts of inputs are gone, so what came about stands in for them.
        inputs = context.inputs
        unforeseen = [name in inputs and inputs[name].last_expected is None for name in setup.inputs]
        while self.position < stop:
            value = self.history.get(self.position)
            self.learn(value)
            if not math.isnan(value):
                known = self.known_past(self.position, setup.horizon)
                known.inputs[:, unforeseen] = np.nan
                known.inputs[stop - self.position :] = np.nan
                self.calibration.apply(self.model.forecast(known), known)

    def known_at(self, index: int) -> Known:
        """What is known of one interval that has passed."""
        values = [self.context.source(name).at(index) for name in self.setup.inputs]
        return Known(self.context.calendar.rows(index, 1), np.array([values]))

    def known_ahead(self, count: int) -> Known:
        """What is known of the next intervals."""
        columns = [self.context.source(name).ahead(self.position, count) for name in self.setup.inputs]
        return self._known(self.position, count, columns)

    def known_past(self, first: int, count: int) -> Known:
        """What is stored of a run of intervals."""
        columns = [self.context.source(name).past(first, count) for name in self.setup.inputs]
        return self._known(first, count, columns)

    def _known(self, first: int, count: int, columns: list[Floats]) -> Known:
        inputs = np.empty((count, len(columns)))
        for at, column in enumerate(columns):
            inputs[:, at] = column
        return Known(self.context.calendar.rows(first, count), inputs)

    def flag_gap(self, index: int, length: int) -> None:
        """Flag the forecasts after a gap that ends at interval `index`, for as long as it was."""
        self.flagged["gap"] = max(index + min(length, self.steps(DAY)), self.flagged.get("gap", index))

    def flags(self, prediction: Prediction) -> list[str]:
        """What a forecast from the next interval must own up to."""
        origin = self.position
        flags = [flag for flag, last in self.flagged.items() if origin <= last]
        if origin - self.first < memory(self.setup.step):
            flags.append("warming_up")
        if self.failed_at is not None:
            flags.append("fallback")
        for source in self.context.inputs.values():
            if source.is_missing(origin):
                flags.append("missing_input")
                break
        return [*flags, *prediction.flags]

    def alert(self, kind: AlertKind, firing: bool, message: str, subject: str = "") -> None:
        time = max(self.context.clock, self.grid.start(self.position))
        self.context.alerts.set(self.name, kind, firing, time, message, subject)

    @property
    def config(self) -> SiteConfig:
        return self.context.config

    @property
    def grid(self) -> Grid:
        return self.context.grid

    def steps(self, seconds: int) -> int:
        return max(1, seconds // self.grid.step)
