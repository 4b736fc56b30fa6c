"""The two charts of a series, on its site's clock."""

from datetime import datetime
from itertools import pairwise

import numpy as np

from kalmanac.engine.series import Series
from kalmanac.engine.track import window
from kalmanac.grid import DAY, HOUR, MINUTE, WEEK, Grid, moment
from kalmanac.monitor import charts
from kalmanac.monitor.charts import Figure, Trace
from kalmanac.monitor.markup import local
from kalmanac.records import Forecast, Outlook, TargetResult
from kalmanac_models.arrays import Floats

FEWEST_PAST = 24  # Intervals of history beside even the shortest forecast.
MOST_TICKS = 9
TICK_PERIODS = (HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, WEEK, 4 * WEEK)
WALL_CLOCK = "%Y-%m-%d %H:%M"  # Plotly knows no zones.


def fan(series: Series, forecast: Forecast) -> Figure:
    """Recent readings, and the forecast that follows them."""
    grid, count = series.grid, len(forecast.mean)
    origin, past = grid.index(int(forecast.origin.timestamp())), max(count, FEWEST_PAST)
    starts = [grid.start(index) for index in range(origin - past, origin + count)]
    x, axis = (
        _short_axis(starts, grid) if grid.step < DAY else ([local(t, grid, WALL_CLOCK) for t in starts], {})
    )
    traces = [
        *charts.bands(x[past:], forecast.quantiles),
        charts.line("Forecast", x[past:], forecast.mean, charts.FORECAST),
        charts.line("Actual", x[:past], series.history.span(origin - past, past), charts.ACTUAL),
    ]
    return charts.figure(traces, axis, shapes=[charts.rule(x[past])])


def _short_axis(starts: list[int], grid: Grid) -> tuple[list[str], dict[str, object]]:
    """One named place per interval, so that the hour which comes twice in autumn is drawn twice."""
    times = [moment(start).astimezone(grid.zone) for start in starts]
    x = [f"{time:%a %d %b %H:%M %Z}" for time in times]
    period = next((p for p in TICK_PERIODS if (starts[-1] - starts[0]) / p < MOST_TICKS), TICK_PERIODS[-1])
    spans = np.array([t.toordinal() * DAY + t.hour * HOUR + t.minute * MINUTE for t in times]) // period
    ticks = (1 + np.flatnonzero(np.diff(spans) > 0)).tolist()
    text = [
        f"{times[i]:%a %d %b}" if times[i].day != times[i - 1].day else f"{times[i]:%H:%M}" for i in ticks
    ]
    return x, {"type": "category", "categoryarray": x, "tickvals": [x[i] for i in ticks], "ticktext": text}


def outlook(series: Series, pieces: list[Outlook], targets: list[TargetResult]) -> Figure:
    """The long path against its targets, each drawn at the average value that it asks for."""
    grid = series.grid
    origin = grid.index(int(pieces[0].origin.timestamp()))
    path = np.hstack([[piece.mean, *piece.quantiles.values()] for piece in pieces])
    stop = origin + path.shape[1]
    edges = _edges(min(origin - path.shape[1] // 3, origin - FEWEST_PAST), stop, grid, is_by_day(pieces))
    first, count = edges[0], edges[-1] - edges[0]

    def averages(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, np.array(edges[:-1]) - first) / np.diff(edges))

    actual = series.history.span(first, count)
    ahead = np.arange(first, first + count) >= origin
    split = int(np.searchsorted(edges[1:], origin, side="right"))  # The first stretch that the path is in.
    mean, *rest = (
        averages(np.where(ahead, window(row, first - origin, count), actual))[split:] for row in path
    )
    x = [local((grid.start(low) + grid.start(high)) // 2, grid, WALL_CLOCK) for low, high in pairwise(edges)]
    traces = [
        *charts.bands(x[split:], dict(zip(pieces[0].quantiles, rest, strict=True))),
        charts.line("Outlook", x[split:], mean, charts.FORECAST),
        charts.line("Actual", x, averages(actual), charts.ACTUAL),
        _targets([target for target in targets if target.weight > 0], grid),
    ]
    hover = "%a %d %b %Y" if is_by_day(pieces) or grid.step >= DAY else "%a %d %b %H:%M"
    axis = {"type": "date", "range": [x[0], local(grid.start(stop), grid, WALL_CLOCK)], "hoverformat": hover}
    return charts.figure(traces, axis, shapes=[charts.rule(local(pieces[0].origin, grid, WALL_CLOCK))])


def is_by_day(pieces: list[Outlook]) -> bool:
    """Whether a path is so long that its daily cycle would only blur the chart."""
    step = pieces[0].step
    return step < DAY and step * sum(len(piece.mean) for piece in pieces) > WEEK


def _edges(first: int, stop: int, grid: Grid, by_day: bool) -> list[int]:
    """The intervals that bound each point of a chart: all of them, or those that start whole local days."""
    if not by_day:
        return list(range(first, stop + 1))
    days = Grid(DAY, grid.zone)
    low, high = days.index(grid.start(first)), days.index(grid.start(stop))
    return [grid.index(days.start(day)) for day in range(low, high + 1)]


def _targets(targets: list[TargetResult], grid: Grid) -> Trace:
    ends: list[datetime] = []
    levels: list[float] = []
    for target in targets:
        hours = (target.end - target.start).total_seconds() / HOUR
        level = target.value / hours if target.kind == "total" else target.value
        ends += [target.start, target.end, target.end]
        levels += [level, level, np.nan]
    trace = charts.line(
        "Target", [local(end, grid, WALL_CLOCK) for end in ends], np.array(levels), charts.TARGET
    )
    return trace | {"mode": "lines+markers", "marker": {"size": 4}, "hoverinfo": "skip"}
