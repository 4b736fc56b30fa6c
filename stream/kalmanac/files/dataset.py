"""What a set of files comes to."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from kalmanac.records import Record, Rejected
from kalmanac_models.arrays import Floats


@dataclass(frozen=True)
class Table:
    """One site's observations, on the intervals of `Grid(step, zone, anchor)`."""

    times: NDArray[np.int64]  # Starts, in seconds since 1970: sorted and unique, but with gaps.
    columns: dict[str, Floats]  # NaN where a value is missing.
    step: int
    anchor: datetime
    timezone: str | None  # The publisher's.


@dataclass(frozen=True)
class Dataset:
    tables: dict[str | None, Table] = field(default_factory=dict)  # By site, or None if none is named.
    records: list[Record | Rejected] = field(default_factory=list)  # In the order of the files.
    notes: list[str] = field(default_factory=list)  # How each file was understood, and what was left out.
