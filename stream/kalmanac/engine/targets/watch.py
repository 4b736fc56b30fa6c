"""Alerts about targets: wildly off, in conflict, or being missed."""

import math

import numpy as np

from kalmanac.engine.learner import Learner
from kalmanac.engine.targets.book import Book, Entry, level
from kalmanac.engine.targets.run import Run
from kalmanac.engine.targets.tally import edges, patched
from kalmanac.records import AlertKind
from kalmanac_models.reconcile.conditioning import CONTRADICTED, USED, rivals
from kalmanac_models.reconcile.rolling import Head

IMPLAUSIBLE: AlertKind = "target_implausible"
CONFLICT: AlertKind = "target_conflict"
MISSED: AlertKind = "target_missed"
MISSED_SDS = 3.0  # Of the target's stated error and the forecast's own, together.
RECOVERED = 0.5  # Share of the limit under which a missed target is on course again, so that it cannot flap.
EARLIEST = 0.1  # Share of a period before which only the forecast, not delivery, would speak against it.
MOST_NAMED = 12


def check_run(run: Run, learner: Learner) -> None:
    """Note on each entry how it fared, and tell of those that were set aside."""
    exact = np.flatnonzero((run.noise == 0) & (run.fates == USED))
    for row, (entry, heeded) in enumerate(zip(run.entries, run.heeded.tolist(), strict=True)):
        entry.implausible = bool(run.implausible[row])
        entry.heading = (float(run.before[row]), float(run.spread[row]))
        others = []
        if not (heeded or entry.implausible or run.noise[row]):
            others = [run.entries[other] for other in rivals(run.errors, exact, row)]
        if heeded:
            _resolve(learner, entry, (IMPLAUSIBLE, CONFLICT), "counts again")
        elif others or run.fates[row] == CONTRADICTED:
            named = "; ".join(map(str, others[:MOST_NAMED]))
            named += f"; and {len(others) - MOST_NAMED} more" if len(others) > MOST_NAMED else ""
            _fire(learner, entry, CONFLICT, f"is set aside, because it cannot hold together with {named}")
        else:
            cause = "Check its units" if entry.implausible else "Too little time is left to make that up"
            expected = run.before[row] / entry.unit
            _fire(
                learner, entry, IMPLAUSIBLE, f"is set aside, because the forecast is {expected:.7g}. {cause}"
            )


def check_progress(book: Book, head: Head, first: int, learner: Learner) -> None:
    """Tell of periods under way that are heading well off target. `head` starts at interval `first`."""
    grid, elapsed = learner.grid, learner.position - first
    times = edges(grid, first, elapsed)
    under_way = [entry for entry in book.entries.values() if entry.tally.start < times[-1] < entry.tally.end]
    if not under_way:
        return
    values = patched(learner.history.span, grid, first, elapsed)
    surprises = values * head.hours[:elapsed] - head.mean[:elapsed]
    surprise, usual = np.append(0.0, np.nancumsum(surprises)), level(learner)
    for entry in under_way:
        if entry.heading is None or entry.implausible:
            continue
        start, end, now = entry.tally.start, entry.tally.end, times[-1]
        since, gone = max(start, times[0]), (now - start) / (end - start)
        lately = surprise[-1] - np.interp(since, times, surprise)
        heading, (amount, sd), size = entry.heading[0] + lately, entry.stated, entry.size(usual)
        spread = entry.heading[1] * math.sqrt((end - now) / (end - since))
        limit = max(learner.config.reconcile.tolerance * size, MISSED_SDS * math.hypot(spread, sd or 0.0))
        gap = heading - amount
        if abs(gap) > limit and gone >= EARLIEST:
            side = "above" if gap > 0 else "below"
            news = f"with {gone:.0%} of the period gone, it is heading for {heading / entry.unit:.7g}"
            _fire(learner, entry, MISSED, f"is being missed: {news}, {abs(gap) / size:.1%} {side}")
        elif abs(gap) <= RECOVERED * limit:
            _resolve(learner, entry, (MISSED,), "is on course again")


def close(entry: Entry, news: str, learner: Learner) -> None:
    """Resolve every alert about a target that has gone."""
    _resolve(learner, entry, (IMPLAUSIBLE, CONFLICT, MISSED), news)


def _fire(learner: Learner, entry: Entry, kind: AlertKind, news: str) -> None:
    learner.alert(kind, True, f"For {learner.name}, {entry} {news}.", entry.key)


def _resolve(learner: Learner, entry: Entry, kinds: tuple[AlertKind, ...], news: str) -> None:
    for kind in kinds:
        if learner.context.alerts.is_firing(learner.name, kind, entry.key):
            learner.alert(kind, False, f"For {learner.name}, {entry} {news}.", entry.key)
