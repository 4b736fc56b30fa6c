"""A fitted network's weights, tracked as the state of a filter (Nguyen and Nabney 2010, section 4)."""

import math
from dataclasses import dataclass

import numpy as np

from kalmanac_models.arrays import Floats
from kalmanac_models.filters import blocks, likelihood
from kalmanac_models.filters.extended import ExtendedKalman
from kalmanac_models.filters.particle import ParticleFilter
from kalmanac_models.regressors.network import Network
from kalmanac_models.state import Stateful

FASTEST = 0.1  # The largest variance that drift may add to the output in a step, as a share of the noise.
RECENT_ROWS = 2000  # The speed of drift is judged on these.
HASTE = 0.1  # The share of the noise by which the output may jump when the series has changed.


@dataclass(frozen=True)
class Adaptation(Stateful):
    """Which weights adapt, and how. The paper adapts the output's bias, or an RBF's output layer."""

    all_weights: bool = False
    particles: int = 0  # With none, the filter is the extended Kalman filter.
    dof: float = math.inf
    seed: int = 0


class Tracker(Stateful):
    """Adapts the last weights of a network. How fast is fitted by likelihood to its errors in training.

    A fit hides drift within its own rows, so the filter never remembers more than `memory` steps.
    """

    def __init__(
        self, how: Adaptation, network: Network, inputs: Floats, targets: Floats, noise: float, memory: int
    ) -> None:
        self.in_output_layer = network.radial or not how.all_weights or len(network.sizes) == 2
        count = len(network.weights) if how.all_weights else 1
        if network.radial:
            count = int(network.sizes[-2]) + 1
        outputs, jacobian = network.linearise(inputs[-RECENT_ROWS:])
        errors = (targets[-RECENT_ROWS:] - outputs) / math.sqrt(noise)
        ratio = _drift_ratio(errors, slowest=min(memory**-2, FASTEST / 2))
        # A variance of `unit` in each weight is a variance of `noise` in the mean output, unless single
        # outputs would then drift faster than is allowed.
        slopes = jacobian[:, -count:]
        of_mean, of_each = np.sum(slopes.mean(axis=0) ** 2), np.sum(slopes**2) / len(slopes)
        self.unit = noise / float(max(of_mean, of_each * ratio / FASTEST))
        start = network.weights[-count:], self.unit * math.sqrt(ratio), self.unit * ratio
        self.filter = (
            ParticleFilter(*start, how.particles, how.dof, how.seed)
            if how.particles
            else ExtendedKalman(*start)
        )

    def learn(self, network: Network, inputs: Floats, target: float, noise: float) -> None:
        """Move the network's weights after one row of inputs. `target` may be NaN."""
        count = len(self.filter.state)
        [output], [jacobian] = network.linearise(inputs)
        slopes = jacobian[-count:]

        def measure(states: Floats) -> Floats:
            if self.in_output_layer:
                return np.asarray(slopes @ states + (output - slopes @ network.weights[-count:]))
            return network.predict(inputs, states.T)

        if isinstance(self.filter, ParticleFilter):
            self.filter.update(target, measure, noise)
        else:
            self.filter.update(target, lambda _: (output, slopes), noise)  # The network holds its state.
        network.weights[-count:] = self.filter.state

    def hasten(self) -> None:
        self.filter.widen(HASTE * self.unit)


def _drift_ratio(errors: Floats, slowest: float) -> float:
    """The most likely variance of a random walk that hides in errors of unit variance."""
    ones = np.ones((len(errors), 1))
    bounds = math.log(slowest), math.log(FASTEST)
    [ratio] = likelihood.maximise(
        lambda ratios: blocks.level(ratios[0]).filter(noise=1.0).run(errors, ones).log_likelihood,
        [likelihood.Parameter(sum(bounds) / 2, *bounds, math.exp)],
    )
    return float(ratio)
