"""Simulated series for the tests of forecasters, and the way in which the engine feeds one."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from kalmanac.engine.calendar import Calendar
from kalmanac.grid import DAY, Grid
from kalmanac_models.features import calendar as column
from kalmanac_models.forecaster import Known, Setup
from kalmanac_models.state import restore, save

NOISE = 1.0


@dataclass
class Series:
    setup: Setup
    values: np.ndarray
    known: Known


def simulated(length, step=DAY, horizon=7, kind="demand", seed=0):
    """Demand of about 100 that follows the day, the week and the temperature, plus `NOISE`."""
    random = np.random.default_rng(seed)
    calendar = Calendar(Grid(step, ZoneInfo("UTC")), None).rows(0, length).copy()
    year, day = calendar[:, column.YEARDAY] / 365.25, calendar[:, column.MINUTE] / 1440
    temperature = 10 - 6 * np.cos(2 * np.pi * year) + random.normal(0, 3, length)
    values = 100 + 2 * np.maximum(14 - temperature, 0) - 8 * np.sin(2 * np.pi * day)
    values += random.normal(0, NOISE, length) - 12 * calendar[:, column.WEEKEND] * (step <= DAY)
    return Series(Setup(step, horizon, kind, ("temperature",)), values, Known(calendar, temperature[:, None]))


def feed(model, series, start, stop, forecast=False):
    """Learn, and train when that is due. With `forecast`, returns the prediction after each interval."""
    predictions = []
    for at in range(start, stop):
        model.learn(float(series.values[at]), series.known[at : at + 1])
        if wanted := model.wants_history():
            span = slice(max(0, at + 1 - wanted), at + 1)
            model.train(series.values[span].copy(), series.known[span])
        if forecast:
            predictions.append(model.forecast(series.known[at + 1 : at + 1 + series.setup.horizon]))
    return predictions


def next_step_error(model, series, start, stop):
    """The root mean square error at the first lead, of a model that has learnt up to `start`."""
    means = [prediction.mean[0] for prediction in feed(model, series, start, stop, forecast=True)]
    return np.sqrt(np.nanmean((means - series.values[start + 1 : stop + 1]) ** 2))


def snapshot(model):
    return msgspec.msgpack.encode(save(model))


def restored(model):
    return restore(msgspec.msgpack.decode(snapshot(model)))
