"""What each publisher means by its columns and its times. Each is known by a few headers, in any spelling."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pyarrow.compute as pc

from kalmanac.files.cells import distinct, matches
from kalmanac.files.names import series_name
from kalmanac.files.numbers import Candidates, is_numeric
from kalmanac.files.sheet import Sheet
from kalmanac.files.zones import SEASONAL, fixed_zone
from kalmanac.grid import HOUR

BRITAIN = "Europe/London"
NEM_TIME = fixed_zone(10 * HOUR)
NEM_REGIONS = {
    "NSW1": "Australia/Sydney",
    "QLD1": "Australia/Brisbane",
    "SA1": "Australia/Adelaide",
    "TAS1": "Australia/Hobart",
    "VIC1": "Australia/Melbourne",
}
FIVE_MINUTE_SETTLEMENT = int(datetime(2021, 10, 1, tzinfo=UTC).timestamp())  # On the market's clock.
# ENTSO-E's areas that do not keep Central European Time.
ENTSOE_AREAS = {
    **dict.fromkeys(("BG", "CY", "EE", "FI", "GR", "LT", "LV", "RO", "UA"), SEASONAL["EET"]),
    **dict.fromkeys(("GB", "IE", "NI", "UK"), BRITAIN),
    "PT": SEASONAL["WET"],
}


@dataclass(frozen=True)
class Convention:
    publisher: str
    sheet: Sheet  # Without the rows that are no observations.
    series: dict[str, int]
    clock: tzinfo | None = None  # Of the stamps, if their header does not give it.
    timezone: str | None = None  # Of the place.
    time: int | None = None
    region: str | None = None
    interval_end: bool = False
    step_changed: int | None = None  # The last stamp before the publisher changed its step.


def recognise(sheet: Sheet) -> Convention | None:
    return next((found for publisher in PUBLISHERS if (found := publisher(sheet))), None)


def aemo(sheet: Sheet) -> Convention | None:
    time, series = sheet.find("settlementdate"), _present(sheet, demand=["totaldemand"], price=["rrp"])
    if time is None or not series:
        return None
    sheet = _without(sheet, "intervention", "^1", "of intervention runs")
    sheet = _without(sheet, "periodtype", "^forecast", "of forecasts")
    column = sheet.find("region", "regionid")
    regions = set() if column is None else {region.upper() for region in distinct(sheet.columns[column])[0]}
    zones = [zone for region, zone in NEM_REGIONS.items() if region in regions]
    zone = zones[0] if len(zones) == 1 else NEM_REGIONS["QLD1"]  # Which keeps the market's time.
    return Convention("AEMO", sheet, series, NEM_TIME, zone, time, None, True, FIVE_MINUTE_SETTLEMENT)


def neso(sheet: Sheet) -> Convention | None:
    series = _present(sheet, demand=["nd", "nationaldemand", "initialdemandoutturn", "indo"])
    if not series or sheet.find("settlementperiod") is None:
        return None
    sheet = _without(sheet, "forecastactualindicator", "^f", "of forecasts")
    return Convention("NESO demand", sheet, series, ZoneInfo(BRITAIN), BRITAIN)


def elexon_market_index(sheet: Sheet) -> Convention | None:
    """Each period has a row from each provider. The price is that of the one that traded the most."""
    series = _present(sheet, price=["marketindexprice", "price"])
    volume = sheet.find("marketindexvolume", "volume")
    if not series or volume is None or not any("dataprovider" in key for key in sheet.keys):
        return None
    traded = np.nan_to_num(Candidates.of(sheet.columns[volume]).evident)
    columns = list(sheet.columns)
    columns[series["price"]] = pc.if_else(traded > 0, columns[series["price"]], "")
    when = [column for column, key in enumerate(sheet.keys) if re.match("settlement|starttime", key)]
    if not when:
        return None
    _, periods = distinct(pc.binary_join_element_wise(*(columns[column] for column in when), " "))
    by_volume = np.argsort(-traded, kind="stable")
    _, largest = np.unique(periods[by_volume], return_index=True)
    sheet = replace(sheet, columns=columns).take(np.sort(by_volume[largest]))
    sheet.facts.append("in each period the provider with the most volume, and no price without volume")
    return Convention("Elexon market index", sheet, series, ZoneInfo(BRITAIN), BRITAIN)


def elexon_system_prices(sheet: Sheet) -> Convention | None:
    series = _present(sheet, price=["systemsellprice", "ssp", "systembuyprice", "sbp"])
    if not series or sheet.find("settlementdate", "settlementperiod", "starttime") is None:
        return None
    return Convention("Elexon system prices", sheet, series, ZoneInfo(BRITAIN), BRITAIN)


def entsoe(sheet: Sheet) -> Convention | None:
    time = _starting(sheet, r"(mtu|(date)?time)(cet|eet|wet|utc)|mtu$")
    demand, price = _starting(sheet, "actualtotalload|totalloadvalue"), _starting(sheet, "dayaheadprice")
    series = {name: column for name, column in (("demand", demand), ("price", price)) if column is not None}
    if time is None or not series:
        return None
    if (sequence := sheet.find("sequence")) is not None and matches(sheet.columns[sequence], "1$").any():
        sheet = _without(sheet, "sequence", "[2-9]$", "of later auctions")
    column = sheet.find("area", "mapcode", "areamapcode")
    labels = [text for text in sheet.header if re.search(r"\||\([A-Z]{2}\)$", text)]
    labels = sheet.sample(column) if column is not None else labels
    area = re.sub(r".*\||.*\((?=..\)$)|\)$", "", labels[0]).strip().upper() if labels else None
    zone = ENTSOE_AREAS.get((area or "")[:2], SEASONAL["CET"])
    return Convention("ENTSO-E", sheet, series, timezone=zone, time=time, region=area)


def open_meteo(sheet: Sheet) -> Convention | None:
    """The block above the header gives one offset, which holds all year whatever zone it names."""
    pairs = zip(sheet.above, sheet.above[1:], strict=False)
    blocks = (dict(zip(map(series_name, names), values, strict=True)) for names, values in pairs)
    block = next((block for block in blocks if "utc_offset_seconds" in block), {})
    offset = re.fullmatch(r"(-?\d{1,2}[,. ]?\d{3}|0)([.,]0+)?", block.get("utc_offset_seconds", ""))
    if not offset and "temperature2m" not in sheet.keys:
        return None
    names = [series_name(header.partition("(")[0]) for header in sheet.header]
    series = {
        re.sub(r"^temperature_2m(_mean)?$", "temperature", name): column
        for column, name in enumerate(names)
        if name not in ("", "time", "location_id") and is_numeric(sheet, column)
    }
    clock = fixed_zone(int(re.sub("[,. ]", "", offset[1]))) if offset else None
    zone = block.get("timezone", "")
    known = "/" in zone and zone in available_timezones()
    return Convention("Open-Meteo", sheet, series, clock, zone if known else None, sheet.find("time"))


PUBLISHERS: tuple[Callable[[Sheet], Convention | None], ...] = (
    aemo,
    neso,
    elexon_market_index,
    elexon_system_prices,
    entsoe,
    open_meteo,
)


def _present(sheet: Sheet, **keys: list[str]) -> dict[str, int]:
    return {name: column for name, wanted in keys.items() if (column := sheet.find(*wanted)) is not None}


def _starting(sheet: Sheet, pattern: str) -> int | None:
    return next((column for column, key in enumerate(sheet.keys) if re.match(pattern, key)), None)


def _without(sheet: Sheet, key: str, pattern: str, what: str) -> Sheet:
    column = sheet.find(key)
    if column is None or not (unwanted := matches(sheet.columns[column], pattern)).any():
        return sheet
    sheet.facts.append(f"{unwanted.sum():,} rows {what} left out")
    return sheet.take(~unwanted)
