"""Carrying a site over to a changed config: keep what still applies, and rebuild the rest."""

import numpy as np

from kalmanac.config import SiteConfig
from kalmanac.engine.inputs import Input
from kalmanac.engine.screen import Screen
from kalmanac.engine.series import Series
from kalmanac.engine.site import Site
from kalmanac.engine.track import Track


def reconfigure(site: Site, config: SiteConfig) -> None:
    old = site.config
    site.link(config)
    regridded = _intervals(old) != _intervals(config)
    for source in site.inputs.values():
        source.observed.keep = config.history
        if regridded:
            source.regrid(old.grid, config.grid)
    for series in site.series.values():
        series.history.keep = config.history
        if regridded:
            series.history = series.history.regridded(old.grid, config.grid)

    adopted = _swap_roles(site)
    for name, series in site.series.items():
        if regridded or name in adopted:
            _restart(series)
        elif _model(old, name) != _model(config, name) or series.setup.inputs != site.sources(name):
            series.rebuild(series.position)
            series.readings.screen = Screen(series.setup)
            series.score_afresh()
        elif old.quantiles != config.quantiles:
            model, failed = series.model, series.failed_at is not None
            series.rebuild(series.position)  # Only for a calibration of the new levels.
            series.learner.model = series.model if failed else model
            series.score_afresh()
        series.targets.reconfigure(series)
    if old.bids != config.bids or old.timezone != config.timezone:
        site.gates.schedule(site)


def _intervals(config: SiteConfig) -> tuple[object, ...]:
    grid = config.grid
    return grid.step, grid.start(0), None if grid.even else str(grid.anchor.tzinfo)


def _model(config: SiteConfig, series: str) -> tuple[object, ...]:
    return config.spec(series), config.kind(series), config.leads, config.timezone, config.holidays


def _swap_roles(site: Site) -> set[str]:
    """Move history between series and inputs that have changed roles. Returns the new series."""
    config = site.config
    for name in sorted(site.series.keys() - config.series.keys()):
        source = site.inputs[name] = Input(config.grid.step, config.history)
        source.observed = site.series.pop(name).history
        source.last_observed = max(_held(source.observed), default=None)
    histories = {name: site.inputs.pop(name).observed for name in config.series if name in site.inputs}
    for name, source in list(site.inputs.items()):
        if (config.inputs is not None and name not in config.inputs) or not source.has_values:
            del site.inputs[name]
    for name, history in histories.items():
        site.series[name] = Series(site, name)
        site.series[name].history = history
    for series, kind, subject in list(site.alerts.active):
        if series not in site.series and (series not in site.inputs or kind != "silent_feed"):
            site.alerts.set(series, kind, False, site.clock, f"{series} is no longer forecast.", subject)
    return set(histories)


def _restart(series: Series) -> None:
    held = _held(series.history)
    series.start(min(held, default=0))
    if held:
        series.rebuild(held[-1] + 1)
        series.readings.last = held[-1]


def _held(track: Track) -> list[int]:
    return [track.first + offset for offset in np.flatnonzero(~np.isnan(track.data)).tolist()]
