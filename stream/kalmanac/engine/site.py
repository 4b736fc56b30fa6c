"""A site: one key, one time zone and one calendar, with its series and inputs."""

import logging
import math
from datetime import datetime
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from msgspec.structs import replace

from kalmanac import limits
from kalmanac.config import SiteConfig
from kalmanac.engine import checks, clock
from kalmanac.engine.alerts import Alerts
from kalmanac.engine.bids import Gates
from kalmanac.engine.calendar import Calendar
from kalmanac.engine.inputs import Input
from kalmanac.engine.learner import Source
from kalmanac.engine.series import Series
from kalmanac.engine.waiting import Waiting
from kalmanac.errors import RecordError, nearest
from kalmanac.grid import DAY, Grid, stamp
from kalmanac.records import Output, Reading, Record, Target, Tick, reject
from kalmanac_models.state import Stateful

log = logging.getLogger(__name__)

FURTHEST_ISSUE = 5 * 365 * DAY  # Past the site's clock.


class Site(Stateful):
    """Turns records into outputs, with no clock, no I/O and no unseeded randomness."""

    borrowed = ("config",)

    def __init__(self, name: str, config: SiteConfig) -> None:
        self.name = name
        self.config = config
        self.clock = -clock.NEVER  # The latest time that a reading or a tick has shown to have come.
        self.series: dict[str, Series] = {}
        self.inputs: dict[str, Input] = {}
        self.waiting = Waiting()
        self.gates = Gates()
        self.alerts = Alerts(name)
        self.marks: dict[str, int] = {}  # For a driver: the last offset applied from each of its sources.

    def apply(self, record: Record) -> list[Output]:
        """Apply one record. One that cannot be used comes back as `Rejected`."""
        return self.offer(record) or []

    def offer(self, record: Record) -> list[Output] | None:
        """Like `apply`, but None for a record that told nothing new."""
        outputs: list[Output] | None
        try:
            if isinstance(record, Reading) and record.issued is None:
                outputs = self._observe(record)
            elif isinstance(record, Tick):
                now = checks.seconds(record.time, self.config.grid)
                outputs = clock.tick(self, now) if clock.is_due(self, now) else None
            else:
                outputs = self._issue(record)
        except RecordError as error:
            outputs = [reject(record, str(error))]
        except Exception as error:
            log.exception("site %r failed on a record", self.name)
            reason = f"The site failed on a record ({type(error).__name__}: {error})."[:300]
            self.alerts.set("", "model_failure", True, max(self.clock, 0), reason)
            outputs = [reject(record, reason)]
        return [*(outputs or ()), *self.alerts.take()] if self.alerts.unsent else outputs

    def _observe(self, reading: Reading) -> list[Output] | None:
        grid = self.config.grid
        first, values = checks.interval(reading.time, grid), checks.numbers(reading)
        if reading.series not in self.config.series:
            return self._observe_input(reading, first, values)

        series = self._series(reading.series)
        if series.readings.starts_afresh(reading, first, len(values), series):
            if series.ready:  # Its first stamps were wild, and so is all that followed from them.
                series.history.data = np.empty(0)
                self.clock, self.gates = grid.start(first), Gates()
            series.start(first)

        outputs: list[Output] = []
        news = False
        for index, value in enumerate(values, first):
            outputs += clock.advance(self, grid.start(index + 1), series)
            try:
                result = series.receive(index, value)
            except RecordError as error:
                result = [reject(reading, str(error))]
            news = news or result is not None
            outputs += result or ()
            if len(self.gates.closes) < len(self.config.bids):
                self.gates.schedule(self)
        clock.follow_reading(self, series)
        return outputs if news or outputs else None

    def _observe_input(self, reading: Reading, first: int, values: list[float]) -> list[Output] | None:
        if all(map(math.isnan, values)):
            return None
        source = self._input(reading.series)
        source.check_stamp(first, len(values), self.clock, self.config.grid)
        news = [source.observe(index, value) for index, value in enumerate(values, first)]
        return [] if any(news) else None

    def _issue(self, record: Reading | Target) -> list[Output] | None:
        """Take a forecast of an input, or a target: now, or once the clock reaches its issue time."""
        grid = self.config.grid
        issued = checks.seconds(record.issued, grid) if record.issued else self.clock
        if self.series and self.clock > -clock.NEVER and issued > self.clock + FURTHEST_ISSUE:
            raise RecordError(
                f"it was issued at {stamp(issued)}, years after the last reading. Check the stamp."
            )
        if isinstance(record, Reading):
            self._check_forecast(record, issued)
            record = replace(record, received=None)
        elif record.series not in self.config.series:
            raise RecordError(
                f"{record.series!r} is not forecast. {nearest(record.series, self.config.series)}"
            )
        elif (series := self.series.get(record.series)) and series.ready and self.clock < issued:
            # One issued before the series' next origin can be in no forecast too early.
            gates = [time for (name, _), time in self.gates.closes.items() if name == series.name]
            if issued <= min([grid.start(series.position + 1), *gates]):
                return self._take(record)
        if issued > self.clock:
            return [] if self.waiting.add(issued, record) else None
        return self._take(record)

    def _check_forecast(self, reading: Reading, issued: int) -> None:
        if reading.series in self.config.series:
            raise RecordError(
                f"{reading.series!r} is forecast here, so its readings take no `issued`. Send another's "
                f"forecast under a name of its own, such as '{reading.series}_forecast'."
            )
        self._check_input(reading.series)
        grid = self.config.grid
        stop = checks.interval(reading.time, grid) + len(checks.numbers(reading))
        if stop - grid.index(issued) > limits.MAX_AHEAD:
            raise RecordError(f"it reaches over {limits.MAX_AHEAD} steps past its issue. Check both stamps.")

    def release(self, now: int) -> list[Output]:
        """Take the records that have waited for the clock to reach `now`."""
        outputs: list[Output] = []
        while self.waiting.queue and self.waiting.queue[0][0] <= now:
            record = self.waiting.pop()
            try:
                outputs += self._take(record) or ()
            except RecordError as error:
                outputs.append(reject(record, str(error)))
        return outputs

    def _take(self, record: Reading | Target) -> list[Output] | None:
        if isinstance(record, Target):
            series = self._series(record.series)
            return series.targets.add(record, series)
        assert record.issued is not None
        grid = self.config.grid
        first, issued = checks.interval(record.time, grid), checks.seconds(record.issued, grid)
        values = np.array(checks.numbers(record))
        if np.isnan(values).all():
            return None
        reach = first + len(values) - grid.index(issued)
        return [] if self._input(record.series).expect(first, values, issued, reach) else None

    def _series(self, name: str) -> Series:
        if name not in self.series:
            if name not in self.config.series:
                raise RecordError(f"{name!r} is no longer forecast.")
            self.series[name] = Series(self, name)
        return self.series[name]

    def _input(self, name: str) -> Input:
        if name not in self.inputs:
            self._check_input(name)
            self.inputs[name] = Input(self.config.grid.step, self.config.history)
        return self.inputs[name]

    def _check_input(self, name: str) -> None:
        checks.check_name("series", name)
        listed = self.config.inputs
        if listed is not None and name not in listed:
            choices = [*self.config.series, *listed]
            raise RecordError(f"the site has no series or input {name!r}. {nearest(name, choices)}")
        if name not in self.inputs and len(self.inputs) >= limits.MAX_INPUTS:
            raise RecordError(
                f"the site has {limits.MAX_INPUTS} inputs already. List the useful ones in `inputs`."
            )

    def sources(self, series: str) -> tuple[str, ...]:
        """The names that help to forecast a series: every input and, for a price, the site's demand."""
        names = sorted(self.inputs)
        if "demand" in self.series and self.config.kind(series) == "price" and series != "demand":
            names.append("demand")
        return tuple(names)

    def tells_time(self, series: Series) -> bool:
        """Whether a series' readings show what time it is. Auctions settle prices ahead of the clock."""
        return series.setup.kind != "price" or all(one.setup.kind == "price" for one in self.series.values())

    def source(self, name: str) -> Source:
        return self.inputs.get(name) or self.series[name]

    def lacks_input(self, origin: int) -> bool:
        """Whether an input has stopped, or was forecast once and is so no longer."""
        return any(source.is_missing(origin) for source in self.inputs.values())

    @cached_property
    def calendar(self) -> Calendar:
        config = self.config
        return _shared_calendar(config.grid.step, config.timezone, config.anchor.isoformat(), config.holidays)

    def link(self, config: SiteConfig) -> None:
        """Set what a snapshot leaves out."""
        self.config = config
        vars(self).pop("calendar", None)
        for series in self.series.values():
            series.site = series.learner.site = self
            series.learner.history = series.history


@lru_cache(maxsize=256)
def _shared_calendar(step: int, timezone: str, anchor: str, region: str | None) -> Calendar:
    return Calendar(Grid(step, ZoneInfo(timezone), datetime.fromisoformat(anchor)), region)
