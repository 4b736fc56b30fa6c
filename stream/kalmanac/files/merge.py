"""The observations of all files, as one table for each site."""

from collections import defaultdict
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from kalmanac.errors import KalmanacError
from kalmanac.files.cells import Ints, quote
from kalmanac.files.dataset import Table
from kalmanac.files.layout import MAIN_SERIES
from kalmanac.files.limits import check_shape
from kalmanac.files.observations import Observations
from kalmanac.files.options import ReadOptions
from kalmanac.files.resample import average, find_anchor, indices, spread, starts_of, usual_step
from kalmanac.grid import DAY, MINUTE, Grid, moment, spell_duration, stamp
from kalmanac.records import Reading
from kalmanac_models.arrays import Floats

CLASHING = 0.25  # Where more of one file's times than this have two values, they are no corrections.


def by_site(runs: list[Observations], default: str | None) -> dict[str | None, list[Observations]]:
    """Give each run a site. Regions are sites if a series has several, and are else all one place."""
    named = list(dict.fromkeys(run.site for run in runs if run.site))
    places = defaultdict(set)
    for run in runs:
        if place := run.site or run.region:
            places[run.series].add(place)
    apart = len(named) > 1 or any(len(labels) > 1 for labels in places.values())
    regions = [run.region for run in sorted(runs, key=lambda run: order(run.series)) if run.region]
    home = default or (None if apart else next(iter(named + regions), None))
    sites = defaultdict(list)
    for run in runs:
        sites[run.site or (apart and run.region) or home].append(run)
    return dict(sites)


def order(series: str) -> tuple[int, str]:
    return (*MAIN_SERIES, series).index(series), series


def publisher_zone(runs: list[Observations]) -> str | None:
    """That of the main series, as the weather may come from elsewhere."""
    zones = (run.source.timezone for run in sorted(runs, key=lambda run: order(run.series)))
    return next(filter(None, zones), None)


class Merger:
    """Puts the runs of one site on its grid, which is that of its main series unless a step is given."""

    def __init__(self, runs: list[Observations], options: ReadOptions, notes: list[str]) -> None:
        self.runs, self.notes = runs, notes
        self.timezone = publisher_zone(runs)
        zone = ZoneInfo(options.timezone or self.timezone or "UTC")
        observed = [run for run in runs if run.issued is None] or runs
        valued = [run for run in observed if not np.isnan(run.values).all()] or observed
        main = min((run.series for run in valued), key=lambda series: order(series)[0])
        starts, lengths = (
            np.concatenate(arrays)
            for arrays in zip(
                *((run.starts, run.lengths) for run in valued if run.series == main), strict=True
            )
        )
        step = options.step or usual_step(lengths)
        Grid(step, zone)  # Refuses a step that is not supported.
        self.anchor: datetime = find_anchor(starts[lengths == step], step, zone)
        self.grid = Grid(step, zone, self.anchor)

    def table(self) -> Table | None:
        series = defaultdict(list)
        for run in self.runs:
            if run.issued is None:
                series[run.series].append(run)
        if not series:
            return None
        placed = {name: self._place(series[name]) for name in sorted(series, key=order)}
        intervals = np.unique(np.concatenate([where for where, _ in placed.values()]))
        check_shape("the files together", len(intervals), len(placed))
        columns = {name: np.full(len(intervals), np.nan) for name in placed}
        for name, (where, values) in placed.items():
            columns[name][np.searchsorted(intervals, where)] = values
        return Table(starts_of(self.grid, intervals), columns, self.grid.step, self.anchor, self.timezone)

    def forecasts(self, site: str) -> list[Reading]:
        issues = defaultdict(list)
        for run in self.runs:
            if run.issued is not None:
                issues[run.issued, run.series].append(run)
        readings = []
        for (issued, series), runs in sorted(issues.items()):
            where, values = self._place(runs)
            known = ~np.isnan(values)
            pairs = zip(starts_of(self.grid, where[known]).tolist(), values[known].tolist(), strict=True)
            readings += [
                Reading(site, series, moment(time), value, issued=moment(issued)) for time, value in pairs
            ]
        return readings

    def _place(self, runs: list[Observations]) -> tuple[Ints, Floats]:
        """One series on the grid. Where rows of several lengths overlap, those nearest the step win."""
        step = self.grid.step
        lengths = {int(length) for run in runs for length in np.unique(run.lengths)}
        ranked = sorted(lengths, key=lambda length: (length <= step, -abs(length - step)))
        parts = [self._resample(runs, length) for length in ranked]
        where, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        kept = _last_known(where, values)
        return where[kept], values[kept]

    def _resample(self, runs: list[Observations], length: int) -> tuple[Ints, Floats]:
        starts, values = self._without_repeats(runs, length)
        series, step = runs[0].series, self.grid.step
        change = f"{quote(series)}: values for {spell_duration(length)} are"
        if length > step:
            # Halfway to the next reading is as far as a line can go without looking past its interval.
            foreseen = length == 2 * step or runs[0].issued is not None
            smooth = series == "temperature" and length < DAY and foreseen
            self.notes.append(
                f"{change} {'interpolated to' if smooth else 'repeated every'} {spell_duration(step)}."
            )
            return spread(self.grid, starts, length, values, smooth)
        where, means, withheld = average(self.grid, starts, length, values)
        if length < step:
            gaps = f" Intervals with too few are gaps: {withheld:,}." if withheld else ""
            self.notes.append(f"{change} averaged to {spell_duration(step)}.{gaps}")
        elif (
            off := np.abs(starts_of(self.grid, indices(self.grid, starts + length // 2)) - starts) >= MINUTE
        ).any():
            self.notes.append(
                f"{quote(series)}: times between the starts of intervals count for the nearest: "
                f"{off.sum():,}, the first at {stamp(int(starts[off][0]))}."
            )
        return where, means

    def _without_repeats(self, runs: list[Observations], length: int) -> tuple[Ints, Floats]:
        """The rows of one length, in order of time. Of several for one time, the last with a value wins."""
        chosen = np.concatenate([run.lengths for run in runs]) == length
        owners = np.repeat(np.arange(len(runs)), [len(run.starts) for run in runs])[chosen]
        starts, values, lines = (
            np.concatenate([getattr(run, field) for run in runs])[chosen]
            for field in ("starts", "values", "lines")
        )
        kept = _last_known(starts, values)
        if len(kept) < len(starts):
            winners = kept[np.searchsorted(starts[kept], starts)]
            differing = np.flatnonzero((values != values[winners]) & ~np.isnan(values))
            files = np.array(
                [-1 - place if run.source.corrects else run.source.file for place, run in enumerate(runs)]
            )[owners]
            clashes = differing[(files[differing] == files[winners[differing]]) & (files[differing] >= 0)]
            if len(differing):
                row = (clashes if len(clashes) else differing)[0]
                one, other = (
                    f"{runs[owners[at]].source.name}, line {lines[at]}" for at in (row, winners[row])
                )
                what = f"{quote(runs[0].series)} at {stamp(int(starts[row]))}"
                clash = f"{one}: {what} has another value in {other}."
                if len(clashes) > max(1, CLASHING * len(np.unique(starts[files == files[row]]))):
                    raise KalmanacError(
                        f"{clash} So have {len(clashes) - 1:,} more. Name what tells them apart: --column "
                        "site=HEADER, --column series=HEADER, --column issued=HEADER or --sheet."
                    )
                self.notes.append(f"{clash} The later one is used. Values replaced: {len(differing):,}.")
            if same := len(starts) - len(kept) - len(differing):
                self.notes.append(f"rows that repeat a time and add nothing: {same:,}.")
        return starts[kept], values[kept]


def _last_known(keys: Ints, values: Floats) -> Ints:
    """For each key, in order, its last row with a value, or else its last row."""
    rows = np.lexsort((~np.isnan(values), keys))
    return rows[np.diff(keys[rows], append=np.iinfo(np.int64).max // 2) != 0]
