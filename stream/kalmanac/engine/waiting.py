"""Records that were issued later than the site's clock has reached. Using them now would leak."""

import heapq

import msgspec

from kalmanac.errors import RecordError
from kalmanac.limits import MAX_WAITING_BYTES
from kalmanac.records import Reading, Target
from kalmanac_models.state import Stateful

_decoder = msgspec.msgpack.Decoder(Reading | Target)


class Waiting(Stateful):
    __slots__ = ("arrivals", "held", "queue", "size")

    def __init__(self) -> None:
        self.queue: list[tuple[int, int, bytes]] = []  # A heap, by issue time and then by arrival.
        self.held: dict[bytes, None] = {}
        self.arrivals = 0
        self.size = 0

    def add(self, issued: int, record: Reading | Target) -> bool:
        """Hold a record, and say whether it was news."""
        packed = msgspec.msgpack.encode(record)
        if packed in self.held:
            return False
        if self.size + len(packed) > MAX_WAITING_BYTES:
            raise RecordError(
                "too many records wait for their issue time. Send them in step with the readings."
            )
        heapq.heappush(self.queue, (issued, self.arrivals, packed))
        self.held[packed] = None
        self.arrivals += 1
        self.size += len(packed)
        return True

    def is_due(self, now: int) -> bool:
        return bool(self.queue) and self.queue[0][0] <= now

    def pop(self) -> Reading | Target:
        """The record that was issued first."""
        packed = heapq.heappop(self.queue)[2]
        del self.held[packed]
        self.size -= len(packed)
        record: Reading | Target = _decoder.decode(packed)
        return record
