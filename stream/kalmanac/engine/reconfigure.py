"""Carrying a site over to a changed config: keep what still applies, and rebuild the rest."""

import logging

import numpy as np

from kalmanac.config import SiteConfig
from kalmanac.engine.inputs import Input
from kalmanac.engine.screen import Screen
from kalmanac.engine.series import Series
from kalmanac.engine.site import Site
from kalmanac.engine.track import Track

log = logging.getLogger(__name__)


def reconfigure(site: Site, config: SiteConfig) -> None:
    old = site.config
    log.warning("site %r was stored with other settings. Changing %s.", site.name, _changes(old, config))
    site.link(config)
    regridded = _intervals(old) != _intervals(config)
    for name, source in site.context.inputs.items():
        source.observed.keep = config.history
        if regridded:
            site.context.inputs[name] = source.regridded(old.grid, config.grid)
    for series in site.series.values():
        series.learner.history.keep = config.history
        if regridded:
            series.learner.history = series.learner.history.regridded(old.grid, config.grid)

    adopted = _swap_roles(site)
    for name, series in site.series.items():
        learner = series.learner
        inputs = site.context.sources(name, config.kind(name))
        if regridded or name in adopted:
            _restart(series)
        elif _model(old, name) != _model(config, name) or learner.setup.inputs != inputs:
            learner.rebuild(learner.position)
            series.readings.screen = Screen(learner.setup)
            series.score_afresh()
        elif old.quantiles != config.quantiles:
            model, failed = learner.model, learner.failed_at is not None
            learner.rebuild(learner.position)  # Only for a calibration of the new levels.
            learner.model = learner.model if failed else model
            series.score_afresh()
        series.reconciler.reconfigure(learner)
    if old.bids != config.bids or old.timezone != config.timezone:
        site.gates.schedule(config, site.series)


def _changes(old: SiteConfig, new: SiteConfig) -> str:
    def describe(name: str) -> str:
        before, after = getattr(old, name), getattr(new, name)
        plain = all(isinstance(value, str | int | None) for value in (before, after))
        return f"`{name}` from {before!r} to {after!r}" if plain else f"`{name}`"

    return ", ".join(map(describe, new.differences(old)))


def _intervals(config: SiteConfig) -> tuple[object, ...]:
    grid = config.grid
    return grid.step, grid.start(0), None if grid.even else str(grid.anchor.tzinfo)


def _model(config: SiteConfig, series: str) -> tuple[object, ...]:
    return config.spec(series), config.kind(series), config.leads, config.timezone, config.holidays


def _swap_roles(site: Site) -> set[str]:
    """Move history between series and inputs that have changed roles. Returns the new series."""
    config, inputs = site.config, site.context.inputs
    for name in sorted(site.series.keys() - config.series.keys()):
        source = inputs[name] = Input(config.grid.step, config.history)
        source.observed = site.series.pop(name).learner.history
        source.last_observed = max(_held(source.observed), default=None)
    histories = {name: inputs.pop(name).observed for name in config.series if name in inputs}
    for name, source in list(inputs.items()):
        if (config.inputs is not None and name not in config.inputs) or not source.has_values:
            del inputs[name]
    for name, history in histories.items():
        site.series[name] = Series(site.context, name)
        site.series[name].learner.history = history
    for series, kind, subject in list(site.alerts.active):
        if series not in site.series and (series not in inputs or kind != "silent_feed"):
            site.alerts.set(
                series, kind, False, site.context.clock, f"{series} is no longer forecast.", subject
            )
    return set(histories)


def _restart(series: Series) -> None:
    held = _held(series.learner.history)
    series.start(min(held, default=0))
    if held:
        series.learner.rebuild(held[-1] + 1)
        series.readings.last = held[-1]


def _held(track: Track) -> list[int]:
    return [track.first + offset for offset in np.flatnonzero(~np.isnan(track.data)).tolist()]
