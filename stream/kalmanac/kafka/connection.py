"""Reaching the brokers: addresses, TLS and SASL, and what to say when that fails."""

import logging
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kafka import KafkaConsumer, TopicPartition, errors

from kalmanac.config.kafka import KafkaSettings
from kalmanac.errors import KalmanacError

CONNECT_SECONDS = 5
POLL_MILLISECONDS = 200
SILENT_SECONDS = 30  # With messages still to read, so long a silence means that the broker has gone.

# kafka-python logs every attempt that fails. What matters of that is in the error that `connect` raises.
logging.getLogger("kafka").propagate = False


class BrokerAway(KalmanacError):
    """A failure that may pass by itself."""


def client_options(settings: KafkaSettings) -> dict[str, Any]:
    """Keyword arguments that kafka-python and aiokafka both take."""
    options: dict[str, Any] = {
        "bootstrap_servers": [address.strip() for address in settings.brokers.split(",")],
        "client_id": "kalmanac",
        "security_protocol": ("SASL_" if settings.sasl else "") + ("SSL" if settings.tls else "PLAINTEXT"),
    }
    if settings.tls:
        options["ssl_context"] = _tls_context(settings)
    if settings.sasl:
        options["sasl_mechanism"] = settings.sasl
        options["sasl_plain_username"] = settings.username
        options["sasl_plain_password"] = settings.password
    return options


@contextmanager
def connect(kind: type, settings: KafkaSettings, **options: object) -> Iterator[Any]:
    """A kafka-python client of some kind, whose failures become errors that name the cause."""
    client = None
    with _Cause() as failure:
        try:
            client = kind(**client_options(settings), bootstrap_timeout_ms=1000 * CONNECT_SECONDS, **options)
            yield client
        except errors.KafkaError as error:
            raise _explain(error if client else failure.cause or error, settings) from None
        finally:
            if client:
                client.close(**({"timeout": 0} if hasattr(client, "flush") else {}))


def read(
    settings: KafkaSettings, topic: str, partitions: int, *, from_start: bool = True, follow: bool = False
) -> Iterator[Any]:
    """A topic's messages, outside any group: those it has if `from_start`, and those to come if `follow`."""
    with connect(
        KafkaConsumer,
        settings,
        auto_offset_reset="earliest" if from_start else "latest",
        isolation_level="read_committed",
        check_crcs=False,  # They are computed in Python, at about 1 MB/s.
    ) as consumer:
        assigned = [TopicPartition(topic, number) for number in range(partitions)]
        consumer.assign(assigned)
        ends, heard = consumer.end_offsets(assigned), time.monotonic()
        while follow or any(consumer.position(tp) < end for tp, end in ends.items()):
            for messages in consumer.poll(POLL_MILLISECONDS).values():
                yield from messages
                heard = time.monotonic()
            if not follow and time.monotonic() - heard > SILENT_SECONDS:
                raise errors.KafkaTimeoutError(f"it stopped sending {topic}")


class _Cause(logging.Handler):
    """kafka-python reports any failure to connect as a timeout. The cause is only in its log."""

    cause: Exception | None = None

    def __enter__(self) -> "_Cause":
        logging.getLogger("kafka.net.manager").addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("kafka.net.manager").removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        for argument in record.args or ():
            if isinstance(argument, Exception) and not (self.cause and getattr(argument, "retriable", True)):
                self.cause = argument


def _explain(error: Exception, settings: KafkaSettings) -> KalmanacError:
    place = f"Kafka at {settings.brokers}"
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return KalmanacError(f"{place} has a certificate that is not trusted ({error}). Set kafka.ca_file.")
    if isinstance(error, errors.SaslAuthenticationFailedError | errors.UnsupportedSaslMechanismError):
        return KalmanacError(
            f"{place} refused to sign in {settings.username!r} by {settings.sasl}. "
            "Check the mechanism, the user and the password."
        )
    if isinstance(error, errors.KafkaError) and not error.retriable:
        return KalmanacError(f"{place} refused a request: {error}")
    # A broker that refuses a password often hangs up before its reason has been read.
    suspects = "kafka.tls, the user and the password" if settings.sasl else "kafka.tls and kafka.sasl"
    return BrokerAway(f"{place} does not answer ({error}). Start it, or check kafka.brokers, {suspects}.")


def _tls_context(settings: KafkaSettings) -> ssl.SSLContext:
    place = f"kafka.ca_file, {settings.ca_file}"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            place = f"kafka.cert_file, {settings.cert_file}, or its key"
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")  # Never prompt.
    except OSError as error:
        raise KalmanacError(f"{place}: {error.strerror}. Name a PEM file with no passphrase.") from None
    return context
