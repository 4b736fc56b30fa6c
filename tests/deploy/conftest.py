from services.kafka import broker, cluster  # noqa: F401
