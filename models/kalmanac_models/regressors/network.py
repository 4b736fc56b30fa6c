"""One form for every fitted function: layers of units. A linear model is a network with none hidden."""

import math
from collections.abc import Sequence

import numpy as np

from kalmanac_models.arrays import Floats, Ints, kernel
from kalmanac_models.features.lags import Terms
from kalmanac_models.state import Stateful


class Network(Stateful):
    """`sizes` counts the inputs and the units of each layer, down to the one linear output.

    `weights` holds each unit in turn: a weight for each unit below it, then its bias. So the output's bias
    comes last. A hidden unit is a `tanh`. If `radial` it is a Gaussian bump, whose weights are its centre
    and whose bias is its sharpness.

    >>> Network([2, 1], np.array([3.0, 4.0, 0.5])).predict(np.array([[1.0, 1.0]]))
    array([7.5])
    """

    def __init__(self, sizes: Sequence[int], weights: Floats, radial: bool = False) -> None:
        self.sizes = np.array(sizes, np.int64)
        self.weights = weights
        self.radial = radial

    def predict(self, inputs: Floats, weights: Floats | None = None) -> Floats:
        """The output for each row of inputs: with the network's weights, or else with each row of these."""
        rows = np.atleast_2d(self.weights if weights is None else weights)
        return _outputs(self.sizes, self.radial, np.ascontiguousarray(rows), np.ascontiguousarray(inputs))

    def linearise(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The output for each row of inputs, and its derivative by each weight. Bumps count as fixed."""
        return _linearise(self.sizes, self.radial, self.weights, np.ascontiguousarray(inputs))


def roll_out(
    networks: Sequence[Network], terms: Terms, table: Floats, first: int, bounds: tuple[float, float]
) -> Floats:
    """Fill column 0 of the table from row `first` on, each value from those before it, and return them.

    A value is the first of the `terms` plus each network's output. The other terms are their inputs in turn.
    """
    sizes, weights = (
        np.array([each.sizes for each in networks]),
        np.concatenate([each.weights for each in networks]),
    )
    _roll_out(sizes, networks[0].radial, weights, terms.offsets, terms.weights, table, first, *bounds)
    return table[first:, 0].copy()


@kernel
def _forward(sizes: Ints, radial: bool, weights: Floats, units: Floats) -> int:
    """Given inputs at the start of `units`, add each layer after them. Returns the count of weights read."""
    at, below, unit = 0, 0, sizes[0]
    for layer in range(1, len(sizes)):
        count, hidden = sizes[layer - 1], layer < len(sizes) - 1
        for _ in range(sizes[layer]):
            total = 0.0
            if hidden and radial:
                for i in range(count):
                    total += (units[below + i] - weights[at + i]) ** 2
                units[unit] = math.exp(-weights[at + count] * total)
            else:
                for i in range(count):
                    total += units[below + i] * weights[at + i]
                total += weights[at + count]
                units[unit] = math.tanh(total) if hidden else total
            at, unit = at + count + 1, unit + 1
        below += count
    return at


@kernel
def _outputs(sizes: Ints, radial: bool, weights: Floats, inputs: Floats) -> Floats:
    outputs, units = np.empty(len(weights) * len(inputs)), np.empty(sizes.sum())
    for row in range(len(outputs)):
        for i in range(sizes[0]):
            units[i] = inputs[row % len(inputs), i]
        _forward(sizes, radial, weights[row // len(inputs)], units)
        outputs[row] = units[-1]
    return outputs


@kernel
def _linearise(sizes: Ints, radial: bool, weights: Floats, inputs: Floats) -> tuple[Floats, Floats]:
    outputs, jacobian = np.empty(len(inputs)), np.empty((len(inputs), len(weights)))
    units, effects = np.empty(sizes.sum()), np.empty(sizes.sum())  # Of each unit on the output.
    for row in range(len(inputs)):
        for i in range(len(units)):
            units[i], effects[i] = inputs[row, i] if i < sizes[0] else 0.0, 0.0
        at = _forward(sizes, radial, weights, units)
        outputs[row], unit = units[-1], len(units)
        for layer in range(len(sizes) - 1, 0, -1):
            count = sizes[layer - 1]
            below = unit - sizes[layer] - count
            for _ in range(sizes[layer]):
                at, unit = at - count - 1, unit - 1
                slope = (
                    1.0
                    if layer == len(sizes) - 1
                    else 0.0
                    if radial
                    else effects[unit] * (1 - units[unit] ** 2)
                )
                jacobian[row, at + count] = slope
                for i in range(count):
                    jacobian[row, at + i] = slope * units[below + i]
                    effects[below + i] += slope * weights[at + i]
    return outputs, jacobian


@kernel
def _roll_out(
    sizes: Ints, radial: bool, weights: Floats, offsets: Ints, taps: Floats,
    table: Floats, first: int, low: float, high: float,
) -> None:  # fmt: skip
    inputs, units = np.empty(len(offsets)), np.empty(sizes.sum())
    for row in range(first, len(table)):
        for term in range(len(offsets)):
            total = 0.0
            for k in range(offsets.shape[1]):
                total += taps[term, k] * table.flat[row * table.shape[1] + offsets[term, k]]
            inputs[term] = total
        value, term, at = inputs[0], 1, 0
        for network in range(len(sizes)):
            for i in range(sizes[network, 0]):
                units[i] = inputs[term + i]
            at += _forward(sizes[network], radial, weights[at:], units)
            value, term = value + units[sizes[network].sum() - 1], term + sizes[network, 0]
        table[row, 0] = min(max(value, low), high)
