"""The Faust table that keeps the changelog's partitions in step with the worker's assignment."""

from typing import Any

import faust
from aiokafka import TopicPartition

from kalmanac.kafka.changelog import Changelog


class SiteTable(faust.Table):  # type: ignore[misc]
    """Faust assigns and recovers it. Its rows live in the `Changelog`, whose writes the worker awaits."""

    def __init__(self, app: Any, changelog: Changelog) -> None:
        topic = app.topic(changelog.topic, acks=False, allow_empty=True)
        super().__init__(app, name="sites", changelog_topic=topic, recovery_buffer_size=16)
        self.changelog = changelog
        self._ends: dict[TopicPartition, int] = {}

    @property
    def recovered(self) -> bool:
        """Faust's own word is not enough: when rebalances overlap, the first can announce the end of both."""
        read = self.app.tables.recovery.active_offsets
        return not self.app.rebalancing and all(read[tp] + 1 >= end for tp, end in self._ends.items())

    async def on_rebalance(self, assigned: set[TopicPartition], *_: object) -> None:
        mine = [TopicPartition(*tp) for tp in assigned if tp.topic == self.changelog.topic]
        self._ends = await self.app.consumer.highwaters(*mine)
        self.changelog.hold({tp.partition: end for tp, end in self._ends.items()})
        for tp in mine:  # Faust does this too, unless another rebalance has begun.
            self.app.tables.recovery.active_offsets[tp] = self.persisted_offset(tp)

    def persisted_offset(self, tp: TopicPartition) -> int:
        return self.changelog.held[tp.partition].offset

    async def on_changelog_event(self, event: Any) -> None:
        message = event.message
        self.changelog.restore(message.partition, message.offset, message.key, message.value)

    def apply_changelog_batch(self, batch: object) -> None:
        """Each record was taken in as it came."""
