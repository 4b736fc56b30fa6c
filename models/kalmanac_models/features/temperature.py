"""Temperature in forms to which demand is roughly linear."""

import numpy as np

from kalmanac_models.arrays import Floats, Ints
from kalmanac_models.features import calendar as column
from kalmanac_models.state import Stateful

BASES = np.linspace(0.2, 0.9, 15)  # Tried as quantiles, so that any unit and any climate will do.


def degrees(temperature: Floats, base: float) -> Floats:
    """Columns of heating and of cooling degrees.

    >>> degrees(np.array([10.0, 20.0]), base=18.0)
    array([[8., 0.],
           [0., 2.]])
    """
    return np.array([base - temperature, temperature - base]).T.clip(min=0.0)


def search_base(values: Floats, temperature: Floats, lag: int) -> float:
    """The base whose degrees best explain the series (Murray 1996, section 3.3.1.1).

    Changes over `lag` steps are compared, so that neither a trend nor the time of day passes for weather.
    """
    changes = values[lag:] - values[:-lag]
    seen = ~np.isnan(changes)

    def unexplained(base: float) -> float:
        both = degrees(temperature, base)
        inputs = (both[lag:] - both[:-lag])[seen]
        return float(np.sum((changes[seen] - inputs @ np.linalg.lstsq(inputs, changes[seen])[0]) ** 2))

    return float(min(np.quantile(temperature, BASES), key=unexplained))


class ScaledTemperature(Stateful):
    """The value that a temperature suggests (Nguyen and Nabney 2010, section 5.2).

    It is a line on each side of a searched base, fitted for working days and again for weekends.
    """

    def __init__(self, values: Floats, temperature: Floats, calendar: Ints, lag: int) -> None:
        self.base = search_base(values, temperature, lag)
        seen = ~np.isnan(values)
        self.weights = np.linalg.lstsq(self._pieces(temperature, calendar)[seen], values[seen])[0]

    def apply(self, temperature: Floats, calendar: Ints) -> Floats:
        return self._pieces(temperature, calendar) @ self.weights

    def _pieces(self, temperature: Floats, calendar: Ints) -> Floats:
        lines = np.column_stack([np.ones(len(temperature)), degrees(temperature, self.base)])
        return np.hstack([lines, lines * calendar[:, column.WEEKEND, None]])
