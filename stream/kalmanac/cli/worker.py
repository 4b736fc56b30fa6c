"""`kalmanac worker`."""

from typing import Annotated

import typer

from kalmanac.cli.options import ConfigFile, parse_time


def worker(
    config: ConfigFile = None,
    since: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="Learn earlier history, but emit nothing for it."),
    ] = None,
) -> None:
    """Forecast from Kafka's topics until stopped. Start more workers to share the sites."""
    from msgspec.structs import replace

    from kalmanac.config import load
    from kalmanac.kafka import service

    loaded = load(config)
    loaded.check_storable()
    if time := parse_time(since, "--from", next(iter(loaded.sites.values()), loaded.defaults).timezone):
        loaded = replace(loaded, kafka=replace(loaded.kafka, emit_from=time))
    service.run(loaded)
