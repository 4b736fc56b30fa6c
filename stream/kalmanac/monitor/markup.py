"""Templates, and the words that they use for numbers and times. Every value is escaped."""

import math
import re
from datetime import datetime, timedelta
from importlib.resources import files
from pathlib import Path

import jinja2

from kalmanac.errors import KalmanacError
from kalmanac.grid import DAY, HOUR, Grid, moment, spell_duration
from kalmanac.records import encode

HERE = Path(__file__).parent
ASSETS = {
    "page.css": HERE / "static" / "page.css",
    "page.js": HERE / "static" / "page.js",
    "plotly.js": Path(str(files("plotly") / "package_data" / "plotly.min.js")),
}
ABSENT = "–"
MOST_DECIMALS = 6
STAMP = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ")


def number(value: float | None, digits: int = 4) -> str:
    """At least `digits` significant digits, and never an exponent.

    >>> [number(value) for value in (3720000.4, 4.5231, -52.0, 0.0, math.nan)]
    ['3,720,000', '4.523', '−52.00', '0', '–']
    """
    if value is None or not math.isfinite(value):
        return ABSENT
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:z,.{min(max(decimals, 0), MOST_DECIMALS)}f}".replace("-", "−")


def percent(share: float | None, decimals: int = 0, sign: str = "") -> str:
    if share is None or not math.isfinite(share):
        return ABSENT
    return f"{share:{sign}z.{decimals}%}".replace("-", "−")


def local(time: datetime | int | None, grid: Grid, layout: str | None = None) -> str:
    """A time on a site's clock. A whole number is seconds since 1970."""
    if time is None:
        return ABSENT
    instant = time if isinstance(time, datetime) else moment(time)
    return instant.astimezone(grid.zone).strftime(
        layout or ("%a %d %b %H:%M" if grid.step < DAY else "%d %b %Y")
    )


def localised(message: str, grid: Grid) -> str:
    """A sentence with its UTC stamps put on a site's clock."""

    def reword(stamp: re.Match[str]) -> str:
        try:
            return local(datetime.fromisoformat(stamp[0]), grid, "%d %b %Y %H:%M")
        except (ValueError, OverflowError):  # A user's name that only looks like a stamp.
            return stamp[0]

    return STAMP.sub(reword, message)


def period(start: datetime, end: datetime, grid: Grid) -> str:
    """A stretch of time whose end is exclusive, as people write it: whole days by their first and last."""
    if {local(start, grid, "%H:%M"), local(end, grid, "%H:%M")} != {"00:00"}:
        return f"{local(start, grid, '%d %b %H:%M')} – {local(end, grid, '%d %b %Y %H:%M')}"
    first, last = start.astimezone(grid.zone).date(), end.astimezone(grid.zone).date() - timedelta(1)
    if first == last:
        return f"{last:%d %b %Y}"
    return (
        f"{first:%d %b} – {last:%d %b %Y}"
        if first.year == last.year
        else f"{first:%d %b %Y} – {last:%d %b %Y}"
    )


def lead(steps: int, grid: Grid) -> str:
    """How far ahead a forecast is, in the unit that its users speak in."""
    seconds = steps * grid.step
    if grid.step < DAY:
        return f"{seconds / HOUR:.3g} h" if seconds >= HOUR else f"{seconds // 60} min"
    return f"{steps} d" if grid.step == DAY else spell_duration(seconds)


_templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(HERE / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {
    "number": number,
    "percent": percent,
    "local": local,
    "localised": localised,
    "period": period,
    "lead": lead,
    "words": lambda name: name.replace("_", " "),
    "json": lambda value: encode(value).decode(),
    "asset": lambda name: ASSETS[name].read_text(encoding="utf-8"),
}


def render(template: str, **values: object) -> str:
    return _templates.get_template(template).render(values)


def save(path: Path, template: str, **values: object) -> None:
    """Write a page that holds its own styles and scripts, and asks nothing of any server."""
    try:
        path.write_text(render(template, saved=True, **values), encoding="utf-8")
    except OSError as error:
        raise KalmanacError(f"{path}: {error.strerror}. Choose another place for the page.") from None
