"""The extended Kalman filter against filterpy, and the particle filter against the Kalman filter."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from scipy import stats

from kalmanac_models.filters import blocks
from kalmanac_models.filters.extended import ExtendedKalman
from kalmanac_models.filters.particle import ParticleFilter
from kalmanac_models.regressors.adaptation import Adaptation, Tracker
from kalmanac_models.regressors.network import Network

RANDOM = np.random.default_rng(2)
WALK = np.cumsum(RANDOM.normal(0, 0.3, 100)) + RANDOM.normal(size=100)
WALK[50:53] = np.nan


def perceptron(weights, row):
    """Two inputs and three hidden units. Complex weights give exact derivatives."""
    hidden = weights[:9].reshape(3, 3)
    return np.tanh(hidden[:, :2] @ row + hidden[:, 2]) @ weights[9:12] + weights[12]


def test_adapting_all_weights_of_an_mlp_matches_filterpy():
    inputs = RANDOM.normal(size=(60, 2))
    targets, network = np.sin(inputs).sum(axis=1), Network([2, 3, 1], RANDOM.normal(size=13))
    tracker = Tracker(Adaptation(all_weights=True), network, inputs, targets, noise=0.1, memory=20)
    theirs = ExtendedKalmanFilter(13, 1)
    theirs.x, theirs.P = network.weights.copy(), tracker.filter.covariance.copy()
    theirs.Q, theirs.R, start = tracker.filter.drift * np.eye(13), np.array([[0.1]]), network.weights.copy()

    def jacobian(state, row):
        return np.array([[perceptron(state + 1e-20j * each, row).imag * 1e20 for each in np.eye(13)]])

    for row, target in zip(inputs, targets, strict=True):
        tracker.learn(network, row[None], target, 0.1)
        theirs.predict()
        theirs.update(target, jacobian, perceptron, args=(row,), hx_args=(row,))
    np.testing.assert_allclose(network.weights, theirs.x, atol=1e-9)
    np.testing.assert_allclose(tracker.filter.covariance, theirs.P, atol=1e-9)
    assert np.abs(network.weights - start)[:9].max() > 0.05


def kalman_path():
    kalman = blocks.level(0.09).filter(1.0)
    kalman.covariance[:] = 1.0 + 0.09
    return [(kalman.step(value, np.ones(1)), kalman.state[0])[1] for value in WALK]


def path(tracker, measure, values=WALK):
    return np.array([(tracker.update(value, measure, 1.0), tracker.state[0])[1] for value in values])


def test_on_a_linear_model_the_extended_filter_is_the_kalman_filter():
    extended = ExtendedKalman(np.zeros(1), 1.0, 0.09)
    np.testing.assert_allclose(path(extended, lambda state: (state[0], np.ones(1))), kalman_path())


def test_the_particle_filter_converges_to_the_kalman_filter():
    filters = [ParticleFilter(np.zeros(1), 1.0, 0.09, count) for count in (100, 40_000)]
    few, many = (np.std(path(each, lambda states: states[0]) - kalman_path()) for each in filters)
    assert many < 0.01
    assert many < few / 8  # The error falls with the root of the count, so by about 20.


def test_student_noise_gives_the_posterior_that_quadrature_does():
    grid = np.linspace(-8, 8, 4001)
    posterior = stats.norm.pdf(grid) * stats.t.pdf(3.0 - grid, 4, scale=np.sqrt(2 / 4))
    student = ParticleFilter(np.zeros(1), 1.0, 0.0, 100_000, dof=4.0)
    [mean] = path(student, lambda states: states[0], [3.0])
    assert mean == pytest.approx(np.average(grid, weights=posterior), abs=0.03)


def test_a_wild_value_leaves_finite_weights_and_hardly_moves_a_student_filter():
    gaussian, student = (ParticleFilter(np.zeros(1), 1.0, 0.01, dof=dof) for dof in (np.inf, 4.0))
    assert 2 < path(gaussian, lambda states: states[0], [1e6])[0] < 5
    assert abs(path(student, lambda states: states[0], [1e6])[0]) < 0.1


def test_particles_are_resampled_only_once_few_of_them_count():
    particles = ParticleFilter(np.zeros(1), 1.0, 0.0)
    particles.update(0.0, lambda states: states[0], noise=100.0)
    assert np.ptp(particles.log_weights) > 0
    particles.update(2.0, lambda states: states[0], noise=0.01)
    assert np.ptp(particles.log_weights) == 0
    assert particles.particles.mean() == pytest.approx(2.0, abs=0.1)


def test_the_seed_decides_the_path():
    one, same, other = (
        path(ParticleFilter(np.zeros(1), 1.0, 0.09, seed=seed), lambda s: s[0]) for seed in (1, 1, 2)
    )
    assert (one == same).all()
    assert (one != other).all()
