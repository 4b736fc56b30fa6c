"""One Kalman regression for each time of day, corrected by the latest errors."""

import math

import numpy as np

from kalmanac_models.arrays import Floats, Ints, kernel
from kalmanac_models.features.calendar import HOLIDAY, MINUTE, WEEKDAY, YEARDAY
from kalmanac_models.features.weather import Weather
from kalmanac_models.forecaster import Forecaster, Known, Prediction, Setup

DAY = 86400
CALENDAR = 11
UNIT, NOW, LATELY, NOISE, LAST = range(5)


class Profile(Forecaster):
    def __init__(self, setup: Setup) -> None:
        slots, size = min(48, max(1, DAY // setup.step)), CALENDAR + 3 * len(setup.inputs)
        self.days = setup.step / DAY
        self.weather = Weather(setup)
        self.units = np.array([10.0 if name == "temperature" else np.nan for name in setup.inputs])
        self.weights = np.full((slots, size), np.nan)
        self.covariances = np.tile(np.eye(size), (slots, 1, 1))
        self.state = np.zeros(5)

    def learn(self, value: float, known: Known) -> None:
        design = _design(known.calendar, self.weather.learn(known), self.units)
        slot = known.calendar[0, MINUTE] * len(self.weights) // 1440
        _learn(value, design[0], self.weights[slot], self.covariances[slot], self.state, self.days)

    def forecast(self, known: Known) -> Prediction:
        design = _design(known.calendar, self.weather.fill(known), self.units)
        mean, sd, base = _forecast(known.calendar, design, self.weights, self.state, self.days)
        return Prediction(mean, mean, sd, base)


@kernel
def _design(calendar: Ints, inputs: Floats, units: Floats) -> Floats:
    design = np.zeros((len(calendar), CALENDAR + 3 * len(units)))
    for lead in range(len(calendar)):
        row, angle = design[lead], calendar[lead, YEARDAY] * 2 * math.pi / 366
        row[0] = row[1 + calendar[lead, WEEKDAY]] = 1
        row[8], row[9], row[10] = calendar[lead, HOLIDAY] > 0, math.sin(angle), math.cos(angle)
        for column in range(len(units)):
            if math.isnan(units[column]) and abs(inputs[lead, column]) > 0:
                units[column] = abs(inputs[lead, column])
            value, at = inputs[lead, column] / units[column], CALENDAR + 3 * column
            if not math.isnan(value):
                row[at], row[at + 1], row[at + 2] = value - 1.5, max(0, 1.5 - value), max(0, value - 2.2)
    return design


@kernel
def _learn(
    value: float, row: Floats, weights: Floats, covariance: Floats, state: Floats, days: float
) -> None:
    if math.isnan(value):
        return
    state[UNIT] = state[UNIT] or abs(value)
    state[LAST] = scaled = math.asinh(value / (state[UNIT] or 1.0))
    if math.isnan(weights[0]):
        weights[:], weights[0], state[NOW] = 0.0, scaled, 0.0
    state[NOW] = error = scaled - (weights * row).sum()
    state[LATELY] += days / (days + 1) * (error - state[LATELY])
    state[NOISE] += days / (days + 7) * (abs(error) - state[NOISE])
    covariance[0, 0] += 0.01
    gain = (covariance * row).sum(axis=1)
    variance = 1 + (gain * row).sum()
    for i in range(len(row)):
        weights[i] += gain[i] * error / variance
        covariance[i, i] += 2e-5
        for j in range(len(row)):
            covariance[i, j] -= gain[i] * gain[j] / variance


@kernel
def _forecast(calendar: Ints, design: Floats, weights: Floats, state: Floats, days: float) -> Floats:
    paths, unit = np.empty((3, len(design))), state[UNIT] or 1.0
    for lead in range(len(design)):
        slot, base = calendar[lead, MINUTE] * len(weights) // 1440, 0.0
        for i in range(design.shape[1]):
            base += weights[slot, i] * design[lead, i]
        if math.isnan(base):
            base = state[LAST]
        near, far = math.exp(-4 * days * (lead + 1)), math.exp(-days * (lead + 1) / 3)
        paths[0, lead] = unit * math.sinh(base + near * state[NOW] + (far - near) * state[LATELY])
        paths[1, lead] = math.hypot(unit, paths[0, lead]) * (state[NOISE] + 1e-3) * math.sqrt(1 - near**2)
        paths[2, lead] = unit * math.sinh(base)
    return paths
