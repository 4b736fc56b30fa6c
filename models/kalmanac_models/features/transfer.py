"""The inputs of a state-space model: days off, and a transfer function of each of the site's inputs."""

import numpy as np

from kalmanac_models.arrays import Floats, Ints
from kalmanac_models.durations import DAY
from kalmanac_models.features import calendar as column
from kalmanac_models.features import seasons, temperature
from kalmanac_models.features.lags import smooth
from kalmanac_models.features.scale import Scale
from kalmanac_models.forecaster import Known, Setup
from kalmanac_models.state import Stateful

DAY_OFF_WAVES = 2  # Harmonics in the shape by which a day off differs from a working day.


class Transfer(Stateful):
    """Turns what is known of consecutive intervals into columns that a model weighs and adds.

    Temperature becomes heating and cooling degrees. Each input is smoothed, keeping the share `inertia`
    of its last value, and then read at each of the `lags`. With the model's weights that is Box and
    Jenkins's transfer function B(q) / F(q), where F is of first order (Murray 1996, equation 2.22).
    """

    def __init__(self, setup: Setup, lags: tuple[int, ...], values: Floats, known: Known) -> None:
        self.step = setup.step
        self.lags = lags
        self.inertia = 0.0
        self.heated = setup.temperature
        self.base = 0.0
        if self.heated is not None:
            lag = seasons.repeat(setup.step)
            self.base = temperature.search_base(values, known.inputs[:, self.heated], lag)
        self.scale = Scale(self._unscaled(known.inputs))
        self.recent = np.tile(self.scale.apply(self._unscaled(known.inputs[:1])), (max(lags) + 1, 1))

    @property
    def width(self) -> int:
        """How many of the columns, which are the last, come from inputs."""
        return len(self.recent[0]) * len(self.lags)

    def peek(self, known: Known) -> Floats:
        """The columns for the intervals after the last one learnt."""
        return self._columns(self._smoothed(known.inputs), known.calendar)

    def learn(self, known: Known) -> Floats:
        """Like `peek`, but move on past these intervals."""
        smoothed = self._smoothed(known.inputs)
        self.recent = smoothed[-len(self.recent) :].copy()
        return self._columns(smoothed, known.calendar)

    def _unscaled(self, inputs: Floats) -> Floats:
        if self.heated is None:
            return inputs
        degrees = temperature.degrees(inputs[:, self.heated], self.base)
        return np.hstack([inputs[:, : self.heated], degrees, inputs[:, self.heated + 1 :]])

    def _smoothed(self, inputs: Floats) -> Floats:
        rows = np.ascontiguousarray(np.vstack([self.recent, self.scale.apply(self._unscaled(inputs))]))
        smooth(rows[len(self.recent) - 1 :], self.inertia)
        return rows

    def _columns(self, smoothed: Floats, calendar: Ints) -> Floats:
        lagged = [smoothed[len(self.recent) - lag : len(smoothed) - lag] for lag in self.lags]
        if self.step > DAY:
            return np.hstack(lagged)
        flags = seasons.days_off(calendar)
        if self.step == DAY:
            return np.hstack([flags[:, 2:], *lagged])  # A weekly season already holds the weekend.
        shape = seasons.waves(calendar[:, column.MINUTE] / 1440, DAY_OFF_WAVES)
        return np.hstack([flags, (flags[:, :, None] * shape[:, None]).reshape(len(flags), -1), *lagged])
