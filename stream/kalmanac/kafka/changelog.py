"""Sites' snapshots and journals as the records of a compacted topic.

Each call to the store is one *write*, cut into parts that fit a message and valid only once it is whole.
No key is ever used twice, so a worker that has lost its partition without knowing cannot overwrite what
the new owner wrote. A site is its latest whole snapshot and the journal writes that follow it.

Once a site runs, only its keys are kept in memory. If someone else then writes to its partition, the
partition is read again from the start at the next rebalance.
"""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import cramjam
import msgspec

from kalmanac.errors import KalmanacError
from kalmanac.kafka.messages import Message
from kalmanac.kafka.topics import home

PART_BYTES = 900_000  # Under the 1 MB that a broker takes by default.
# Serials of a partition's new owner start this far beyond any that its last owner can still reach.
SERIAL_LEAP = 2**32
RELEASED = b""  # Stands for a part that only the broker still has.

FIRST, SNAPSHOT, JOURNAL = "first", "snapshot", "journal"  # `first`: a snapshot that replaces none.


class Key(NamedTuple):
    site: str
    serial: int  # Orders a partition's writes.
    kind: str
    part: int
    parts: int


@dataclass
class Partition:
    sites: dict[str, dict[Key, bytes]] = field(default_factory=dict)
    offset: int = -1  # Every record up to this one is reflected in `sites`.
    serial: int = 0
    running: bool = False  # Some of its parts are released, so nothing that is read can be added to them.
    unknown: int | None = None  # The offset of a record that made no sense.


class Changelog:
    """The engine's `Store`, for the partitions that one process holds. It does no I/O of its own."""

    def __init__(self, topic: str, partitions: int) -> None:
        self.topic = topic
        self.partitions = partitions
        self.held: dict[int, Partition] = {}
        self._stale: set[str] = set()
        self._writes: list[Message] = []
        self._deletions: list[Message] = []

    # What the engine calls.

    def sites(self) -> list[str]:
        return sorted(
            site for held in self.held.values() for site, parts in held.sites.items() if _exists(parts)
        )

    def load(self, site: str) -> tuple[bytes, list[bytes]] | None:
        parts = next((held.sites[site] for held in self.held.values() if site in held.sites), {})
        if not _exists(parts):
            return None
        writes = _whole_writes(parts)
        snapshot = max((key for key in writes if key.kind != JOURNAL), default=None)
        if snapshot is None:
            raise self._damage(site)
        journal = [b"".join(writes[key]) for key in writes if key > snapshot]
        try:
            entries = [entry for data in journal for entry in msgspec.msgpack.decode(data, type=list[bytes])]
            return bytes(cramjam.zstd.decompress(b"".join(writes[snapshot]))), entries
        except (ValueError, cramjam.DecompressionError):
            raise self._damage(site) from None

    def append(self, site: str, entries: Sequence[bytes]) -> None:
        self._write(site, JOURNAL, msgspec.msgpack.encode(entries))

    def replace(self, site: str, snapshot: bytes) -> None:
        number = home(site, self.partitions)
        old = self.held[number].sites.pop(site, {})
        kind = SNAPSHOT if _exists(old) else FIRST
        self._write(site, kind, bytes(cramjam.zstd.compress(snapshot, level=1)))
        self._deletions += [Message(self.topic, msgspec.json.encode(key), None, number) for key in old]

    # What a driver calls.

    def hold(self, ends: Mapping[int, int]) -> None:
        """Keep these partitions, whose next offsets are given, and forget any others."""
        before, self.held = self.held, {number: Partition() for number in ends}
        for number, partition in before.items():
            if number in ends and not (partition.running and ends[number] > partition.offset + 1):
                self.held[number] = partition
            else:
                self._stale.update(partition.sites)

    def holds(self, site: str) -> bool:
        return home(site, self.partitions) in self.held

    def restore(self, number: int, offset: int, raw_key: bytes | None, value: bytes | None) -> None:
        """Take in one record that was read from the topic."""
        partition = self.held[number]
        if partition.running:
            return  # A former owner's last words. `offset` stays, so the next `hold` notices them.
        partition.offset = offset
        try:
            key = msgspec.json.decode(raw_key or b"", type=Key)
        except ValueError:
            key = None
        if key is None or key.kind not in (FIRST, SNAPSHOT, JOURNAL):
            partition.unknown = offset  # Faust swallows whatever is raised here.
            return
        partition.serial = max(partition.serial, key.serial)
        self._stale.add(key.site)
        if value is None:
            partition.sites.get(key.site, {}).pop(key, None)
        else:
            partition.sites.setdefault(key.site, {})[key] = value

    def check(self) -> None:
        """Refuse partitions that were not wholly understood."""
        for number, partition in self.held.items():
            if partition.unknown is not None:
                raise KalmanacError(
                    f"{self.topic}, partition {number}, offset {partition.unknown}: this is not state that "
                    "this release knows. Upgrade kalmanac."
                )

    def take_over(self) -> None:
        """Get ready to write, once the partitions are read."""
        self.check()
        for number, partition in self.held.items():
            if any(home(site, self.partitions) != number for site in partition.sites):
                raise KalmanacError(
                    f"{self.topic}: sites were stored when it had fewer partitions. Export them with "
                    "`kalmanac state export`, and import them under a new kafka.prefix."
                )
            partition.serial = max(partition.serial + SERIAL_LEAP, time.time_ns())

    def release(self, site: str) -> None:
        """Free the stored bytes of a site that now lives in memory. It cannot be loaded again."""
        partition = self.held[home(site, self.partitions)]
        partition.running = True
        partition.sites[site] = dict.fromkeys(partition.sites[site], RELEASED)

    def stale(self) -> set[str]:
        """The sites that were lost, or changed by someone else, since the last call."""
        stale, self._stale = self._stale, set()
        return stale

    def changes(self) -> tuple[list[Message], list[Message]]:
        """What to send: the writes and, only once those are acknowledged, the deletions."""
        changes, self._writes, self._deletions = (self._writes, self._deletions), [], []
        return changes

    def written(self, number: int, offset: int) -> None:
        """Note where a change landed, so that it need not be read back after a rebalance."""
        partition = self.held[number]
        if offset == partition.offset + 1:
            partition.offset = offset

    def _write(self, site: str, kind: str, data: bytes) -> None:
        number = home(site, self.partitions)
        partition = self.held[number]
        partition.serial += 1
        partition.running = True
        starts = range(0, len(data), PART_BYTES)
        for part, start in enumerate(starts):
            key = Key(site, partition.serial, kind, part, len(starts))
            partition.sites.setdefault(site, {})[key] = RELEASED
            value = data[start : start + PART_BYTES]
            self._writes.append(Message(self.topic, msgspec.json.encode(key), value, number))

    def _damage(self, site: str) -> KalmanacError:
        return KalmanacError(
            f"{self.topic}: the state of site {site!r} is damaged. Import an earlier export of it with "
            "`kalmanac state import`, or start under a new kafka.prefix and publish the history again."
        )


def _exists(parts: dict[Key, bytes]) -> bool:
    """A crash can leave part of a new site's first snapshot. That site's records are simply read again."""
    return any(key.kind != FIRST for key in parts) or bool(_whole_writes(parts))


def _whole_writes(parts: dict[Key, bytes]) -> dict[Key, list[bytes]]:
    """The parts of each write that has them all, oldest write first."""
    writes: defaultdict[Key, list[bytes]] = defaultdict(list)
    for key in sorted(parts):
        writes[key._replace(part=0)].append(parts[key])
    return {key: found for key, found in writes.items() if len(found) == key.parts}
