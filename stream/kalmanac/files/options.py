"""What a user can say about files that do not say it themselves."""

from dataclasses import dataclass, field
from typing import Any

from kalmanac.grid import parse_duration


def flag(default: Any, help: str, *names: str, **details: Any) -> Any:
    """A field that is also a flag of every command that reads files."""
    return field(default=default, metadata={"names": names, "help": help, **details})


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    timezone: str | None = flag(
        None, "The site's time zone, which is also that of times with no offset.", metavar="ZONE"
    )
    step: int | None = flag(
        None,
        "The site's step, such as 30min, 1h, 1d or 1mo. By default, that of the data.",
        metavar="LENGTH",
        parser=parse_duration,
    )
    site: str | None = None  # Of the rows that name none.
