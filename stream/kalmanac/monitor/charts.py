"""The parts of a Plotly figure, in the page's style. Plotly reads text as markup, so give it no user's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kalmanac_models.arrays import Floats

Figure = dict[str, Any]
Trace = dict[str, Any]

ACTUAL, FORECAST, TARGET, MUTED = "#e3e9f1", "#4db2ff", "#c792ff", "#8d9bad"
CARD, RAISED, GRID = "#131a24", "#1b2532", "#243040"  # As in page.css.
BAND = "rgba(77, 178, 255, 0.16)"  # Bands overlap, so the inner ones come out darker.
MOST_BANDS = 3
DIGITS = 5  # Finer than a pixel, and a third of the text of a whole float.


def figure(
    traces: list[Trace], x: Mapping[str, Any], y: Mapping[str, Any] | None = None, **layout: Any
) -> Figure:
    axis = {"gridcolor": GRID, "zerolinecolor": MUTED, "automargin": True, "fixedrange": True}
    return {
        "data": traces,
        "layout": {
            "paper_bgcolor": "transparent",
            "plot_bgcolor": CARD,
            "font": {"family": "Inter, system-ui, sans-serif", "size": 11, "color": MUTED},
            "margin": {"l": 52, "r": 4, "t": 24, "b": 8},
            "legend": {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"},
            "showlegend": True,
            "hovermode": "x unified",
            "hoverlabel": {"bgcolor": RAISED, "bordercolor": GRID, "font": {"color": ACTUAL}},
            "xaxis": axis | {"zeroline": False, "spikethickness": 1, "spikecolor": MUTED, **x},
            "yaxis": axis
            | {"tickformat": ",~r", "hoverformat": ",.5~r", "nticks": 6, "ticklabelstandoff": 6, **(y or {})},
            **layout,
        },
    }


def line(name: str, x: Sequence[Any], y: Floats, colour: str, width: float = 1.8, **style: Any) -> Trace:
    """A line with a break at each NaN."""
    values = [float(f"{value:.{DIGITS}g}") for value in y.tolist()]
    return {
        "name": name,
        "x": x,
        "y": values,
        "mode": "lines",
        "line": {"color": colour, "width": width, **style},
    }


def bands(x: Sequence[Any], quantiles: Mapping[str, Floats]) -> list[Trace]:
    """Shading between pairs of quantiles, from the outside in. Only the outermost is named and hovered."""
    levels = list(quantiles)
    pairs = len(levels) // 2
    traces = []
    for depth in np.unique(np.linspace(0, pairs - 1, MOST_BANDS).round().astype(int)):
        low, high = levels[depth], levels[-1 - depth]
        quiet = {"showlegend": False} | ({"hoverinfo": "skip"} if depth else {})
        lower, upper = (
            line(f"{100 * float(at):g}%", x, quantiles[at], BAND, 0) | quiet for at in (low, high)
        )
        upper |= {"fill": "tonexty", "fillcolor": BAND}
        if not depth:
            hover = f"{upper['name']} : %{{y}}<extra></extra>"
            upper |= {
                "name": f"{100 * float(low):g}–{upper['name']}",
                "showlegend": True,
                "hovertemplate": hover,
            }
        traces += [lower, upper]
    return traces


def rule(x: object) -> dict[str, Any]:
    """An upright line, for `shapes`."""
    style = {"color": MUTED, "width": 1, "dash": "dot"}
    return {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": style}
