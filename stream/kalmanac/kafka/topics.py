"""The topics: their names, their creation and checks, and the partition that is a site's home."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource
from kafka.partitioner import murmur2

from kalmanac.config.kafka import KafkaSettings
from kalmanac.errors import KalmanacError
from kalmanac.kafka.connection import BrokerAway, connect
from kalmanac.records import INPUT_TOPICS, OUTPUT_TOPICS

GROUP = "kalmanac"
FORWARDED = "kalmanac-forwarded"
CHANGELOG = "kalmanac-sites-changelog"
# Partition n of each of these goes to the same worker.
COPARTITIONED = (*INPUT_TOPICS, FORWARDED, CHANGELOG)

MAX_OUTPUT_BYTES = 16 * 2**20
CHANGELOG_CONFIG = {
    "cleanup.policy": "compact",
    # Recovery reads whatever is not yet compacted, and the open segment never is: keep both small.
    "segment.bytes": str(64 * 2**20),
    "segment.ms": str(3600 * 1000),
    "min.cleanable.dirty.ratio": "0.2",
    "delete.retention.ms": str(3600 * 1000),
}
CONFIGS = {
    CHANGELOG: CHANGELOG_CONFIG,
    **{name: {"max.message.bytes": str(MAX_OUTPUT_BYTES)} for name in (FORWARDED, *OUTPUT_TOPICS.values())},
}


@dataclass(frozen=True)
class Topic:
    name: str  # With the prefix.
    id: str  # Unlike the name, it changes when a topic is deleted and made again.
    partitions: int
    replicas: int


Topics = dict[str, Topic]  # By name without the prefix.


@lru_cache(maxsize=2**16)
def home(site: str, partitions: int) -> int:
    """The partition that keeps a site's state: where Java's producer would put its name as a key."""
    return int(murmur2(site.encode()) & 0x7FFFFFFF) % partitions


def prepare(settings: KafkaSettings) -> Topics:
    """Create the topics that are missing, and check that all are fit for use."""
    names = [*COPARTITIONED, *OUTPUT_TOPICS.values()]
    with connect(KafkaAdminClient, settings) as admin:
        topics = _describe(admin, settings, names)
        partitions = _common_partitions(topics) or settings.partitions
        if CHANGELOG not in topics:
            _refuse_to_forget(admin, settings)
        if missing := [name for name in names if name not in topics]:
            _create(admin, settings, missing, partitions)
            topics = _describe(admin, settings, names)
        if len(topics) < len(names):
            raise BrokerAway(f"Kafka at {settings.brokers} has not finished creating the topics. Try again.")
        _check_compaction(admin, topics[CHANGELOG].name)
    return topics


def _describe(admin: Any, settings: KafkaSettings, names: list[str]) -> Topics:
    found = {topic["name"]: topic for topic in admin.describe_topics([settings.prefix + n for n in names])}
    topics = {}
    for name in names:
        topic = found[settings.prefix + name]
        if topic["error_code"] == errors.TopicAuthorizationFailedError.errno:
            raise errors.TopicAuthorizationFailedError(topic["name"])
        if partitions := topic["partitions"]:
            identity = topic.get("topic_id") or topic["name"]
            topics[name] = Topic(
                topic["name"], identity, len(partitions), len(partitions[0]["replica_nodes"])
            )
    return topics


def _common_partitions(topics: Topics) -> int | None:
    counts = {topics[name].name: topics[name].partitions for name in COPARTITIONED if name in topics}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise KalmanacError(
            f"these topics need the same number of partitions, but {listed}. "
            "Make them equal, or set kafka.prefix to use other topics."
        )
    return next(iter(counts.values()), None)


def _refuse_to_forget(admin: Any, settings: KafkaSettings) -> None:
    group = settings.prefix + GROUP
    if any(known["group_id"] == group for known in admin.list_groups()):
        raise KalmanacError(
            f"the topic {settings.prefix + CHANGELOG}, which holds the sites' state, is gone, but the group "
            f"{group} has run before. Restore the topic, or delete the group to learn everything again."
        )


def _create(admin: Any, settings: KafkaSettings, names: list[str], partitions: int) -> None:
    replication = settings.replication or min(3, len(admin.describe_cluster()["brokers"]))
    shape = {"num_partitions": partitions, "replication_factor": replication}
    wanted = {settings.prefix + name: {**shape, "configs": CONFIGS.get(name, {})} for name in names}
    with suppress(errors.TopicAlreadyExistsError):  # Workers that start together all try.
        admin.create_topics(wanted)
    admin.wait_for_topics(list(wanted))


def _check_compaction(admin: Any, name: str) -> None:
    described = admin.describe_configs(
        [ConfigResource("TOPIC", name, ["cleanup.policy"])], config_filter="all"
    )
    policy = described["topic"][name]["cleanup.policy"]["value"]
    if policy != "compact":
        raise KalmanacError(
            f"the topic {name} has cleanup.policy={policy}, so state would expire. Set it to compact."
        )
