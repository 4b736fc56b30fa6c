"""`kalmanac tail`."""

import sys
from contextlib import suppress
from itertools import islice
from typing import Annotated

import typer

from kalmanac.cli.options import ConfigFile


def tail(
    topic: Annotated[str, typer.Argument(help="Such as forecasts, bids or rejected; without the prefix.")],
    config: ConfigFile = None,
    from_start: Annotated[bool, typer.Option("--from-start", help="Begin with what it holds.")] = False,
    follow: Annotated[bool, typer.Option(help="Wait for more; else print what it holds, and end.")] = True,
    count: Annotated[int | None, typer.Option(metavar="N", min=1, help="End after so many.")] = None,
) -> None:
    """Print a Kafka topic's records as they come, as JSON Lines."""
    from kalmanac.config import load
    from kalmanac.kafka import clients

    values = clients.tail(load(config).kafka, topic, from_start=from_start or not follow, follow=follow)
    with suppress(KeyboardInterrupt):
        for value in islice(values, count):
            sys.stdout.buffer.write(value + b"\n")
            sys.stdout.buffer.flush()
