"""Merging the input partitions by time, so that a backlog of demand is learnt with its weather.

The earliest record at the head of any partition picks the site, as in Kafka Streams. That site's earliest
record goes next, so the merge is right even where sites were published one after another. A site's records
from one partition always keep their order: that is what lets one offset say which have been applied.
"""

from collections import OrderedDict, deque
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import islice
from operator import attrgetter
from typing import Generic, TypeVar

from kalmanac.engine.order import AT_ONCE
from kalmanac.grid import DAY

T = TypeVar("T")
P = TypeVar("P", bound=Hashable)

LOOKAHEAD_BYTES = 8 * 2**20  # Per partition: about 7,000 readings.
OVERHEAD_BYTES = 1024  # What a record costs in memory beyond its text.
# A few records stamped this far ahead of the one behind them must not hold back the rest of their topic.
OUTLIER_SECONDS = 30 * DAY
OUTLIER_RUN = 8


@dataclass(slots=True)
class Entry(Generic[T]):
    site: str
    order: tuple[int, int]  # Seconds, and a rank that breaks ties.
    offset: int
    size: int
    item: T


@dataclass(eq=False)
class Lane(Generic[T]):
    """One partition of one topic."""

    read: int  # The next offset to fetch.
    end: int = 0  # The broker's end offset, when last asked.
    due: int = 0  # Records before this offset have waited long enough for the other topics.
    size: int = 0
    waiting: OrderedDict[int, Entry[T]] = field(default_factory=OrderedDict)

    @property
    def done(self) -> int:
        """Every record before this offset has left the merge."""
        return next(iter(self.waiting), self.read)

    @property
    def lag(self) -> int:
        return len(self.waiting) + max(0, self.end - self.read)

    def wants(self, size: int) -> bool:
        return self.read < self.end and self.size < size


class Merge(Generic[P, T]):
    def __init__(self, starts: dict[P, int]) -> None:
        self.lanes: dict[P, Lane[T]] = {partition: Lane(start) for partition, start in starts.items()}
        self._sites: dict[str, dict[Lane[T], deque[Entry[T]]]] = {}

    def wanted(self) -> dict[P, int]:
        """Where to fetch from, for each partition that has unread records and room for them."""
        return {partition: lane.read for partition, lane in self.lanes.items() if lane.wants(LOOKAHEAD_BYTES)}

    def add(self, partition: P, entry: Entry[T]) -> None:
        lane = self.lanes[partition]
        queue = self._sites.setdefault(entry.site, {}).setdefault(lane, deque())
        if entry.order != AT_ONCE:
            for earlier in islice(reversed(queue), OUTLIER_RUN):
                if earlier.order[0] <= entry.order[0] + OUTLIER_SECONDS:
                    break
                earlier.order = entry.order
        queue.append(entry)
        lane.waiting[entry.offset] = entry
        lane.size += entry.size + OVERHEAD_BYTES
        lane.read = entry.offset + 1

    def pop(self) -> T | None:
        """The next record, or None if none is due or more must be fetched before the next is known."""
        heads = []
        for lane in self.lanes.values():
            if lane.wants(LOOKAHEAD_BYTES // 2):
                return None
            if lane.waiting and (offset := lane.done) < lane.due:
                heads.append(lane.waiting[offset])
        if not heads:
            return None
        site = min(heads, key=attrgetter("order")).site
        queues = self._sites[site]
        lane = min(queues, key=lambda lane: queues[lane][0].order)
        entry = queues[lane].popleft()
        del lane.waiting[entry.offset]
        lane.size -= entry.size + OVERHEAD_BYTES
        if not queues[lane]:
            del queues[lane]
        if not queues:
            del self._sites[site]
        return entry.item

    @property
    def behind(self) -> bool:
        return any(lane.done < lane.due for lane in self.lanes.values())
