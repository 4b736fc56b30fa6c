"""One series that is forecast: a reading's way from its value to a forecast."""

import math

import numpy as np

from kalmanac.engine import fallback
from kalmanac.engine.context import Context
from kalmanac.engine.drift import Drift
from kalmanac.engine.learner import Learner
from kalmanac.engine.readings import Readings
from kalmanac.engine.targets.reconciler import Reconciler
from kalmanac.engine.track import window
from kalmanac.engine.trajectory import trajectory
from kalmanac.errors import RecordError
from kalmanac.grid import Grid
from kalmanac.records import Forecast, Outlook, Output, identify
from kalmanac_models.arrays import Floats
from kalmanac_models.scores import Scores
from kalmanac_models.state import Stateful


class Series(Stateful):
    __slots__ = ("drift", "learner", "published", "readings", "reconciler", "scores")

    def __init__(self, context: Context, name: str) -> None:
        self.learner = Learner(context, name)
        self.reconciler = Reconciler()
        self.start(0)

    def start(self, index: int) -> None:
        """Know nothing, and expect interval `index` next."""
        self.learner.start(index)
        self.readings = Readings(self.learner.setup)
        self.score_afresh()

    def score_afresh(self) -> None:
        setup, levels = self.learner.setup, self.learner.config.quantiles
        self.scores = Scores(setup, levels)
        self.drift = Drift(setup, self.scores, levels)
        self.learner.expected = None
        self.published: tuple[int, Floats, list[str]] | None = None  # Origin, fan and flags.

    def receive(self, index: int, value: float) -> list[Output] | None:
        """Take a reading, on time or not. None means that it told nothing new."""
        try:
            if index < self.learner.position:
                return [] if self.readings.revise(index, value, self.learner) else None
            return self._observe(index, value)
        except RecordError:
            raise
        except Exception as error:
            return self._fall_back(index, value, error)

    def _observe(self, index: int, value: float) -> list[Output]:
        """Learn from one reading and forecast from the interval after it."""
        learner = self.learner
        self._reach(index)
        value = self.readings.accept(index, value, learner, self.drift)
        self.scores.score(index, value)
        self.drift.watch(value, learner, self.scores, self.readings.screen.level)
        learner.learn(value)
        if not learner.ready:
            return []
        outlooks = self.reconciler.review(learner)
        prediction, fan = learner.expect()
        reconciled = self.reconciler.adjust(fan, learner)
        self.scores.expect(index + 1, reconciled)
        return self._publish(index + 1, reconciled, learner.flags(prediction), fan) + outlooks

    def _reach(self, index: int) -> None:
        """Bring the model up to interval `index`: through any gap, and with any input that is new."""
        learner = self.learner
        gap = index - learner.position
        if gap > learner.history.keep:
            self.start(index)
        elif learner.is_outdated(index):
            learner.rebuild(learner.position)
        if gap:
            learner.flag_gap(index, gap)
            while learner.position < index:
                self.scores.score(learner.position, math.nan)
                learner.learn(math.nan)
            if learner.ready:
                learner.expect()

    def _fall_back(self, index: int, value: float, error: Exception) -> list[Output]:
        learner = self.learner
        if index not in self.readings.suspects:
            learner.history.put(index, value)
        fallback.stand_in(learner, index, error)
        if not learner.ready:
            return []
        prediction, fan = learner.expect()
        return self._publish(learner.position, fan, learner.flags(prediction), fan)

    def path(self, count: int) -> tuple[Floats, list[str]]:
        """The reconciled fan for `count` intervals from `position`, and its flags. Nothing is published."""
        prediction, fan = self.learner.predict(count)
        return self.reconciler.adjust(fan, self.learner)[:, :count], self.learner.flags(prediction)

    def forecast_stale(self, origin: int) -> list[Output]:
        """Forecast from a later interval than the readings have reached."""
        skipped = origin - self.position
        fan, flags = self.path(skipped + self.learner.setup.horizon)
        return self._publish(origin, fan[:, skipped:].copy(), ["stale", *flags], None)

    def _publish(self, origin: int, fan: Floats, flags: list[str], alone: Floats | None) -> list[Output]:
        """`alone` is the fan before targets, if the forecast can be explained."""
        if self.published and origin < self.published[0]:
            return []  # The clock has brought out a newer one.
        self.published = (origin, fan, flags)
        learner, parts = self.learner, None
        if learner.context.config.explain and alone is not None:
            parts = learner.model.explain(learner.known_ahead(learner.setup.horizon))
            parts["targets"] = fan[0] - alone[0]
        return [self._forecast(origin, fan, flags, parts)]

    def _forecast(
        self, origin: int, fan: Floats, flags: list[str], parts: dict[str, Floats] | None
    ) -> Forecast:
        context, name = self.learner.context, self.learner.name
        id_ = identify("forecast", context.site, name, context.grid.start(origin), "stale" in flags)
        return Forecast(id=id_, flags=flags, parts=parts, **trajectory(context, name, origin, fan))

    def latest(self) -> Forecast | None:
        """The last forecast that went out, without its parts."""
        return self._forecast(*self.published, None) if self.published else None

    def outlook(self) -> list[Outlook]:
        """The pieces of the outlook as of the latest reading."""
        return self.reconciler.outlook(self.learner)

    # As a `Source` for the site's price: readings behind, and the latest forecast ahead.

    def at(self, index: int) -> float:
        value = self.learner.history.get(index)
        return self.ahead(index, 1).item() if math.isnan(value) else value

    def ahead(self, first: int, count: int) -> Floats:
        origin, fan, _ = self.published or (first, np.empty((1, 0)), None)
        return window(fan[0], first - origin, count)

    def past(self, first: int, count: int) -> Floats:
        return self.learner.history.span(first, count)

    @property
    def name(self) -> str:
        return self.learner.name

    @property
    def grid(self) -> Grid:
        return self.learner.context.grid

    @property
    def position(self) -> int:
        return self.learner.position

    @property
    def ready(self) -> bool:
        return self.learner.ready
