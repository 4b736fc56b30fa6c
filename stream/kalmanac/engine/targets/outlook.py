"""A run's path as records that each fit a message."""

from hashlib import blake2b
from typing import TYPE_CHECKING

from kalmanac.engine.targets.run import Run
from kalmanac.grid import moment
from kalmanac.records import Outlook, identify

if TYPE_CHECKING:
    from kalmanac.engine.series import Series

PIECE_NUMBERS = 16_384  # Under 400 kB of JSON, which leaves room for the results of every target.


def pieces(run: Run, revision: int, series: "Series") -> list[Outlook]:
    """`revision` counts changes of targets, so that going back to an earlier value is news too."""
    fan, results = run.fan()[:, : run.length].copy(), run.results()
    origin = series.grid.start(run.first)
    name = identify("outlook", series.site.name, series.name, origin, revision, blake2b(fan.data).hexdigest())
    size = PIECE_NUMBERS // len(fan)
    starts = range(0, run.length, size)
    return [
        Outlook(
            id=identify(name, piece),
            run=name,
            issued=moment(origin),
            piece=piece,
            pieces=len(starts),
            targets=results,
            flags=run.flags,
            **series.fields(run.first + start, fan[:, start : start + size]),
        )
        for piece, start in enumerate(starts)
    ]
