"""Moving sites' state into and out of the changelog, with no worker involved."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from kafka import KafkaAdminClient

from kalmanac.config.kafka import KafkaSettings
from kalmanac.errors import KalmanacError
from kalmanac.kafka.changelog import Changelog
from kalmanac.kafka.connection import connect, read
from kalmanac.kafka.producer import new_producer, send_all
from kalmanac.kafka.topics import CHANGELOG, GROUP, prepare


@contextmanager
def open_store(settings: KafkaSettings, *, write: bool = False) -> Iterator[Changelog]:
    """The changelog as a `Store`. With `write`, what was put into it is sent when the block ends."""
    topic = prepare(settings)[CHANGELOG]
    changelog = Changelog(topic.name, topic.partitions)
    changelog.hold(dict.fromkeys(range(topic.partitions), 0))
    if write:
        _refuse_while_working(settings)
    for message in read(settings, topic.name, topic.partitions):
        changelog.restore(message.partition, message.offset, message.key, message.value)
    changelog.check()
    if write:
        changelog.take_over()
    yield changelog
    if write:
        _refuse_while_working(settings)
        asyncio.run(_send(settings, changelog))


async def _send(settings: KafkaSettings, changelog: Changelog) -> None:
    async with new_producer(settings) as producer:
        for messages in changelog.changes():
            await send_all(producer, messages)


def _refuse_while_working(settings: KafkaSettings) -> None:
    group = settings.prefix + GROUP
    with connect(KafkaAdminClient, settings) as admin:
        states = {known["group_id"]: known["group_state"] for known in admin.list_groups()}
    if states.get(group, "Empty") not in ("Empty", "Dead"):
        raise KalmanacError(f"the group {group} has workers, which would not see new state. Stop them first.")
