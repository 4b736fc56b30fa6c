"""Tables and forecasts as data frames."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from kalmanac.config import SiteConfig
from kalmanac_models.arrays import Floats, Ints

Frame: TypeAlias = pd.DataFrame


def timed_frame(times: Ints | Sequence[int], columns: Mapping[str, Floats], zone: str) -> Frame:
    index = pd.to_datetime(np.asarray(times, np.int64), unit="s", utc=True).tz_convert(zone)
    return pd.DataFrame(dict(columns), index=index.rename("time"))


def fan_frame(config: SiteConfig, origin: int, fan: Floats, flags: Sequence[str]) -> Frame:
    """The mean and the quantiles, in the columns of a backtest's forecasts: `mean`, `q05` and so on."""
    times = [config.grid.start(origin + lead) for lead in range(fan.shape[1])]
    frame = timed_frame(times, dict(zip(config.fan_columns, fan, strict=True)), config.timezone)
    frame.attrs["flags"] = list(flags)
    return frame


def stacked(frames: Mapping[str, Frame]) -> Frame:
    """One site's frame as it is, or those of several under an index of site and UTC time."""
    if len(frames) == 1:
        return next(iter(frames.values()))
    whole = pd.concat({site: frame.tz_convert("UTC") for site, frame in frames.items()}, names=["site"])
    if flags := {site: frame.attrs["flags"] for site, frame in frames.items() if frame.attrs}:
        whole.attrs = {"flags": flags}
    return whole
