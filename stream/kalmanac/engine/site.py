"""A site: one key, one time zone and one calendar, with its series and inputs."""

import logging

from msgspec.structs import replace

from kalmanac.config import SiteConfig
from kalmanac.engine import checks, silence
from kalmanac.engine.alerts import Alerts
from kalmanac.engine.bids import Gates
from kalmanac.engine.context import UNSET, Context
from kalmanac.engine.series import Series
from kalmanac.engine.waiting import Waiting
from kalmanac.errors import RecordError, nearest
from kalmanac.grid import DAY, WEEK, stamp
from kalmanac.records import Output, Reading, Record, Target, Tick, reject
from kalmanac_models.state import Stateful

log = logging.getLogger(__name__)

FURTHEST_ISSUE = 5 * 365 * DAY  # Past the site's clock.


class Site(Stateful):
    """Turns records into outputs, with no clock, no I/O and no unseeded randomness."""

    __slots__ = ("context", "gates", "marks", "series", "waiting")

    def __init__(self, name: str, config: SiteConfig) -> None:
        self.context = Context(name)
        self.series: dict[str, Series] = {}
        self.waiting = Waiting()
        self.gates = Gates()
        self.marks: dict[str, int] = {}  # For a driver: the last offset applied from each of its sources.
        self.link(config)

    def link(self, config: SiteConfig) -> None:
        """Set what a snapshot leaves out."""
        self.context.link(config, self.series)
        for series in self.series.values():
            series.learner.context = self.context

    @property
    def name(self) -> str:
        return self.context.site

    @property
    def config(self) -> SiteConfig:
        return self.context.config

    @property
    def alerts(self) -> Alerts:
        return self.context.alerts

    def apply(self, record: Record) -> list[Output]:
        """Apply one record. One that cannot be used comes back as `Rejected`."""
        return self.offer(record) or []

    def offer(self, record: Record) -> list[Output] | None:
        """Like `apply`, but None for a record that told nothing new."""
        context = self.context
        outputs: list[Output] | None
        try:
            if isinstance(record, Tick):
                outputs = self._tick(checks.seconds(record.time, context.grid))
            elif isinstance(record, Target) or record.issued is not None:
                outputs = self._issue(record)
            elif record.series in context.config.series:
                outputs = self._observe(record)
            else:
                outputs = [] if context.observe(record) else None
        except RecordError as error:
            outputs = [reject(record, str(error))]
        except Exception as error:
            log.exception("site %r failed on a record", self.name)
            reason = f"The site failed on a record ({type(error).__name__}: {error})."[:300]
            context.alerts.set("", "model_failure", True, max(context.clock, 0), reason)
            outputs = [reject(record, reason)]
        return [*(outputs or ()), *context.alerts.take()] if context.alerts.unsent else outputs

    # Readings of a series.

    def _observe(self, reading: Reading) -> list[Output] | None:
        context, grid = self.context, self.context.grid
        first, values = checks.interval(reading.time, grid), checks.numbers(reading)
        series = self.series.get(reading.series) or self._new_series(reading.series)
        learner = series.learner
        if series.readings.starts_afresh(reading, first, len(values), learner):
            if learner.ready:  # Its first stamps were wild, and so is all that followed from them.
                learner.history.clear()
                context.clock, self.gates = grid.start(first), Gates()
            series.start(first)

        # Auctions settle prices ahead of the clock, so those tell the time only where nothing else does.
        tells_time = learner.setup.kind != "price" or self._has_prices_alone()
        outputs: list[Output] = []
        news = False
        for index, value in enumerate(values, first):
            end = grid.start(index + 1)
            # A reading that ends on a gate is known at the gate, so only a later one closes it.
            outputs += self._advance(end, end - 1) if tells_time else self.release(min(end, context.clock))
            try:
                result = series.receive(index, value)
            except RecordError as error:
                result = [reject(reading, str(error))]
            news = news or result is not None
            outputs += result or ()
            if len(self.gates.closes) < len(context.config.bids):
                self.gates.schedule(context.config, self.series)
        if context.alerts.active:
            context.alerts.set("", "model_failure", False, context.clock, "The site takes readings again.")
            silence.note_reading(learner)
        if tells_time:
            silence.watch_inputs(learner)
        return outputs if news or outputs else None

    def _has_prices_alone(self) -> bool:
        return all(series.learner.setup.kind == "price" for series in self.series.values())

    def _new_series(self, name: str) -> Series:
        if name not in self.config.series:
            raise RecordError(f"{name!r} is no longer forecast.")
        series = self.series[name] = Series(self.context, name)
        return series

    # Forecasts of inputs, and targets.

    def _issue(self, record: Reading | Target) -> list[Output] | None:
        """Take a record now, or once the clock reaches its issue time."""
        grid, clock, names = self.context.grid, self.context.clock, self.config.series
        issued = checks.seconds(record.issued, grid) if record.issued else clock
        if self.series and clock > UNSET and issued > clock + FURTHEST_ISSUE:
            raise RecordError(
                f"it was issued at {stamp(issued)}, years after the last reading. Check the stamp."
            )
        if isinstance(record, Reading):
            self.context.check_forecast(record, issued)
            record = replace(record, received=None)
        elif record.series not in names:
            raise RecordError(f"{record.series!r} is not forecast. {nearest(record.series, names)}")
        elif (series := self.series.get(record.series)) and series.ready and clock < issued:
            # One issued before the series' next origin can be in no forecast too early.
            gates = [time for (name, _), time in self.gates.closes.items() if name == series.name]
            if issued <= min([grid.start(series.position + 1), *gates]):
                return self._take(record)
        if issued > clock:
            return [] if self.waiting.add(issued, record) else None
        return self._take(record)

    def release(self, now: int) -> list[Output]:
        """Take the records that have waited for the clock to reach `now`."""
        outputs: list[Output] = []
        while self.waiting.is_due(now):
            record = self.waiting.pop()
            try:
                outputs += self._take(record) or ()
            except RecordError as error:
                outputs.append(reject(record, str(error)))
        return outputs

    def _take(self, record: Reading | Target) -> list[Output] | None:
        if isinstance(record, Reading):
            return [] if self.context.expect(record) else None
        series = self.series.get(record.series) or self._new_series(record.series)
        return series.reconciler.add(record, series.learner)

    # The passing of time.

    def is_due(self, now: int) -> bool:
        """Whether a tick would do anything. A site that replays old data takes no notice of today's clock."""
        return now - self.context.clock <= max(WEEK, 3 * self.context.grid.step) and (
            any(time <= now for time in self.gates.closes.values())
            or self.waiting.is_due(now)
            or any(silence.is_due(series, now) for series in self.series.values())
        )

    def _tick(self, now: int) -> list[Output] | None:
        if not self.is_due(now):
            return None
        outputs = self._advance(now, now)
        for series in self.series.values():
            outputs += silence.tick(series, now)
        return outputs

    def _advance(self, now: int, last_gate: int) -> list[Output]:
        """Move the clock on, and close the gates up to `last_gate`, each on what was known at it."""
        outputs: list[Output] = []
        while self.gates.closes:
            time, key = min((time, key) for key, time in self.gates.closes.items())
            if time > last_gate:
                break
            outputs += self.release(time)
            outputs += self.gates.close(key, now, self.context, self.series)
        if now > self.context.clock:
            self.context.clock = now
        return outputs + self.release(now)
