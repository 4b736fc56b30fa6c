"""A path of any length before targets, whatever the forecaster."""

import numpy as np
from scipy.special import ndtri

from kalmanac.engine.learner import Learner
from kalmanac.grid import DAY, MONTH, WEEK
from kalmanac_models.arrays import Floats

RUNAWAY = 5.0  # A path that reaches this many times the largest stored value has diverged.
FLAG = "repeated_history"


def predict(learner: Learner, count: int) -> tuple[Floats, list[str]]:
    """The model's fan for at least `count` intervals, and its flags. History stands in if it runs away."""
    horizon = learner.setup.horizon
    try:
        prediction, fan = learner.predict(count)
        if count <= horizon or is_sane(fan, learner):
            return fan, learner.flags(prediction)
    except ArithmeticError:
        pass
    prediction, near = learner.predict(horizon)
    return np.hstack([near, _repeat(learner, count)[:, horizon:]]), [*learner.flags(prediction), FLAG]


def is_sane(fan: Floats, learner: Learner) -> bool:
    """Whether a path neither runs away, nor takes a demand that has always been well above zero below it."""
    seen = np.append(learner.history.data, fan[0, : learner.setup.horizon])
    low, high = np.nanmin(seen), np.nanmax(np.abs(seen))
    floor = 0.0 if learner.setup.kind == "demand" and low > high / RUNAWAY else -RUNAWAY * high
    return bool(floor <= fan[0].min() and fan[0].max() <= RUNAWAY * high)


def _repeat(learner: Learner, count: int) -> Floats:
    """The last year again or, failing that, the last week or day; as wide as such a repeat has erred."""
    stored = learner.history.span(learner.position - learner.history.keep, learner.history.keep)
    held = np.flatnonzero(~np.isnan(stored))
    values = np.interp(np.arange(held[0], len(stored)), held, stored[held])
    year = 12 * MONTH if learner.grid.step >= MONTH else 52 * WEEK
    cycle = next((steps for steps in map(learner.steps, (year, WEEK, DAY)) if steps <= len(values)), 1)
    changes = values[cycle:] - values[:-cycle]
    sd = np.sqrt(np.mean(changes**2)) if len(changes) >= cycle else values.std()
    scores = np.append(0.0, ndtri(learner.config.quantiles))
    return np.asarray(np.resize(values[-cycle:], count) + sd * scores[:, None])
