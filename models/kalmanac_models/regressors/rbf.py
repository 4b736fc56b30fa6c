"""Radial basis function networks, sized by cross-validation (Nguyen and Nabney 2010, A.2)."""

import numpy as np

from kalmanac_models.arrays import Floats
from kalmanac_models.regressors.mlp import relevant, sample
from kalmanac_models.regressors.network import Network
from kalmanac_models.regressors.regressor import Fit, Regressor, Variance

SIZES = (2, 5, 10, 20, 35, 50)
FALLS = (0.5, 4.0, 32.0)  # Of a bump's logarithm at the furthest row. The widest bumps are close to linear.
FOLDS = 10
CLUSTERINGS = 5  # Rounds of k-means. Wide bumps care little where exactly they stand.
RIDGE = 1e-8  # For each row. Wide bumps are nearly collinear.


class Rbf(Regressor):
    """Gaussian bumps on clusters of the relevant inputs, with the output's weights by least squares."""

    def __init__(self, centres: int | None = None, seed: int = 0) -> None:
        self.sizes = (centres,) if centres else SIZES
        self.seed = seed

    def fit(self, inputs: Floats, targets: Floats) -> Fit:
        random = np.random.default_rng(self.seed)
        columns, _ = relevant(inputs, targets, random)
        rows = sample(len(targets), random)
        sizes = sorted({min(size, max(1, len(rows) // 2)) for size in self.sizes})
        chosen = inputs[rows][:, columns]
        clusters = [_cluster(chosen, size, random) for size in sizes]
        tried = [_fit(chosen, targets[rows], centres, fall) for centres in clusters for fall in FALLS]
        network, _ = min(tried, key=lambda each: each[1])
        return Fit(columns, network, Variance.steady(targets - network.predict(inputs[:, columns])))


def _cluster(inputs: Floats, size: int, random: np.random.Generator) -> Floats:
    centres = inputs[random.permutation(len(inputs))[:size]]
    for _ in range(CLUSTERINGS):
        members = np.eye(size)[_squared_distances(inputs, centres).argmin(axis=1)]
        counts = members.sum(axis=0)[:, None]
        centres = np.where(counts > 0, members.T @ inputs / np.maximum(counts, 1), centres)
    return centres


def _fit(inputs: Floats, targets: Floats, centres: Floats, fall: float) -> tuple[Network, float]:
    """A network with these centres, and its squared error on folds that its output layer did not see."""
    size, distances = len(centres), _squared_distances(inputs, centres)
    sharpness = fall / max(distances.max(), 1e-12)
    design = np.column_stack([np.exp(-sharpness * distances), np.ones(len(inputs))])

    products = design.T @ design + RIDGE * len(design) * np.eye(size + 1)
    moments, error = design.T @ targets, 0.0
    for held, wanted in zip(np.array_split(design, FOLDS), np.array_split(targets, FOLDS), strict=True):
        weights = np.linalg.solve(products - held.T @ held, moments - held.T @ wanted)
        error += float(np.sum((wanted - held @ weights) ** 2))

    bumps = np.column_stack([centres, np.full(size, sharpness)])
    weights = np.append(bumps, np.linalg.solve(products, moments))
    return Network([inputs.shape[1], size, 1], weights, radial=True), error


def _squared_distances(rows: Floats, centres: Floats) -> Floats:
    return np.asarray((rows**2).sum(axis=1)[:, None] - 2 * rows @ centres.T + (centres**2).sum(axis=1))
