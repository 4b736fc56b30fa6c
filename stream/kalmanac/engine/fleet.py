"""Many sites and their store: all that the embedded runner and the Kafka worker have in common."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from zlib import crc32

from kalmanac.config import Config
from kalmanac.engine import checks, snapshots
from kalmanac.engine.reconfigure import reconfigure
from kalmanac.engine.site import Site
from kalmanac.engine.snapshots import Mark
from kalmanac.engine.store import Store
from kalmanac.errors import RecordError, nearest
from kalmanac.grid import moment
from kalmanac.limits import MAX_SITE_CHARACTERS
from kalmanac.records import Output, Record, Rejected, Tick, reject


class Fleet:
    """Applies records to their sites. Deliver the outputs before `commit`, and none can be lost."""

    def __init__(self, config: Config, store: Store | None = None) -> None:
        self.config = config
        self.store = store
        self.sites: dict[str, Site] = {}
        self.lock = threading.RLock()  # Hold it to read the sites from another thread.
        self.outcomes = Counter[str]({"accepted": 0, "repeat": 0, "rejected": 0})
        self.outputs = Counter[type[Output]]()
        self.on_applied: Callable[[float], None] | None = None  # Given the seconds that a record took.
        self._unsaved: dict[str, list[tuple[Record, Mark | None]]] = {}
        self._journal_length: dict[str, int] = {}  # Absent while a site has no current snapshot.

    def apply(self, record: Record | Rejected, mark: Mark | None = None) -> list[Output]:
        """Apply a record once: one whose mark is not past the site's last from that source is a repeat."""
        started = time.perf_counter()
        with self.lock:
            outputs = self._route(record, mark)
            outcome = "repeat" if outputs is None else "accepted"
            for output in outputs or ():
                self.outputs[type(output)] += 1
                if type(output) is Rejected:
                    outcome = "rejected"
            if type(record) is not Tick:
                self.outcomes[outcome] += 1
        if self.on_applied:
            self.on_applied(time.perf_counter() - started)
        return outputs or []

    def tick(self, now: int, sites: Iterable[str] | None = None) -> list[Output]:
        """Tell the time, in seconds since 1970, to those loaded sites (or all) for which it matters."""
        names = list(self.sites) if sites is None else [name for name in sites if name in self.sites]
        due = [name for name in names if self.sites[name].is_due(now)]
        return [output for name in due for output in self.apply(Tick(name, moment(now)))]

    def commit(self) -> None:
        """Hand the store what has changed: journal entries, or a snapshot once the journal is long."""
        if self.store is None:
            return
        for name, entries in self._unsaved.items():
            length = self._journal_length.get(name, self.config.snapshot_every) + len(entries)
            if length < self._longest_journal(name):
                self.store.append(name, [snapshots.pack_entry(*entry) for entry in entries])
            else:
                with self.lock:
                    self.store.replace(name, snapshots.pack_site(self.sites[name]))
                length = 0
            self._journal_length[name] = length
        self._unsaved.clear()

    def _longest_journal(self, name: str) -> float:
        """From half of `snapshot_every` to all of it, so that sites do not all snapshot in one burst."""
        return self.config.snapshot_every * (1 - crc32(name.encode()) / 2**33)

    def recover(self, name: str) -> Site | None:
        """A site from memory or else from the store, under today's config. None if there is none."""
        if name in self.sites or self.store is None or (stored := self.store.load(name)) is None:
            return self.sites.get(name)
        site = restore(name, *stored)
        self._journal_length[name] = len(stored[1])
        if site.config != self.config.site(name):
            reconfigure(site, self.config.site(name))
            del self._journal_length[name]  # The journal applies under the old config only.
        with self.lock:
            self.sites[name] = site
        return site

    def drop(self, names: Iterable[str]) -> None:
        """Forget sites, and whatever they have not committed."""
        with self.lock:
            for name in list(names):
                for table in (self.sites, self._unsaved, self._journal_length):
                    table.pop(name, None)

    def _route(self, record: Record | Rejected, mark: Mark | None) -> list[Output] | None:
        if isinstance(record, Rejected):
            return [record]
        name = record.site
        try:
            site = self.sites.get(name) or self.recover(name) or self._create(name)
        except RecordError as error:
            return [reject(record, str(error))]
        if _is_applied(site, mark):
            return None
        outputs = _apply(site, record, mark)
        if name not in self.sites:
            if not (site.series or site.context.inputs or site.waiting.queue):
                return outputs  # A bad record does not use up a place.
            self.sites[name] = site
        if self.store is not None:
            self._unsaved.setdefault(name, []).append((record, mark))
        return outputs

    def _create(self, name: str) -> Site:
        checks.check_name("site", name, MAX_SITE_CHARACTERS)
        config = self.config
        if name not in config.sites:
            if config.unknown_sites == "reject":
                raise RecordError(f"the config has no site {name!r}. {nearest(name, config.sites)}")
            if len(self.sites) >= config.max_sites:
                raise RecordError(
                    f"there are {len(self.sites)} sites already. Raise `max_sites`, or add workers."
                )
        return Site(name, config.site(name))


def restore(name: str, snapshot: bytes, journal: list[bytes]) -> Site:
    """A site as it was stored, under the config that it was stored with."""
    site = snapshots.unpack_site(snapshot, f"site {name!r}")
    for entry in journal:
        record, mark = snapshots.unpack_entry(entry, f"the journal of site {name!r}")
        if not _is_applied(site, mark):  # Two workers that both think they own a site may both journal it.
            _apply(site, record, mark)
    return site


def _is_applied(site: Site, mark: Mark | None) -> bool:
    return mark is not None and mark[1] <= site.marks.get(mark[0], -1)


def _apply(site: Site, record: Record, mark: Mark | None) -> list[Output] | None:
    if mark:
        site.marks[mark[0]] = mark[1]
    return site.offer(record)
