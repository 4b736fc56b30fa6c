"""Linear regression, with a constant or a GARCH(1, 1) variance (Nguyen and Nabney 2010, A.3 and A.4)."""

import math

import numpy as np

from kalmanac_models.arrays import Floats
from kalmanac_models.features.lags import smooth
from kalmanac_models.features.selection import correlated
from kalmanac_models.filters import likelihood
from kalmanac_models.regressors.network import Network
from kalmanac_models.regressors.regressor import Fit, Regressor, Variance

MOST_INPUTS = 30
ROWS_PER_INPUT = 4  # With fewer, the criterion below would reward a fit to noise.


class Linear(Regressor):
    """Least squares on the inputs that Schwarz's criterion admits, in order of partial correlation.

    >>> inputs = np.random.default_rng(0).normal(size=(50, 3))
    >>> fit = Linear().fit(inputs, 2 * inputs[:, 1] + 5)
    >>> fit.columns, fit.network.weights.round(9)
    (array([1]), array([2., 5.]))
    """

    linear = True

    def fit(self, inputs: Floats, targets: Floats) -> Fit:
        most = min(MOST_INPUTS, len(targets) // ROWS_PER_INPUT)
        columns = correlated(inputs, targets, most, penalty=math.log(len(targets)))
        design = np.column_stack([inputs[:, columns], np.ones(len(targets))])
        weights, variance = self._estimate(design, targets)
        return Fit(columns, Network([len(columns), 1], weights), variance)

    def _estimate(self, design: Floats, targets: Floats) -> tuple[Floats, Variance]:
        weights = np.asarray(np.linalg.lstsq(design, targets)[0], float)
        return weights, Variance.steady(targets - design @ weights)


class Garch(Linear):
    """The same inputs, with the weights and the variance fitted together by maximum likelihood."""

    def _estimate(self, design: Floats, targets: Floats) -> tuple[Floats, Variance]:
        weights, steady = super()._estimate(design, targets)
        # Lags are nearly collinear, so the search moves the weights along orthogonal directions.
        directions, triangle = np.linalg.qr(design)
        directions, size = np.ascontiguousarray(directions), math.sqrt(steady.next * len(targets))
        plain_errors = targets - design @ weights

        def follow(estimates: Floats) -> tuple[Floats, Floats, Variance]:
            constant, persistence, reactive = estimates[:3]
            variance = Variance(
                0.0, constant * steady.next, persistence * reactive, persistence * (1 - reactive)
            )
            errors = plain_errors - directions @ (size * estimates[3:])
            path = np.append(
                steady.next, (variance.constant + variance.reaction * errors**2) / (1 - variance.memory)
            )
            smooth(path.reshape(-1, 1), variance.memory)
            variance.next = float(path[-1])
            return errors, path[:-1], variance

        def log_likelihood(estimates: Floats) -> float:
            errors, variances, _ = follow(estimates)
            return -0.5 * float(np.mean(np.log(variances) + errors**2 / variances))

        shape = [likelihood.variance(0.1), likelihood.share(0.9), likelihood.share(0.1)]
        moves = [likelihood.Parameter(0.0, -5.0, 5.0, float)] * len(weights)
        estimates = likelihood.maximise(log_likelihood, shape + moves)
        return weights + np.linalg.lstsq(triangle, size * estimates[3:])[0], follow(estimates)[2]
