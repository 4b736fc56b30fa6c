"""Multi-time-scale integration: Murray, Ringwood and Austin (2000), §2.2; Murray (1996), §5.2.

Some states of a state-space model are freed at the origin, and solved for by weighted least squares: a row
for each end point, further point and sum, and a row for each other lead's deviation from the old forecast.
The papers solve for the new states. This solves for their change, which is the same where the system has
full rank, and where it has not, leaves alone whatever the targets do not determine.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal, get_args

import numpy as np

from kalmanac_models.arrays import Floats
from kalmanac_models.state import Stateful

Profile = Literal["flat", "falling", "rising", "valley"]
Cycles = Literal["augment", "reapply"]

PROFILE_RANGE = 10.0  # A profile's heaviest deviation over its lightest; the thesis tries 1 to 20.
TARGET_WEIGHTS = (1e5, 10.0, 0.1)  # The paper's, the thesis's, and one that only leans towards a target.
FIXED_SHARES = (0.2, 0.4)  # Of an autoregression's states, the papers' rules of thumb.


@dataclass(frozen=True)
class Recipe(Stateful):
    """The method's parameters. The defaults are those of the paper's weekly example."""

    fixed: tuple[int, ...] = (0,)  # The states that keep their values, counted from 0.
    point_weight: float = 1e5
    sum_weight: float = 1e5
    profile: Profile = "flat"
    cycles: Cycles = "augment"


def responses(transition: Floats, design: Floats, count: int) -> Floats:
    """`H Φ(l)` for each lead: how the forecast moves with each state at the origin."""
    rows = np.empty((count, len(design)))
    for lead in range(count):
        rows[lead] = design = design @ transition
    return rows


def shares(spans: Floats, count: int) -> Floats:
    """Span by lead: how much of the lead the span covers."""
    leads = np.arange(count)
    return np.maximum(np.minimum(spans[:, 1:], leads + 1) - np.maximum(spans[:, :1], leads), 0.0)


def gain(response: Floats, spans: Floats, recipe: Recipe) -> Floats:
    """Lead by target: how the forecast moves for each unit by which a target exceeds it.

    A span of one lead is a point, and any other a sum. Freeing the slope of a trend, to end 6 higher:

    >>> trend = responses(np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([1.0, 0.0]), 3)
    >>> (gain(trend, np.array([[2.0, 3.0]]), Recipe(fixed=(0,))) @ [6.0]).round(3)
    array([2., 4., 6.])
    """
    rows = shares(spans, len(response))
    points = spans[:, 1] - spans[:, 0] <= 1
    free = np.delete(response, recipe.fixed, axis=1)
    cycles = np.unique(np.append(np.ceil(spans[~points, 1]), len(response))).astype(int)
    deviation = np.concatenate([_profile(recipe.profile, size) for size in np.diff(cycles, prepend=0)])
    deviation[rows[points].any(axis=0)] = 0.0  # A point's own row takes the place of its deviation.
    weights = np.where(points, recipe.point_weight, recipe.sum_weight)

    moves = np.zeros((len(response), len(spans)))
    stops = cycles if recipe.cycles == "reapply" else cycles[-1:]
    for start, stop in zip(np.append(0, stops), stops, strict=False):
        due = (spans[:, 1] > start) & (spans[:, 1] <= stop)
        gaps = np.eye(len(spans))[due] - rows[due] @ moves
        system = np.vstack([rows[due, start:stop] @ free[: stop - start], free[: stop - start]])
        root = np.sqrt(np.append(weights[due], deviation[start:stop]))[:, None]
        # The pseudoinverse, because weights of 1e5 leave the normal equations too ill-conditioned.
        change = np.linalg.pinv(root * system, rtol=1e-12)[:, : len(gaps)] @ (root[: len(gaps)] * gaps)
        moves[start:] += free[: len(response) - start] @ change
    return moves


def _profile(shape: Profile, size: int) -> Floats:
    """The weights of one cycle's deviations, of which the lightest is 1."""
    along = np.linspace(0.0, 1.0, size)
    height = {"flat": 0 * along, "falling": 1 - along, "rising": along, "valley": np.abs(2 * along - 1)}
    return 1 + (PROFILE_RANGE - 1) * height[shape]


def candidates(states: int) -> Iterator[Recipe]:
    """The recipes worth trying for a model with that many states, the paper's first."""
    leading = [tuple(range(round(share * states))) for share in FIXED_SHARES]
    choices = [(0,), (1,), (), (0, 1), tuple(range(2, states)), *leading]
    possible = [fixed for fixed in dict.fromkeys(choices) if set(fixed) < set(range(states))]
    for fixed, point, total, profile in product(possible, TARGET_WEIGHTS, TARGET_WEIGHTS, get_args(Profile)):
        yield Recipe(fixed, point, total, profile)


def choose(response: Floats, spans: Floats, errors: Floats, recipes: Sequence[Recipe]) -> Recipe:
    """The recipe that would have left the least absolute error on past forecasts, given true targets.

    `errors` has a row for each past origin: what came, less what was forecast, by lead.
    """
    gaps = shares(spans, len(response)) @ errors.T
    return min(recipes, key=lambda recipe: np.abs(errors.T - gain(response, spans, recipe) @ gaps).sum())
