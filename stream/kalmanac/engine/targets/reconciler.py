"""When a series is reconciled with its targets, and what is kept in between."""

from functools import cached_property

from kalmanac.engine.learner import Learner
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

REFRESH = DAY  # The long path is forecast again at least this often, whether or not an outlook is due.
# It is also forecast again when the weather forecast is, after a rest that keeps long paths affordable.
REST, LEADS_PER_READING = 2 * HOUR, 1000
PROGRESS = 3 * HOUR  # Between looks at whether targets are being missed.
BURST = 64  # Targets between two readings that get an outlook each. The rest share the next reading's.


class Reconciler(Stateful):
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

    def add(self, target: Target, learner: Learner) -> list[Output] | None:
        """Take a target whose issue time has come. None means a repeat."""
        if not self._enter(target, learner):
            return None
        self.burst += 1
        if not learner.ready or self.burst > BURST:
            return []
        run = self._run(learner, keep=True)
        watch.check_run(run, learner)
        return [*outlook.pieces(run, self.revision, learner)]

    def review(self, learner: Learner) -> list[Output]:
        """Follow a reading that has just been learnt, before the forecast is made."""
        if not (self.book.entries or learner.config.reconcile.own_targets) or learner.failed_at is not None:
            return []
        position, (first, stop) = learner.position, self.fresh
        rested, foreseen = self.weather
        if not first <= position < stop or (position >= rested and foreseen != _foreseen(learner)):
            return self._refresh(learner)
        if self.head and position % learner.steps(PROGRESS) == 0:
            watch.check_progress(self.book, self.head, first, learner)
        return []

    def adjust(self, fan: Floats, learner: Learner) -> Floats:
        """Reconcile a fan that starts at the next interval. A stand-in for a failed model is left alone."""
        if learner.failed_at is not None:
            return fan
        first, count, (start, stop) = learner.position, fan.shape[1], self.fresh
        rolling = count == learner.setup.horizon
        if not self.book.entries:
            return fan if rolling or long_path.is_sane(fan, learner) else long_path.predict(learner, count)[0]
        if (
            rolling
            and self.head
            and start <= first < stop
            and learner.config.reconcile.method == "conditioning"
        ):
            return self.head.adjust(fan, patched(learner.history.span, learner.grid, start, first - start))
        return self._run(learner, count).fan()[:, :count].copy()

    def outlook(self, learner: Learner) -> list[Outlook]:
        """The pieces of the outlook as of the latest reading. The state does not change."""
        key = (learner.position, self.revision)
        if self.book.entries and learner.ready and key not in self._shown:
            twin = restore(save(learner))  # A model may remember what it was asked, so a copy of it is asked.
            twin.context = learner.context
            self._shown.clear()
            self._shown[key] = outlook.pieces(self._run(twin), self.revision, learner)
        return self._shown.get(key, [])

    def reconfigure(self, learner: Learner) -> None:
        """Follow a changed config. Targets and trust are kept: they are in seconds and amounts."""
        self._forget()
        self.freed_states = FreedStates()
        if self.errors and self.errors.step != learner.grid.step:
            self.errors = None

    @cached_property
    def _shown(self) -> dict[tuple[int, int], list[Outlook]]:
        return {}

    def _enter(self, target: Target, learner: Learner) -> bool:
        entry = self.book.put(target, learner)
        if entry:
            watch.close(entry, "replaces an earlier issue", learner)
            self.revision += 1
            self._forget()
        return entry is not None

    def _forget(self) -> None:
        """Have the next reading reconcile afresh, and publish an outlook beside its forecast."""
        self.head, self.fresh, self.published = None, (0, 0), None
        self._shown.clear()

    def _refresh(self, learner: Learner) -> list[Output]:
        """Settle what has expired, reconcile the long path, and keep its head for the coming readings."""
        position, grid = learner.position, learner.grid
        for entry in self.book.settle(learner):
            watch.close(entry, "has expired", learner)
        outputs = self._make_own(learner)
        every = learner.steps(learner.config.reconcile.every_seconds)
        if self.published is None or not 0 <= position - self.published < every:
            self.published = position
        # Tallies bank at a refresh, so history must outlast a few of them.
        stop = min(self.published + every, position + min(learner.steps(REFRESH), learner.history.keep // 4))
        if self.own:
            stop = min(stop, self.own.due)
        self.head, self.fresh, self.burst = None, (position, stop), 0
        self.weather = (stop, 0)
        self._shown.clear()
        if not self.book.entries:
            return outputs

        errors = self.errors = self.errors or ErrorModel(grid.step)
        errors.learn(position, learner.history.span)
        cut = stop - 1 - position + learner.setup.horizon
        run = self._run(learner, cut, keep=True)
        errors.watch(position, run.base[0], run.sd / run.hours)
        self.head = run.head(cut)
        rest = max(learner.steps(REST), run.length // LEADS_PER_READING)
        self.weather = (position + rest, _foreseen(learner))
        watch.check_run(run, learner)
        watch.check_progress(self.book, self.head, position, learner)
        return [
            *outputs,
            *(outlook.pieces(run, self.revision, learner) if self.published == position else ()),
        ]

    def _run(self, learner: Learner, count: int = 0, keep: bool = False) -> Run:
        run = Run(self.book, (self.errors or ErrorModel(learner.grid.step)).parts, learner, count)
        if learner.config.reconcile.method == "least_squares":
            self.freed_states.apply(run, learner, keep)
        return run

    def _make_own(self, learner: Learner) -> list[Output]:
        """Enter the site's own targets whenever one of their periods has ended."""
        context, config = learner.context, learner.config
        if (settings := config.reconcile.own_targets.get(learner.name)) is None:
            self.own = None
            return []
        pasts = {name: context.source(name).past for name in (*context.inputs, *context.series)}
        subject = Subject(context.site, learner.name, config, settings, pasts)
        if self.own is None or self.own.terms != subject.terms:
            self.own = OwnTargets(subject, max(learner.first, learner.position - learner.history.keep))
        ended, rejected = self.own.advance(subject, learner.position), list[Output]()
        unknown = next((name for name in (*settings.drivers, *settings.sectors) if name not in pasts), None)
        if ended and unknown is not None:
            reason = f"`own_targets` names {unknown!r}, which has no readings. {nearest(unknown, pasts)}"
            return [reject(encode([context.site, learner.name, context.clock]), reason)]
        for target in self.own.make(subject, learner.position) if ended else ():
            try:
                self._enter(target, learner)
            except RecordError as error:
                rejected.append(reject(target, str(error)))
        return rejected


def _foreseen(learner: Learner) -> int:
    """A number that changes whenever the forecast of an input comes to reach further."""
    return sum(source.last_expected or 0 for source in learner.context.inputs.values())
