"""Multi-layer perceptrons, regularised by the evidence procedure (Nguyen and Nabney 2010, A.1)."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from kalmanac_models.arrays import Floats, Ints
from kalmanac_models.features.selection import correlated
from kalmanac_models.regressors.network import Network
from kalmanac_models.regressors.regressor import Fit, Regressor, Variance

MOST_ROWS = 3000  # A longer history is sampled, which bounds the time that training takes.
MOST_CANDIDATES = 48
TRIAL_UNITS = 6  # In the network that judges the inputs.
SPARE_UNITS = 2  # Beyond those that the well-determined weights would fill.
RELEVANT = 0.5  # An input stays if the data determine at least this many of its weights.
ROUNDS = 8  # Of re-estimating the decay of weights,
STEPS = 4  # each after so many steps of Levenberg and Marquardt's method.
# Small weights and a modest fit to begin with: a network starts near linear, and bends as far as it must.
START_SPREAD, START_DECAY, START_PRECISION = 0.5, 1.0, 10.0
DECAYS = (1e-2, 1e8)  # The bounds of a prior precision: from next to no decay, to a weight as good as gone.
MOST_PRECISION = 1e6  # Of the noise. An exact fit would leave the curvature singular.


@dataclass(frozen=True)
class Evidence:
    network: Network
    determined: Floats  # How many weights the data determine: for each input, then for each other group.


class Mlp(Regressor):
    """Hidden layers of the given sizes, or one whose size follows from the number of well-determined weights.

    >>> inputs = np.random.default_rng(0).normal(size=(200, 2))
    >>> fit = Mlp().fit(inputs, np.abs(inputs[:, 0]))
    >>> fit.predict(np.array([[-1.0, 0.0], [1.0, 0.0]])).round(1)
    array([1., 1.])
    """

    def __init__(self, hidden: tuple[int, ...] = (), seed: int = 0) -> None:
        self.hidden = hidden
        self.seed = seed

    def fit(self, inputs: Floats, targets: Floats) -> Fit:
        random = np.random.default_rng(self.seed)
        columns, determined = relevant(inputs, targets, random)
        hidden = self.hidden or (math.ceil(determined / (len(columns) + 2)) + SPARE_UNITS,)
        rows = sample(len(targets), random)
        network = train(inputs[rows][:, columns], targets[rows], hidden, random).network
        return Fit(columns, network, Variance.steady(targets - network.predict(inputs[:, columns])))


def sample(count: int, random: np.random.Generator) -> Ints:
    """The rows to train on, in order."""
    return np.sort(random.permutation(count)[:MOST_ROWS])


def relevant(inputs: Floats, targets: Floats, random: np.random.Generator) -> tuple[Ints, float]:
    """The columns that automatic relevance determination keeps, and the count of well-determined weights."""
    columns = np.flatnonzero(np.ptp(inputs, axis=0) > 0)
    if len(columns) > MOST_CANDIDATES:
        columns = np.sort(correlated(inputs, targets, MOST_CANDIDATES, penalty=0.0))
    rows = sample(len(targets), random)
    determined = train(inputs[rows][:, columns], targets[rows], (TRIAL_UNITS,), random).determined
    return columns[determined[: len(columns)] >= RELEVANT], float(determined.sum())


def train(inputs: Floats, targets: Floats, hidden: tuple[int, ...], random: np.random.Generator) -> Evidence:
    """Fit a network in which the weights of each input, and of each later layer, decay at their own rate."""
    sizes = [inputs.shape[1], *hidden, 1]
    groups = _groups(sizes)
    spreads = np.concatenate(
        [np.full((below + 1) * units, (below + 1) ** -0.5) for below, units in pairwise(sizes)]
    )
    network = Network(sizes, START_SPREAD * spreads * random.standard_normal(len(groups)))
    # Targets of unit variance let one set of starting values serve a series and its smallest component.
    centre, spread = targets.mean(), targets.std() or 1.0
    scaled = (targets - centre) / spread

    decays, precision = np.full(groups.max() + 1, START_DECAY), START_PRECISION
    for _ in range(ROUNDS):
        curvature, squared_error = _descend(network, inputs, scaled, decays[groups] / precision)
        posterior = cho_solve(cho_factor(curvature), np.eye(len(groups))).diagonal() / precision
        determined = np.bincount(groups, np.maximum(1 - decays[groups] * posterior, 0.0))
        decays = np.clip(determined / (np.bincount(groups, network.weights**2) + 1e-300), *DECAYS)
        precision = min(max(len(scaled) - determined.sum(), 1.0) / (squared_error + 1e-300), MOST_PRECISION)

    network.weights[-sizes[-2] - 1 :] *= spread
    network.weights[-1] += centre
    return Evidence(network, determined.astype(float))


def _groups(sizes: list[int]) -> Ints:
    """The group of each weight: its input in the first layer; in later ones, weights or biases."""
    layers = [np.tile(np.arange(sizes[0] + 1), sizes[1])]
    for below, units in pairwise(sizes[1:]):
        first = layers[-1][-1] + 1
        layers.append(np.tile([*[first] * below, first + 1], units))
    return np.concatenate(layers)


def _descend(network: Network, inputs: Floats, targets: Floats, decay: Floats) -> tuple[Floats, float]:
    """Lower the squared error plus `decay` times the squared weights. Returns the curvature and error."""

    def cost(weights: Floats) -> float:
        return float(np.sum((targets - network.predict(inputs, weights)) ** 2) + decay @ weights**2)

    damping, current = 1e-2, cost(network.weights)
    for _ in range(STEPS):
        outputs, jacobian = network.linearise(inputs)
        curvature = jacobian.T @ jacobian + np.diag(decay)
        downhill = jacobian.T @ (targets - outputs) - decay * network.weights
        while damping < 1e6:
            factor = cho_factor(curvature + damping * np.eye(len(decay)), check_finite=False)
            weights = network.weights + cho_solve(factor, downhill, check_finite=False)
            if (tried := cost(weights)) < current:
                network.weights, current, damping = weights, tried, damping / 5
                break
            damping *= 10
    return curvature, float(np.sum((targets - network.predict(inputs)) ** 2))
