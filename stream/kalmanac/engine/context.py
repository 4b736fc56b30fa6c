"""What the series of one site share: its settings, calendar, clock, inputs and alerts."""

import math
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from kalmanac import limits
from kalmanac.config import SiteConfig
from kalmanac.engine import checks
from kalmanac.engine.alerts import Alerts
from kalmanac.engine.calendar import shared_calendar
from kalmanac.engine.inputs import Input
from kalmanac.errors import RecordError, nearest
from kalmanac.records import Reading
from kalmanac_models.arrays import Floats
from kalmanac_models.state import Stateful

UNSET = -(2**62)  # The clock, until something has told the time.


class Source(Protocol):
    """A column of `Known.inputs`: an input, or the site's demand as an input to its price."""

    def at(self, index: int) -> float: ...
    def ahead(self, first: int, count: int) -> Floats: ...
    def past(self, first: int, count: int) -> Floats: ...


class Context(Stateful):
    __slots__ = ("alerts", "calendar", "clock", "config", "grid", "inputs", "series", "site")
    borrowed = ("calendar", "config", "grid", "series")

    def __init__(self, site: str) -> None:
        self.site = site
        self.clock = UNSET  # The latest time that a reading or a tick has shown to have come.
        self.inputs: dict[str, Input] = {}
        self.alerts = Alerts(site)

    def link(self, config: SiteConfig, series: Mapping[str, Source]) -> None:
        self.config = config
        self.grid = config.grid
        self.calendar = shared_calendar(config)
        self.series = series

    def observe(self, reading: Reading) -> bool:
        """Store what was observed of an input, and say whether it was news."""
        first, values = checks.interval(reading.time, self.grid), checks.numbers(reading)
        if all(map(math.isnan, values)):
            return False
        source, news = self._input(reading.series), False
        source.check_stamp(first, len(values), self.clock, self.grid)
        for index, value in enumerate(values, first):
            news |= source.observe(index, value)
        return news

    def check_forecast(self, reading: Reading, issued: int) -> None:
        if reading.series in self.config.series:
            raise RecordError(
                f"{reading.series!r} is forecast here, so its readings take no `issued`. Send another's "
                f"forecast under a name of its own, such as '{reading.series}_forecast'."
            )
        self._check_input(reading.series)
        stop = checks.interval(reading.time, self.grid) + len(checks.numbers(reading))
        if stop - self.grid.index(issued) > limits.MAX_AHEAD:
            raise RecordError(f"it reaches over {limits.MAX_AHEAD} steps past its issue. Check both stamps.")

    def expect(self, reading: Reading) -> bool:
        """Store a forecast of an input whose issue time has come, and say whether it was news."""
        assert reading.issued is not None
        first, issued = checks.interval(reading.time, self.grid), checks.seconds(reading.issued, self.grid)
        values = np.array(checks.numbers(reading))
        if np.isnan(values).all():
            return False
        reach = first + len(values) - self.grid.index(issued)
        return self._input(reading.series).expect(first, values, issued, reach)

    def _input(self, name: str) -> Input:
        if name not in self.inputs:
            self._check_input(name)
            self.inputs[name] = Input(self.grid.step, self.config.history)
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

    def source(self, name: str) -> Source:
        return self.inputs.get(name) or self.series[name]

    def sources(self, series: str, kind: str) -> tuple[str, ...]:
        """The names that help to forecast a series: every input and, for a price, the site's demand."""
        names = sorted(self.inputs)
        if kind == "price":
            names += sorted(name for name in self.series if name.lower() == "demand" and name != series)
        return tuple(names)
