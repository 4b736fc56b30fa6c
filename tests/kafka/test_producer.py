import asyncio

import pytest

from kalmanac.kafka import clients, producer
from kalmanac.kafka.messages import Message
from kalmanac.kafka.topics import prepare


@pytest.mark.service
def test_messages_outlast_a_partition_that_has_no_leader_for_longer_than_a_request(cluster, monkeypatch):
    monkeypatch.setattr(producer, "REQUEST_SECONDS", 2)
    topic = prepare(cluster.settings)["forecasts"].name
    values = [b"%d" % number * producer.BATCH_BYTES for number in range(3)]

    async def send():
        async with producer.new_producer(cluster.settings) as client:
            metadata = client.client.cluster
            metadata.leader_for_partition = lambda partition: -1
            asyncio.get_running_loop().call_later(3, delattr, metadata, "leader_for_partition")
            await producer.send_all(client, [Message(topic, None, value, 0) for value in values])

    asyncio.run(send())
    assert list(clients.tail(cluster.settings, "forecasts", from_start=True, follow=False)) == values
