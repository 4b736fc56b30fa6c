import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from kalmanac_models.forecasters.profile.regressions import dot, narrow, observe


def test_a_regression_is_the_kalman_filter_of_drifting_weights():
    random, size, noise = np.random.default_rng(0), 8, 0.5
    drift = np.linspace(1e-4, 1e-2, size, dtype=np.float32)
    weights, gain, covariance = (
        np.zeros(size, np.float32),
        np.zeros(size, np.float32),
        np.eye(size, dtype=np.float32),
    )
    oracle = KalmanFilter(size, 1)
    oracle.Q = 2 * np.diag(drift)
    for row in random.normal(size=(300, size)).astype(np.float32):
        value = float(row.sum() + random.normal())
        observe(weights, covariance, row, value - dot(weights, row), noise, gain)
        narrow(covariance, gain, drift, 2.0)
        oracle.update(value, noise, row[None].astype(float))
        oracle.predict()
    assert weights == pytest.approx(oracle.x.ravel(), abs=1e-4)
    assert covariance == pytest.approx(oracle.P, abs=1e-5)


def test_a_covariance_that_has_lost_its_definiteness_is_mended_and_teaches_nothing():
    covariance, weights = np.array([[1, -2], [-2, 1]], np.float32), np.zeros(2, np.float32)
    observe(weights, covariance, np.ones(2, np.float32), 5.0, 1.0, np.empty(2, np.float32))
    assert weights.tolist() == [0, 0]
    assert covariance.tolist() == [[1, 0], [0, 1]]
