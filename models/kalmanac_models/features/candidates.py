"""Everything that a regression may choose its inputs from."""

import numpy as np

from kalmanac_models.arrays import Floats, Ints
from kalmanac_models.durations import DAY, YEAR
from kalmanac_models.features import calendar as column
from kalmanac_models.features import seasons, temperature
from kalmanac_models.features.lags import View
from kalmanac_models.features.scale import Scale
from kalmanac_models.features.selection import strong_lags
from kalmanac_models.forecaster import Known, Setup
from kalmanac_models.state import Stateful

MAIN_LAGS = 6  # Taken from the PACF of the target and of the series itself.
OTHER_LAGS = 1  # And of each other wavelet component.
DAY_WAVES = 2
MARKED_WEEKDAYS = (0, 1, 4, 5, 6)  # Wednesday and Thursday are like the day before them and the day after.


class Candidates(Stateful):
    """Makes a table with a row per interval, and lists the terms that could be read from it.

    Column 0 is left for the series. The site's inputs and its holidays follow, and may be read at a lag.
    The last columns place the interval in the day, the week and the year.
    """

    def __init__(self, setup: Setup, values: Floats, known: Known, scale_temperature: bool) -> None:
        self.step = setup.step
        self.count = int(np.count_nonzero(~np.isnan(values)))
        self.knows_year = setup.step < YEAR <= len(values) * setup.step
        self.scaled: dict[int, temperature.ScaledTemperature] = {}
        if scale_temperature and setup.temperature is not None:
            at, lag = setup.temperature, seasons.repeat(setup.step)
            self.scaled[at] = temperature.ScaledTemperature(values, known.inputs[:, at], known.calendar, lag)
        self.scale = Scale(self._inputs(known))
        self.lagged = len(self.scale.centre) + 2 * (setup.step <= DAY)

    def table(self, known: Known) -> Floats:
        columns = [np.zeros((len(known), 1)), self.scale.apply(self._inputs(known))]
        return np.hstack([*columns, *self._calendar(known.calendar)])

    def terms(self, table: Floats, view: View, target: Floats) -> list[tuple[int, Floats, int]]:
        """The column, filter and lag of each candidate for one of the view's targets."""
        # Lags that reach further would leave too few rows to learn from.
        longest = max(1, min(2 * seasons.repeat(self.step) + 1, (self.count - len(target)) // 3))
        terms = []
        for at, source in enumerate(view.sources):
            series = np.convolve(table[:, 0], source, "valid")
            if at == 0 or np.array_equal(source, target):
                lags = seasons.usual_lags(self.step) | strong_lags(series, longest, MAIN_LAGS)
            else:
                lags = {1} | strong_lags(series, longest, OTHER_LAGS)
            terms += [(0, source, lag) for lag in sorted(lags) if lag <= longest]
        for at in range(1, table.shape[1]):
            lags = {0, 1, *seasons.cycles(self.step)} if at <= self.lagged else {0}
            terms += [(at, view.inputs, lag) for lag in sorted(lags) if lag <= longest]
        return terms

    def _inputs(self, known: Known) -> Floats:
        inputs = known.inputs.copy()
        for at, scaled in self.scaled.items():
            inputs[:, at] = scaled.apply(inputs[:, at], known.calendar)
        return inputs

    def _calendar(self, calendar: Ints) -> list[Floats]:
        columns = []
        if self.step <= DAY:
            weekdays = calendar[:, column.WEEKDAY, None] == MARKED_WEEKDAYS
            columns += [seasons.days_off(calendar)[:, 2:], weekdays.astype(float)]
        if self.step < DAY:
            columns.append(seasons.waves(calendar[:, column.MINUTE] / 1440, DAY_WAVES))
        if self.knows_year:
            columns.append(seasons.waves(calendar[:, column.YEARDAY] * DAY / YEAR, 1))
        return columns
