"""The bid feed: a delivery day, frozen at its gate."""

from collections.abc import Mapping
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
from scipy.special import ndtri

from kalmanac.config import SiteConfig
from kalmanac.config.bids import BidSettings
from kalmanac.engine.context import Context
from kalmanac.engine.series import Series
from kalmanac.engine.silence import is_abandoned
from kalmanac.grid import HOUR, moment
from kalmanac.records import Bid, BidPeriod, identify
from kalmanac_models.arrays import Floats, Ints
from kalmanac_models.state import Stateful

ONE_DAY = timedelta(days=1)


def _at(day: date, clock: time, zone: ZoneInfo) -> int:
    return int(datetime.combine(day, clock, zone).timestamp())


def next_gate(after: int, settings: BidSettings, zone: ZoneInfo) -> int:
    today = datetime.fromtimestamp(after, zone).date()
    return next(
        gate for day in (today, today + ONE_DAY) if (gate := _at(day, settings.gate_time, zone)) > after
    )


def delivery(gate: int, settings: BidSettings, zone: ZoneInfo) -> tuple[date, Ints]:
    """The first delivery day that starts after a gate, and the edges of its periods."""
    day = datetime.fromtimestamp(gate, zone).date()
    if _at(day, settings.start_time, zone) <= gate:
        day += ONE_DAY
    start, end = (_at(first, settings.start_time, zone) for first in (day, day + ONE_DAY))
    # A day that starts in the evening is named after the date that most of it falls on.
    name = day + ONE_DAY if settings.start_time.hour >= 12 else day
    return name, np.arange(start, end + 1, settings.product_seconds)


def energy(power: Floats, start: int, step: int, edges: Ints) -> Floats:
    """Value times hours between `edges`, for each row of values whose intervals begin at `start`."""
    starts = start + step * np.arange(power.shape[-1])
    overlap = np.minimum(starts[:, None] + step, edges[1:]) - np.maximum(starts[:, None], edges[:-1])
    # Summing only what overlaps keeps a NaN inside its own period.
    shares = np.where(overlap > 0, power[..., None] * overlap / HOUR, 0.0)
    return np.asarray(shares.sum(axis=-2))


def quantile_at(level: float, levels: tuple[float, ...], quantiles: Floats) -> Floats:
    """Any quantile from the published ones: straight lines on the normal scale, between them and beyond."""
    scores = ndtri(levels)
    upper = int(np.clip(np.searchsorted(levels, level), 1, len(levels) - 1))
    share = (ndtri(level) - scores[upper - 1]) / (scores[upper] - scores[upper - 1])
    return np.asarray(quantiles[upper - 1] + share * (quantiles[upper] - quantiles[upper - 1]))


class Gates(Stateful):
    """When each configured gate closes next, and the last bid that it made."""

    __slots__ = ("bids", "closes")

    def __init__(self) -> None:
        self.closes: dict[tuple[str, str], int] = {}  # By series and gate name.
        self.bids: dict[tuple[str, str], bytes] = {}

    def latest(self) -> list[Bid]:
        return [msgspec.json.decode(bid, type=Bid) for bid in self.bids.values()]

    def schedule(self, config: SiteConfig, all_series: Mapping[str, Series]) -> None:
        """Open the gates of series that can forecast, and drop those that are no longer configured."""
        closes = {}
        for settings in config.bids:
            series = all_series.get(settings.series)
            if series and series.ready:
                key, zone = (settings.series, settings.name), settings.zone(config.grid.zone)
                closes[key] = self.closes.get(key) or next_gate(
                    series.grid.start(series.position), settings, zone
                )
        self.closes = closes
        self.bids = {key: bid for key, bid in self.bids.items() if key in closes}

    def close(
        self, key: tuple[str, str], now: int, context: Context, all_series: Mapping[str, Series]
    ) -> list[Bid]:
        """Make a gate's bid, unless its day is over by now."""
        config = context.config
        settings = next(bid for bid in config.bids if (bid.series, bid.name) == key)
        gate, zone = self.closes[key], settings.zone(config.grid.zone)
        self.closes[key] = next_gate(gate, settings, zone)
        day, edges = delivery(gate, settings, zone)
        series = all_series[settings.series]
        if now >= edges[-1] or not series.ready or is_abandoned(series.learner, gate):
            return []

        levels, names = config.quantiles, config.level_names
        fan, flags = _energies(series, edges, gate)
        volumes = quantile_at(settings.level, levels, fan[1:])
        prices: list[float | None] = [None] * len(volumes)
        if (
            (price := all_series.get(settings.price_series))
            and price.ready
            and not is_abandoned(price.learner, gate)
        ):
            price_fan, price_flags = _energies(price, edges, gate)
            prices = (price_fan[0] * HOUR / settings.product_seconds).tolist()
            flags += ["stale_price"] if "stale" in price_flags else []
        periods = [
            BidPeriod(
                i + 1, moment(int(edges[i])), mean, dict(zip(names, rest, strict=True)), volume, prices[i]
            )
            for i, ((mean, *rest), volume) in enumerate(zip(fan.T.tolist(), volumes.tolist(), strict=True))
        ]
        id_ = identify("bid", context.site, *key, gate)
        bid = Bid(
            id_, context.site, *key, moment(gate), day.isoformat(), settings.product_seconds, periods, flags
        )
        self.bids[key] = msgspec.json.encode(bid)
        return [bid]


def _energies(series: Series, edges: Ints, gate: int) -> tuple[Floats, list[str]]:
    """A fan of value times hours per period. Errors within a period move together, so quantiles add."""
    grid, position = series.grid, series.position
    first, stop = grid.index(int(edges[0])), grid.index(int(edges[-1]) - 1) + 1
    fan, flags = series.path(max(1, stop - position))
    columns = fan[:, np.clip(np.arange(first, stop) - position, 0, None)]
    settled = series.past(first, stop - first)  # An auction may have cleared already.
    columns = np.where(np.isnan(settled), columns, settled)
    stale = ["stale"] if gate - grid.start(position) >= series.learner.config.stale_seconds else []
    return energy(columns, grid.start(first), grid.step, edges), [*stale, *flags]
