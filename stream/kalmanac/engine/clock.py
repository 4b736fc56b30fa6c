"""What the passing of time does to a site: issues come due, gates close, and feeds fall silent."""

from typing import TYPE_CHECKING

from kalmanac.engine.series import Series
from kalmanac.grid import WEEK, stamp
from kalmanac.records import Output

if TYPE_CHECKING:
    from kalmanac.engine.site import Site

NEVER = 2**62


def advance(site: "Site", now: int, series: Series | None) -> list[Output]:
    """Move on to the end of a series' next reading, or to a tick. Gates close on what was known at them."""
    outputs: list[Output] = []
    if series is None or site.tells_time(series):
        while site.gates.closes:
            time, key = min((time, key) for key, time in site.gates.closes.items())
            # A reading that ends on the gate is known at the gate, so only a later one closes it.
            if time > now or (time == now and series is not None):
                break
            outputs += site.release(time)
            outputs += site.gates.close(key, now, site)
        site.clock = max(site.clock, now)
    return outputs + site.release(min(now, site.clock))


def is_due(site: "Site", now: int) -> bool:
    """Whether a tick would do anything. A site that replays old data takes no notice of today's clock."""
    if now - site.clock > max(WEEK, 3 * site.config.grid.step):
        return False
    return (
        any(time <= now for time in site.gates.closes.values())
        or (bool(site.waiting.queue) and site.waiting.queue[0][0] <= now)
        or any(_is_stale(series, now) or _falls_silent(series, now) for series in site.series.values())
    )


def tick(site: "Site", now: int) -> list[Output]:
    outputs = advance(site, now, None)
    for series in site.series.values():
        if _falls_silent(series, now):
            since = stamp(series.grid.start(series.position))
            series.alert("silent_feed", True, f"No reading of {series.name} has come since {since}.")
        if _is_stale(series, now):
            outputs += series.forecast_stale(series.grid.index(now))
    return outputs


def follow_reading(site: "Site", series: Series) -> None:
    """Its site works and its feed is alive, but an input that it has left far behind is silent."""
    grid, position = series.grid, series.position
    if site.alerts.active:
        site.alerts.set("", "model_failure", False, site.clock, "The site takes readings again.")
        if site.clock - grid.start(position) < site.config.silent_seconds:
            series.alert("silent_feed", False, f"Readings of {series.name} are coming again.")
    if not site.tells_time(series):
        return
    for name, source in site.inputs.items():
        behind = position - 1 - source.last_known
        if behind > source.bridge and behind * grid.step >= site.config.silent_seconds:
            since = stamp(grid.start(source.last_known + 1))
            message = f"No value of {name} has come since {since}."
            site.alerts.set(name, "silent_feed", True, site.clock, message)
        elif site.alerts.active:
            site.alerts.set(name, "silent_feed", False, site.clock, f"Values of {name} are coming again.")


def _is_stale(series: Series, now: int) -> bool:
    return (
        series.published is not None
        and now - series.grid.start(series.position) >= series.config.stale_seconds
        and series.grid.index(now) > series.published[0]
        and not series.is_abandoned(now)
    )


def _falls_silent(series: Series, now: int) -> bool:
    return (
        series.ready
        and now - series.grid.start(series.position) >= series.config.silent_seconds
        and not series.site.alerts.is_firing(series.name, "silent_feed")
    )
