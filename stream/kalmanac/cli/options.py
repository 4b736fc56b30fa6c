"""The flags that describe a site, and the way from them and the files to a feed."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from kalmanac.errors import KalmanacError
from kalmanac.files import ReadOptions
from kalmanac.grid import spell_duration

if TYPE_CHECKING:
    from kalmanac.config import Config, SiteConfig
    from kalmanac.feed import Feed

ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", envvar="KALMANAC_CONFIG", help="Sites and settings, in TOML."),
]


@dataclass(frozen=True, kw_only=True)
class SiteOptions:
    """Flags win over the config."""

    config: ConfigFile = None
    site: Annotated[str | None, typer.Option(metavar="NAME", help="The site of the rows that name none.")] = (
        None
    )
    holidays: Annotated[
        str | None, typer.Option(metavar="REGION", help="Public holidays, such as DE or AU-VIC.")
    ] = None
    target: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="What to forecast; by default demand and price."),
    ] = None
    known: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMNS", help="Columns that count as known ahead, standing in for forecasts."),
    ] = None
    horizon: Annotated[
        int | None, typer.Option(metavar="STEPS", min=1, help="Steps to forecast; by default 48 hours.")
    ] = None
    model: Annotated[
        list[str] | None,
        typer.Option(metavar="SPEC", help="A model from `kalmanac models`; several make an ensemble."),
    ] = None


def names(flags: Sequence[str] | None) -> tuple[str, ...]:
    """The words of a flag that may be repeated, or hold commas."""
    return tuple(word.strip() for flag in flags or () for word in flag.split(",") if word.strip())


def parse_time(text: str | None, flag: str, zone: str = "UTC") -> datetime | None:
    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise KalmanacError(f"{flag}: {text!r} is not a time. Write it like 2024-03-01T00:00:00Z.") from None
    return time if time.tzinfo else time.replace(tzinfo=ZoneInfo(zone))


def configure(site: SiteOptions, reading: ReadOptions, stored: Mapping[str, "SiteConfig"] = {}) -> "Config":
    """The config file with the flags laid over it. With no file, stored sites keep their settings."""
    from msgspec import structs

    from kalmanac.config import SeriesSettings, load
    from kalmanac.feed import amend

    config = load(site.config)
    models = names(site.model)

    def flagged(own: "SiteConfig") -> "SiteConfig":
        series = {name: SeriesSettings() for name in names(site.target)} | own.series
        if models:
            series = {name: structs.replace(settings, model=None) for name, settings in series.items()}
        return amend(
            own,
            timezone=reading.timezone,
            step=reading.step and spell_duration(reading.step),
            holidays=site.holidays,
            horizon=site.horizon,
            model=models[0] if len(models) == 1 else models or None,
            series=series,
        )

    sites = config.sites if site.config else stored
    sites = {name: flagged(own) if site.site in (None, name) else own for name, own in sites.items()}
    return structs.replace(config, defaults=flagged(config.defaults), sites=sites)


def load_feed(
    files: Sequence[Path],
    site: SiteOptions,
    reading: ReadOptions,
    fold: bool = False,
    stored: Mapping[str, "SiteConfig"] = {},
) -> "Feed":
    """Read files for a command. With `fold`, readings that came as JSON Lines are in the tables too."""
    from msgspec import structs

    from kalmanac.feed import DEFAULT_SITE, Feed, choose_series, fit
    from kalmanac.files import read

    config = configure(site, reading, stored)
    name = site.site or (next(iter(config.sites)) if len(config.sites) == 1 else None)
    described = [config.site(name)] if name in config.sites else list(config.sites.values())
    if site.config and (name not in config.sites) and (name or not config.sites):
        described = [config.defaults]
    elif name and name not in config.sites:
        described = []
    zones, steps = {own.timezone for own in described}, {own.grid.step for own in described}
    reading = replace(
        reading,
        site=name,
        timezone=zones.pop() if len(zones) == 1 else reading.timezone,
        step=steps.pop() if len(steps) == 1 else reading.step,
    )
    dataset = read(files, reading, fold=fold)
    for note in dataset.notes:
        print(note, file=sys.stderr)
    if None in dataset.tables and len(config.sites) > 1:
        raise KalmanacError(f"the data names no site. Pass --site with one of: {', '.join(config.sites)}.")

    tables = {key or DEFAULT_SITE: table for key, table in dataset.tables.items()}
    sites = dict(config.sites)
    known = names(site.known)
    for key, table in tables.items():
        own = config.site(key)
        if not site.config and key not in stored:
            own = fit(own, table, reading.timezone)
        elif table.step != own.grid.step:
            raise KalmanacError(
                f"site {key!r} has a step of {own.step}, and its data one of {spell_duration(table.step)}. "
                "Set `step` to match, or pass its files alone with --site."
            )
        if key in sites or config.unknown_sites == "create":
            sites[key] = choose_series(
                own, table, names(site.target), known, strict=not (dataset.records or stored)
            )
    return Feed(structs.replace(config, sites=sites), tables, dataset.records, known)
