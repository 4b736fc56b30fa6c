"""One series that is forecast: a reading's way from its value to a forecast."""

import logging
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from kalmanac.config import SiteConfig
from kalmanac.engine.drift import Drift
from kalmanac.engine.learner import Learner
from kalmanac.engine.readings import Readings
from kalmanac.engine.targets import Targets
from kalmanac.engine.track import Track, window
from kalmanac.errors import RecordError
from kalmanac.grid import DAY, WEEK, Grid, moment
from kalmanac.records import AlertKind, Forecast, Output, identify
from kalmanac_models.arrays import Floats
from kalmanac_models.forecaster import Forecaster, Prediction, Setup
from kalmanac_models.scores import Scores
from kalmanac_models.specs import Spec
from kalmanac_models.state import Stateful

if TYPE_CHECKING:
    from kalmanac.engine.site import Site

log = logging.getLogger(__name__)

FALLBACK = "naive"
FALLBACK_HISTORY = 5000  # Steps: over two weeks at any step, and quick to learn.
LONGEST_SILENCE = 35 * DAY


class Series(Stateful):
    borrowed = ("site",)

    def __init__(self, site: "Site", name: str) -> None:
        self.site = site
        self.name = name
        self.history = Track(site.config.history)  # Believed values only.
        self.targets = Targets()
        self.start(0)

    def start(self, index: int) -> None:
        """Know nothing, and expect interval `index` next."""
        self.first = index
        self.learner = Learner(self.site, self.history, self.config.spec(self.name), self._setup(), index)
        self.readings = Readings(self.setup)
        self.failed_at: int | None = None
        self.score_afresh()

    def score_afresh(self) -> None:
        self.scores = Scores(self.setup, self.config.quantiles)
        self.drift = Drift(self.setup, self.scores, self.config.quantiles)
        self.expected: tuple[Floats, float, float] | None = None  # The fan, and the next step's sd and base.
        self.published: tuple[int, Floats, list[str]] | None = None  # Origin, fan and flags.

    def receive(self, index: int, value: float) -> list[Output] | None:
        """Take a reading, on time or not. None means that it told nothing new."""
        try:
            if index < self.position:
                return [] if self.readings.revise(index, value, self) else None
            return self._observe(index, value)
        except RecordError:
            raise
        except Exception as error:
            return self._fall_back(index, value, error)

    def _observe(self, index: int, value: float) -> list[Output]:
        """Learn from one reading and forecast from the interval after it."""
        self._reach(index)
        value = self.readings.accept(index, value, self)
        self.scores.score(index, value)
        self.drift.watch(value, self)
        self.learner.learn(value)
        if not self.ready:
            return []
        outlooks = self.targets.review(self) if self.failed_at is None else []
        prediction, fan = self._expect()
        reconciled = self.reconcile(fan)
        self.scores.expect(index + 1, reconciled)
        return [*self._publish(index + 1, reconciled, self.flags(prediction), fan), *outlooks]

    def _reach(self, index: int) -> None:
        """Bring the model up to interval `index`: through any gap, and with any input that is new."""
        gap = index - self.position
        if gap > self.history.keep:
            self.start(index)
        elif self.failed_at is None:
            if self.setup.inputs != self.site.sources(self.name):
                self.rebuild(self.position)
        elif index - self.failed_at >= self.steps(WEEK):
            self.rebuild(self.position)
        if gap:
            self.readings.note_gap(index, gap, self)
            while self.position < index:
                self.scores.score(self.position, math.nan)
                self.learner.learn(math.nan)
            if self.ready:
                self._expect()

    def _expect(self) -> tuple[Prediction, Floats]:
        """Predict, and keep what the next reading will be judged by."""
        prediction, fan = self.predict(self.setup.horizon)
        self.expected = (fan, prediction.sd.item(0), prediction.base.item(0))
        return prediction, fan

    def rebuild(self, stop: int) -> None:
        """Replace the model by a new one that has learnt the stored history before interval `stop`."""
        self._relearn(self.config.spec(self.name), stop - self.history.keep, stop)
        self.failed_at = None
        self.alert("model_failure", False, f"The model of {self.name} was rebuilt from stored history.")

    def _relearn(self, spec: Spec, first: int, stop: int) -> None:
        learner = Learner(self.site, self.history, spec, self._setup(), min(max(self.first, first), stop))
        learner.catch_up(stop)
        self.learner = learner

    def _fall_back(self, index: int, value: float, error: Exception) -> list[Output]:
        """Keep a forecast going, without targets, when the model fails. It is tried again a week later."""
        log.exception("site %r: the model of %r failed", self.site.name, self.name)
        if index not in self.readings.suspects:
            self.history.put(index, value)
        spec = self.config.spec(self.name)
        stand_in = FALLBACK if isinstance(spec, str) or self.failed_at is not None else spec[0]
        self.failed_at = last = max(index, self.position - 1)
        try:  # A challenger's failure should not take the ensemble's first member with it.
            self._relearn(
                stand_in, last - (FALLBACK_HISTORY if stand_in == FALLBACK else self.history.keep), last + 1
            )
        except Exception:
            self._relearn(stand_in := FALLBACK, last - FALLBACK_HISTORY, last + 1)
        cause = f"{type(error).__name__}: {error}"[:200]
        message = f"The model of {self.name} failed ({cause}); {stand_in} stands in."
        self.alert("model_failure", True, message)
        if not self.ready:
            return []
        prediction, fan = self._expect()
        return self._publish(self.position, fan, self.flags(prediction), fan)

    def predict(self, count: int) -> tuple[Prediction, Floats]:
        """The prediction and the fan for at least `count` intervals from `position`, before targets."""
        return self.learner.predict(self.learner.ahead(max(count, self.setup.horizon)))

    def reconcile(self, fan: Floats) -> Floats:
        return self.targets.adjust(fan, self.position, self) if self.failed_at is None else fan

    def path(self, count: int) -> Floats:
        """The reconciled fan for `count` intervals from `position`."""
        return self.reconcile(self.predict(count)[1])[:, :count]

    def forecast_stale(self, origin: int) -> list[Output]:
        """Forecast from a later interval than the readings have reached."""
        skipped = origin - self.position
        prediction, fan = self.predict(skipped + self.setup.horizon)
        fan = self.reconcile(fan)[:, skipped:].copy()
        return self._publish(origin, fan, ["stale", *self.flags(prediction)], None)

    def is_abandoned(self, now: int) -> bool:
        """Whether the feed has been silent for so long that forecasting by the clock has stopped."""
        return now - self.grid.start(self.position) > max(LONGEST_SILENCE, 12 * self.grid.step)

    def flags(self, prediction: Prediction) -> list[str]:
        position = self.position
        flags = self.readings.flags(position)
        if position - self.first < self.readings.screen.memory:
            flags.append("warming_up")
        if self.failed_at is not None:
            flags.append("fallback")
        if self.site.lacks_input(position):
            flags.append("missing_input")
        return [*flags, *prediction.flags]

    def _publish(
        self, origin: int, fan: Floats, flags: list[str], unreconciled: Floats | None
    ) -> list[Output]:
        if self.published and origin < self.published[0]:
            return []  # The clock has brought out a newer one.
        self.published = (origin, fan, flags)
        parts = None
        if self.config.explain and unreconciled is not None:
            parts = self.model.explain(self.learner.ahead(self.setup.horizon))
            parts["targets"] = fan[0] - unreconciled[0]
        return [self._forecast(origin, fan, flags, parts)]

    def latest(self) -> Forecast | None:
        """The last forecast that went out, without its parts."""
        return self._forecast(*self.published, None) if self.published else None

    def _forecast(
        self, origin: int, fan: Floats, flags: list[str], parts: dict[str, Floats] | None
    ) -> Forecast:
        id_ = identify("forecast", self.site.name, self.name, self.grid.start(origin), "stale" in flags)
        return Forecast(id=id_, flags=flags, parts=parts, **self.fields(origin, fan))

    def fields(self, first: int, fan: Floats) -> dict[str, Any]:
        """The fields that a forecast and an outlook share, but for `id` and `flags`."""
        grid = self.grid
        return {
            "site": self.site.name,
            "series": self.name,
            "origin": moment(grid.start(first)),
            "step": grid.step,
            "mean": fan[0],
            "quantiles": {level: fan[row] for row, level in enumerate(self.config.level_names, 1)},
            "times": None
            if grid.even
            else [moment(grid.start(first + lead)) for lead in range(fan.shape[1])],
        }

    def alert(self, kind: AlertKind, firing: bool, message: str, subject: str = "") -> None:
        time = max(self.site.clock, self.grid.start(self.position))
        self.site.alerts.set(self.name, kind, firing, time, message, subject)

    # As a `Source` for the site's price: readings behind, and the latest forecast ahead.

    def at(self, index: int) -> float:
        value = self.history.get(index)
        return self.ahead(index, 1).item() if math.isnan(value) else value

    def ahead(self, first: int, count: int) -> Floats:
        origin, fan, _ = self.published or (first, np.empty((1, 0)), None)
        return window(fan[0], first - origin, count)

    def past(self, first: int, count: int) -> Floats:
        return self.history.span(first, count)

    def _setup(self) -> Setup:
        return Setup(
            self.grid.step, self.config.leads, self.config.kind(self.name), self.site.sources(self.name)
        )

    def steps(self, seconds: int) -> int:
        return max(1, seconds // self.grid.step)

    @property
    def config(self) -> SiteConfig:
        return self.site.config

    @property
    def grid(self) -> Grid:
        return self.site.config.grid

    @property
    def setup(self) -> Setup:
        return self.learner.setup

    @property
    def model(self) -> Forecaster:
        return self.learner.model

    @property
    def position(self) -> int:
        """The next interval to learn, which is the origin of a forecast."""
        return self.learner.position

    @property
    def last_reading(self) -> int | None:
        return self.readings.last

    @property
    def ready(self) -> bool:
        """Whether it has learnt a value, and so can forecast."""
        return self.learner.ready
