"""How to reach Kafka."""

from kalmanac.config.base import Settings


class KafkaSettings(Settings, frozen=True, kw_only=True):
    pass
