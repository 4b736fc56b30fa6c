"""Readings in the wire format as observations, so that they can join the tables."""

from datetime import UTC, tzinfo

import numpy as np

from kalmanac.errors import KalmanacError
from kalmanac.files.clock import localise, shift
from kalmanac.files.observations import Observations, Source
from kalmanac.files.spacing import DEFAULT_STEP, lengths_of
from kalmanac.files.stamp_columns import EARLIEST, LATEST
from kalmanac.grid import DAY
from kalmanac.records import Reading


def fold_readings(
    readings: dict[int, Reading], source: Source, step: int | None, zone: tzinfo | None
) -> list[Observations]:
    """`readings` are by line. A run of values is at `step`, or else at the step of the single readings."""
    runs: dict[tuple[str, str], list[int]] = {}
    for line, reading in readings.items():
        runs.setdefault((reading.site, reading.series), []).append(line)
    found = []
    for (site, series), numbers in runs.items():
        lines, members = np.array(numbers), [readings[line] for line in numbers]
        together = np.zeros(len(lines), np.int64)
        naive = np.array([reading.time.tzinfo is None for reading in members])
        times = np.array([int(r.time.replace(tzinfo=r.time.tzinfo or UTC).timestamp()) for r in members])
        if (far := (times < EARLIEST) | (times >= LATEST)).any():
            raise KalmanacError(f"{source.name}, line {lines[far][0]}: the year is out of range. Correct it.")
        if naive.any():
            if zone is None:
                place = f"{source.name}, line {lines[naive][0]}"
                raise KalmanacError(f"{place}: the time has no offset from UTC. Add one, or pass --timezone.")
            times[naive], _, _ = localise(times[naive], zone, together[naive])
        values = [[reading.value] if reading.values is None else reading.values for reading in members]
        single = np.array([reading.values is None for reading in members])
        lengths = np.full(len(lines), step or DEFAULT_STEP)
        if single.any():
            lengths[single] = lengths_of(times[single], together[single], step or DEFAULT_STEP)
            lengths[~single] = step or lengths[single].min()
        counts = np.array([len(run) for run in values])
        places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        times, lengths, lines = (np.repeat(array, counts) for array in (times, lengths, lines))
        starts = (
            times + places * lengths
            if lengths.max(initial=0) < DAY
            else shift(times, places * lengths, zone or UTC)
        )
        flat = np.array([value for run in values for value in run], float)
        if len(flat):
            found.append(Observations(source, site, None, series, None, starts, lengths, flat, lines))
    return found
