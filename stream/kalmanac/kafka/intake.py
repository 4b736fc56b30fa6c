"""Reading a worker's input partitions into the merge, and committing what has left it."""

import logging
import time
from collections import deque
from typing import Any

from aiokafka import TopicPartition

from kalmanac.config import Config
from kalmanac.engine.order import AT_ONCE, arrival
from kalmanac.errors import KalmanacError
from kalmanac.kafka.merge import Entry, Merge
from kalmanac.kafka.messages import Incoming, receive
from kalmanac.kafka.topics import CHANGELOG, FORWARDED, Topics
from kalmanac.kafka.transport import Consumer, Offsets

log = logging.getLogger(__name__)


class Intake:
    """Lasts for one assignment of partitions.

    A record is due once it has been on the broker for `kafka.settle` seconds. By then the weather that was
    sent with it has arrived too, whichever of the two the producer flushed first.
    """

    def __init__(self, consumer: Consumer, config: Config, topics: Topics, starts: Offsets) -> None:
        self.consumer = consumer
        self.config = config
        self.topics = topics
        self.merge = Merge[TopicPartition, Incoming](starts)
        self.settled: float | None = None  # Whatever was published before this time is due.
        self._names = {topic.name: name for name, topic in topics.items()}
        self._committed = dict(starts)
        self._surveys: deque[tuple[float, float, Offsets]] = deque()

    @classmethod
    async def resume(cls, consumer: Consumer, config: Config, topics: Topics) -> "Intake":
        mine = [TopicPartition(*tp) for tp in consumer.assignment() if tp.topic != topics[CHANGELOG].name]
        starts = await consumer.earliest_offsets(*mine)
        for tp in mine:
            if (committed := await consumer.committed(tp)) is None:
                continue
            if committed < starts[tp]:
                log.error("%s, partition %d: %d records expired unread.", *tp, starts[tp] - committed)
            starts[tp] = max(starts[tp], committed)
        return cls(consumer, config, topics, starts)

    def add(self, message: Any) -> None:
        name = self._names[message.topic]
        incoming = receive(message, name, self.topics)
        # Forwarded records were merged by their sender, and precede any still on their first partition.
        order = AT_ONCE if name == FORWARDED else arrival(incoming.record, self.config)
        entry = Entry(incoming.record.site or "", order, message.offset, len(message.value or b""), incoming)
        self.merge.add(TopicPartition(*message.tp), entry)

    async def fill(self) -> None:
        """Read every partition to its end, or as far as there is room."""
        await self._survey()
        while True:
            for tp, position in (await self.consumer.deliver(self.merge.wanted())).items():
                self.merge.lanes[tp].read = position
            if not self.merge.wanted():
                return

    async def commit(self) -> None:
        done = {tp: lane.done for tp, lane in self.merge.lanes.items() if lane.done != self._committed[tp]}
        if done and await self.consumer.commit_offsets(done):
            self._committed.update(done)

    async def _survey(self) -> None:
        lanes, asked = self.merge.lanes, time.time()
        ends = await self.consumer.highwaters(*lanes)
        self._surveys.append((time.monotonic() + self.config.kafka.settle, asked, ends))
        for tp, end in ends.items():
            if end < lanes[tp].done:
                raise KalmanacError(
                    f"{tp.topic}, partition {tp.partition}: it ends at offset {end}, before what was read. "
                    "If the topic was made again, restart the worker."
                )
            lanes[tp].end = end
        while self._surveys and self._surveys[0][0] <= time.monotonic():
            _, self.settled, due = self._surveys.popleft()
            for tp, end in due.items():
                lanes[tp].due = end
