"""Feeds that have stopped: the alerts, and when forecasts go on by the clock."""

from kalmanac.engine.learner import Learner
from kalmanac.engine.series import Series
from kalmanac.grid import DAY, stamp
from kalmanac.records import Output

LONGEST_SILENCE = 35 * DAY


def is_due(series: Series, now: int) -> bool:
    return _is_stale(series, now) or _falls_silent(series.learner, now)


def tick(series: Series, now: int) -> list[Output]:
    learner, grid = series.learner, series.grid
    if _falls_silent(learner, now):
        since = stamp(grid.start(learner.position))
        learner.alert("silent_feed", True, f"No reading of {learner.name} has come since {since}.")
    return series.forecast_stale(grid.index(now)) if _is_stale(series, now) else []


def is_abandoned(learner: Learner, now: int) -> bool:
    """Whether the feed has been silent for so long that forecasting by the clock has stopped."""
    return _age(learner, now) > max(LONGEST_SILENCE, 12 * learner.setup.step)


def note_reading(learner: Learner) -> None:
    if _age(learner, learner.context.clock) < learner.config.silent_seconds:
        learner.alert("silent_feed", False, f"Readings of {learner.name} are coming again.")


def watch_inputs(learner: Learner) -> None:
    """An input is silent when the readings of a series have left it far behind."""
    context = learner.context
    for name, source in context.inputs.items():
        behind = learner.position - 1 - source.last_known
        if behind > source.bridge and behind * context.grid.step >= context.config.silent_seconds:
            since = stamp(context.grid.start(source.last_known + 1))
            message = f"No value of {name} has come since {since}."
            context.alerts.set(name, "silent_feed", True, context.clock, message)
        elif context.alerts.active:
            context.alerts.set(
                name, "silent_feed", False, context.clock, f"Values of {name} are coming again."
            )


def _age(learner: Learner, now: int) -> int:
    return now - learner.grid.start(learner.position)


def _is_stale(series: Series, now: int) -> bool:
    learner = series.learner
    return (
        series.published is not None
        and _age(learner, now) >= learner.config.stale_seconds
        and series.grid.index(now) > series.published[0]
        and not is_abandoned(learner, now)
    )


def _falls_silent(learner: Learner, now: int) -> bool:
    return (
        learner.ready
        and _age(learner, now) >= learner.config.silent_seconds
        and not learner.context.alerts.is_firing(learner.name, "silent_feed")
    )
