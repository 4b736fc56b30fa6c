"""When bids go out, and for which day."""

from datetime import time
from typing import Annotated, Literal, NamedTuple
from zoneinfo import ZoneInfo

from msgspec import Meta

from kalmanac.config.base import Settings
from kalmanac.config.places import check_timezone
from kalmanac.grid import parse_duration


class Market(NamedTuple):
    timezone: str | None
    day_start: str
    product: str


MARKETS = {
    "britain": Market("Europe/London", "23:00", "30min"),
    "nem": Market("Australia/Brisbane", "04:00", "30min"),  # Market time is UTC+10 all year.
    "europe": Market("Europe/Brussels", "00:00", "15min"),
    None: Market(None, "00:00", "30min"),
}


class BidSettings(Settings, frozen=True, kw_only=True):
    gate: Annotated[str, Meta(description="Time of day in the market's zone, such as `09:50`.")]
    market: Annotated[
        Literal["britain", "nem", "europe"] | None,
        Meta(description="A preset for `timezone`, `day_start` and `product`."),
    ] = None
    timezone: Annotated[str | None, Meta(description="The market's zone; else the site's.")] = None
    day_start: Annotated[
        str | None,
        Meta(description="When a delivery day starts; from `12:00` on, on the evening before. Else `00:00`."),
    ] = None
    product: Annotated[
        Literal["15min", "30min", "60min"] | None, Meta(description="Length of a period; else `30min`.")
    ] = None
    series: Annotated[str, Meta(description="The series whose energy is bid.")] = "demand"
    price_series: Annotated[str, Meta(description="The series that gives each period's price.")] = "price"
    cost_long: Annotated[float, Meta(gt=0, description="Cost of each MWh bought and not used.")] = 1.0
    cost_short: Annotated[float, Meta(gt=0, description="Cost of each MWh used and not bought.")] = 1.0

    def __post_init__(self) -> None:
        _time_of_day(self.gate)
        _time_of_day(self.day_start or "00:00")
        check_timezone(self.timezone or "UTC")

    @property
    def name(self) -> str:
        return f"{self.market} {self.gate}" if self.market else self.gate

    @property
    def gate_time(self) -> time:
        return _time_of_day(self.gate)

    @property
    def start_time(self) -> time:
        return _time_of_day(self.day_start or MARKETS[self.market].day_start)

    @property
    def product_seconds(self) -> int:
        return parse_duration(self.product or MARKETS[self.market].product)

    @property
    def level(self) -> float:
        """The quantile of demand that costs least on average: the newsvendor's ratio."""
        return self.cost_short / (self.cost_short + self.cost_long)

    def zone(self, site_zone: ZoneInfo) -> ZoneInfo:
        name = self.timezone or MARKETS[self.market].timezone
        return ZoneInfo(name) if name else site_zone


def _time_of_day(text: str) -> time:
    try:
        hour, minute = text.split(":")
        return time(int(hour), int(minute))
    except ValueError:
        raise ValueError(f'{text!r} is not a time of day. Write it like "09:50".') from None
