"""Names of time zones and holiday regions."""

from functools import cache
from zoneinfo import available_timezones

from kalmanac.errors import nearest


@cache
def _zones() -> set[str]:
    return available_timezones()


def check_timezone(name: str) -> None:
    if name != "UTC" and name not in _zones():
        raise ValueError(f"there is no time zone {name!r}. {nearest(name, _zones())}")


@cache
def check_region(name: str) -> None:
    import holidays  # Slow to import.

    country, _, subdivision = name.partition("-")
    try:
        if country.isupper() and not name.endswith("-"):
            holidays.country_holidays(country, subdivision or None)
            return
    except NotImplementedError:
        pass
    countries = holidays.list_supported_countries()
    regions = [*countries, *(f"{code}-{part}" for code, parts in countries.items() for part in parts)]
    raise ValueError(f"there is no holiday region {name!r}. {nearest(name, regions)}")
