"""Targets, and the outlooks and rolling forecasts that agree with them."""

from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING

from kalmanac.engine.targets import long_path, outlook, watch
from kalmanac.engine.targets.book import Book
from kalmanac.engine.targets.freed_states import FreedStates
from kalmanac.engine.targets.own import OwnTargets, Subject
from kalmanac.engine.targets.run import Run
from kalmanac.engine.targets.tally import patched
from kalmanac.errors import RecordError, nearest
from kalmanac.grid import DAY, HOUR
from kalmanac.records import Outlook, Output, Target, encode, reject
from kalmanac_models.arrays import Floats
from kalmanac_models.reconcile.error_model import ErrorModel
from kalmanac_models.reconcile.rolling import Head
from kalmanac_models.state import Stateful, restore, save

if TYPE_CHECKING:
    from kalmanac.engine.series import Series

REFRESH = DAY  # The long path is forecast again at least this often, whether or not an outlook is due.
# It is also forecast again when the weather forecast is, after a rest that keeps long paths affordable.
REST, LEADS_PER_READING = 2 * HOUR, 1000
PROGRESS = 3 * HOUR  # Between looks at whether targets are being missed.
BURST = 64  # Targets between two readings that get an outlook each. The rest share the next reading's.


class Targets(Stateful):
    """A series' targets. The long path is made again when needed, and only its head is kept."""

    def __init__(self) -> None:
        self.book = Book()
        self.errors: ErrorModel | None = None
        self.freed_states = FreedStates()
        self.own: OwnTargets | None = None
        self.head: Head | None = None
        self.fresh = (0, 0)  # The first position that the head serves, and the first that it does not.
        self.weather = (0, 0)  # From when new forecasts of inputs may end that early, and those it has had.
        self.published: int | None = None  # The origin of the last outlook that went out with a forecast.
        self.revision = 0
        self.burst = 0

    def add(self, target: Target, series: "Series") -> list[Output] | None:
        """Take a target whose issue time has come. None means a repeat."""
        if not self._enter(target, series):
            return None
        self.burst += 1
        if not series.ready or self.burst > BURST:
            return []
        run = self._run(series, keep=True)
        watch.check_run(run, series)
        return [*outlook.pieces(run, self.revision, series)]

    def review(self, series: "Series") -> list[Output]:
        """Follow a reading that has just been learnt, before the forecast is made."""
        if not (self.book.entries or series.config.reconcile.own_targets):
            return []
        position, (first, stop) = series.position, self.fresh
        rested, foreseen = self.weather
        if not first <= position < stop or (position >= rested and foreseen != _foreseen(series)):
            return self._refresh(series)
        if self.head and position % series.steps(PROGRESS) == 0:
            watch.check_progress(self.book, self.head, first, series)
        return []

    def adjust(self, fan: Floats, first: int, series: "Series") -> Floats:
        """Reconcile a fan whose first column is interval `first`, the series' position."""
        count, (start, stop) = fan.shape[1], self.fresh
        rolling = count == series.setup.horizon
        if not self.book.entries:
            return fan if rolling or long_path.is_sane(fan, series) else long_path.predict(series, count)[0]
        if (
            rolling
            and self.head
            and start <= first < stop
            and series.config.reconcile.method == "conditioning"
        ):
            return self.head.adjust(fan, patched(series.past, series.grid, start, first - start))
        return self._run(series, count).fan()[:, :count].copy()

    def outlook(self, series: "Series") -> list[Outlook]:
        """The pieces of the outlook as of the latest reading. The state does not change."""
        key = (series.position, self.revision)
        if self.book.entries and series.ready and key not in self._shown:
            twin = copy(series)  # A model may remember what it was asked, so a copy of it is asked.
            twin.learner = restore(save(series.learner))
            twin.learner.site, twin.learner.history = series.site, series.history
            self._shown.clear()
            self._shown[key] = outlook.pieces(self._run(twin), self.revision, series)
        return self._shown.get(key, [])

    def reconfigure(self, series: "Series") -> None:
        """Follow a changed config. Targets and trust are kept: they are in seconds and amounts."""
        self._forget()
        self.freed_states = FreedStates()
        if self.errors and self.errors.step != series.grid.step:
            self.errors = None

    @cached_property
    def _shown(self) -> dict[tuple[int, int], list[Outlook]]:
        return {}

    def _enter(self, target: Target, series: "Series") -> bool:
        entry = self.book.put(target, series)
        if entry:
            watch.close(entry, "replaces an earlier issue", series)
            self.revision += 1
            self._forget()
        return entry is not None

    def _forget(self) -> None:
        """Have the next reading reconcile afresh, and publish an outlook beside its forecast."""
        self.head, self.fresh, self.published = None, (0, 0), None
        self._shown.clear()

    def _refresh(self, series: "Series") -> list[Output]:
        """Settle what has expired, reconcile the long path, and keep its head for the coming readings."""
        position, grid = series.position, series.grid
        for entry in self.book.settle(series):
            watch.close(entry, "has expired", series)
        outputs = self._make_own(series)
        every = series.steps(series.config.reconcile.every_seconds)
        if self.published is None or not 0 <= position - self.published < every:
            self.published = position
        # Tallies bank at a refresh, so history must outlast a few of them.
        stop = min(self.published + every, position + min(series.steps(REFRESH), series.history.keep // 4))
        if self.own:
            stop = min(stop, self.own.due)
        self.head, self.fresh, self.burst = None, (position, stop), 0
        self.weather = (stop, 0)
        self._shown.clear()
        if not self.book.entries:
            return outputs

        errors = self.errors = self.errors or ErrorModel(grid.step)
        errors.learn(position, series.past)
        cut = stop - 1 - position + series.setup.horizon
        run = self._run(series, cut, keep=True)
        errors.watch(position, run.base[0], run.sd / run.hours)
        self.head = run.head(cut)
        rest = max(series.steps(REST), run.length // LEADS_PER_READING)
        self.weather = (position + rest, _foreseen(series))
        watch.check_run(run, series)
        watch.check_progress(self.book, self.head, position, series)
        return [*outputs, *(outlook.pieces(run, self.revision, series) if self.published == position else ())]

    def _run(self, series: "Series", count: int = 0, keep: bool = False) -> Run:
        run = Run(self.book, (self.errors or ErrorModel(series.grid.step)).parts, series, count)
        if series.config.reconcile.method == "least_squares":
            self.freed_states.apply(run, series, keep)
        return run

    def _make_own(self, series: "Series") -> list[Output]:
        """Enter the site's own targets whenever one of their periods has ended."""
        site, config = series.site, series.config
        if (settings := config.reconcile.own_targets.get(series.name)) is None:
            self.own = None
            return []
        pasts = {name: site.source(name).past for name in (*site.inputs, *site.series)}
        subject = Subject(site.name, series.name, config, settings, pasts)
        if self.own is None or self.own.terms != subject.terms:
            self.own = OwnTargets(subject, max(series.first, series.position - series.history.keep))
        ended, rejected = self.own.advance(subject, series.position), list[Output]()
        if ended and (
            unknown := [name for name in (*settings.drivers, *settings.sectors) if name not in pasts]
        ):
            reason = (
                f"`own_targets` names {unknown[0]!r}, which has no readings. {nearest(unknown[0], pasts)}"
            )
            return [reject(encode([site.name, series.name, site.clock]), reason)]
        for target in self.own.make(subject, series.position) if ended else ():
            try:
                self._enter(target, series)
            except RecordError as error:
                rejected.append(reject(target, str(error)))
        return rejected


def _foreseen(series: "Series") -> int:
    """A number that changes whenever the forecast of an input comes to reach further."""
    return sum(source.last_expected or 0 for source in series.site.inputs.values())
