"""What structural and ARIMA models share: blocks and inputs in one Kalman filter, fitted by likelihood."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kalmanac_models.arrays import Floats
from kalmanac_models.features.scale import Scale
from kalmanac_models.features.transfer import Transfer
from kalmanac_models.filters import blocks, likelihood
from kalmanac_models.filters.blocks import Block
from kalmanac_models.filters.kalman import Kalman
from kalmanac_models.forecaster import Known, Prediction, Setup
from kalmanac_models.forecasters.scheduled import Trainable

LONGEST_LAG = 100  # A longer season gets harmonics, for a state per step would make training take minutes.
FIT_WORK = 5e6  # Values times states squared in one pass of the search: about a hundredth of a second.
# Well above the rounding of a diffuse start, which would else wreck a series with no noise.
LEAST_NOISE = 1e-8
HASTE = 0.01  # Added to the variance of the first state when the series has changed.


@dataclass(frozen=True)
class Structure:
    """A family of models: its parameters, and the named blocks and observation noise that they give."""

    parameters: list[likelihood.Parameter]
    blocks: Callable[[Floats], tuple[dict[str, Block], float]]


class StateSpace(Trainable):
    """After training, `kalman` holds the matrices, state and covariance, for the series as `scale` has it."""

    def __init__(self, setup: Setup, lags: tuple[int, ...] = (0,), inertia: bool = True) -> None:
        super().__init__(setup)
        self.lags = lags
        self.smooths = inertia and bool(setup.inputs)

    @abstractmethod
    def structure(self, length: int) -> Structure:
        """The family to search, given so many intervals of history."""

    def train(self, values: Floats, known: Known) -> None:
        self._fit(values, known)
        self.kalman.run(self.scale.apply(values), self._designs(self.transfer.learn(known)))

    def decompose(self, values: Floats, known: Known) -> dict[str, Floats]:
        """Train, and split the history into the parts of `explain`, each as judged from all of it."""
        self._fit(values, known)
        designs = self._designs(self.transfer.learn(known))
        return self._parts(designs * self.kalman.smooth(self.scale.apply(values), designs))

    def learn(self, value: float, known: Known) -> None:
        self.kalman.step(float(self.scale.apply(value)), self._designs(self.transfer.learn(known))[0])

    def forecast(self, known: Known) -> Prediction:
        mean, variance = self.kalman.forecast(self._loadings(known))
        mean = self.scale.undo(mean)
        return Prediction(mean, mean, self.scale.spread * np.sqrt(variance), mean)

    def hasten(self) -> None:
        self.kalman.covariance[0, 0] += HASTE

    def explain(self, known: Known) -> dict[str, Floats]:
        return self._parts(self._loadings(known) * self.kalman.state)

    def dynamics(self) -> tuple[Floats, Floats]:
        own = len(self.design)
        return self.kalman.transition[:own, :own].copy(), self.design.copy()

    def _fit(self, values: Floats, known: Known) -> None:
        """Estimate the parameters, and leave the filter at the start of this history."""
        self.scale = Scale(values)
        self.transfer = Transfer(self.setup, self.lags, values, known)
        structure = self.structure(len(values))
        parameters = structure.parameters + [likelihood.share(0.5)] * self.smooths
        width = self.transfer.peek(known[:1]).shape[1]

        def adopt(estimates: Floats) -> None:
            named, noise = structure.blocks(estimates[: len(structure.parameters)])
            whole = blocks.stack([*named.values(), blocks.coefficients(width)])
            self.estimates = estimates
            self.sizes = {name: len(block.design) for name, block in named.items()}
            self.design = whole.design[: sum(self.sizes.values())]
            self.kalman: Kalman = whole.filter(noise + LEAST_NOISE)
            self.transfer.inertia = float(estimates[-1]) if self.smooths else 0.0

        adopt(np.array([parameter.value(parameter.start) for parameter in parameters]))
        states, present = len(self.kalman.state), np.flatnonzero(~np.isnan(values))
        present = present[-max(int(FIT_WORK / states**2), 4 * states) :]
        span = slice(present[0], present[-1] + 1)
        scaled = self.scale.apply(values[span])

        def log_likelihood(estimates: Floats) -> float:
            adopt(estimates)
            run = self.kalman.run(scaled, self._designs(self.transfer.peek(known[span])))
            return run.log_likelihood / len(present)

        adopt(likelihood.maximise(log_likelihood, parameters))

    def _parts(self, effects: Floats) -> dict[str, Floats]:
        """Add up the effect of each state, which is a column, by the block that it belongs to."""
        days_off = effects.shape[1] - len(self.design) - self.transfer.width
        sizes = {**self.sizes, "calendar": days_off, "inputs": self.transfer.width}
        columns = np.split(self.scale.spread * effects, np.cumsum(list(sizes.values()))[:-1], axis=1)
        parts = {name: each.sum(axis=1) for name, each in zip(sizes, columns, strict=True) if each.size}
        return parts | {"level": parts["level"] + self.scale.centre}

    def _designs(self, columns: Floats) -> Floats:
        designs = np.empty((len(columns), len(self.kalman.state)))
        designs[:, : len(self.design)], designs[:, len(self.design) :] = self.design, columns
        return designs

    def _loadings(self, known: Known) -> Floats:
        columns = self.transfer.peek(known)
        return self.kalman.loadings(self._designs(columns), steady=columns.shape[1])
