"""The limits of Ameen (2017), sections 3.1 to 3.3, with the misprint in equation 45 put right."""

import math

import numpy as np
import pytest

from kalmanac_models.filters import blocks
from kalmanac_models.filters.discount import TwoDiscounts

VALUES = 5 + np.random.default_rng(3).normal(size=3000)
FAST = 0.6


def settled(block, slow):
    model = TwoDiscounts(block, slow, FAST)
    for value in VALUES:
        model.step(value)
    return model


def posterior_link(model):
    return model.link @ model.kalman.transition / math.sqrt(model.fast / model.slow)


def test_a_static_slow_part_is_the_mean_and_the_fast_part_smooths_departures_from_it():
    model = settled(blocks.level(0.0), slow=1.0)
    [mean], departure = model.kalman.state.copy(), model.departure
    assert mean == pytest.approx(VALUES.mean())  # Equation 32.
    assert posterior_link(model) == pytest.approx(-(1 - FAST) / (1 - FAST**1.5))  # 33.
    slow, fast, _ = model.forecast(50, fade=FAST)
    np.testing.assert_allclose(slow + fast, mean + FAST ** np.arange(1, 51) * departure)  # 36.
    model.step(9.0)
    assert model.departure == pytest.approx(FAST * departure + (1 - FAST) * (9.0 - mean), abs=2e-3)  # 35.


def test_two_steady_submodels_are_two_exponential_smoothers():
    slow = 0.95
    model, delta = settled(blocks.level(0.0), slow), math.sqrt(FAST / slow)
    [level], departure = model.kalman.state.copy(), model.departure
    assert level == pytest.approx((1 - slow) * slow ** np.arange(3000) @ VALUES[::-1])  # 37.
    model.step(9.0)
    share = (1 - FAST) * (slow - delta * FAST) / (1 - delta * FAST)
    assert model.departure == pytest.approx(FAST * departure + share * (9.0 - level))  # 38.


def test_linear_growth_has_the_limiting_gains_and_link():
    slow = 0.9
    model, lam = settled(blocks.trend(0.0, 0.0), slow), FAST * math.sqrt(FAST / slow)
    covariance = model.kalman.covariance
    np.testing.assert_allclose(covariance[0] / (covariance[0, 0] + 1), [1 - slow**2, (1 - slow) ** 2])  # 43.
    link = (1 - FAST) / (1 - lam) * np.array([-1, lam / (1 - lam)])
    np.testing.assert_allclose(posterior_link(model), link)  # 45.
    departure, error = model.departure, model.step(9.0)
    share = 1 - FAST + link @ [1 - slow**2, (1 - slow) ** 2]
    assert model.departure == pytest.approx(FAST * departure + share * error)  # 46.


def test_the_noise_is_learnt_and_the_variance_grows_no_faster_than_the_lead():
    model = settled(blocks.level(0.0), slow=0.99)
    assert model.slow_noise.variance == pytest.approx(1.0, rel=0.3)
    variance = model.forecast(10_000, fade=0.9)[2]
    assert variance[0] == pytest.approx(1.25, rel=0.3)  # 2 / (1 + FAST), for smoothed white noise.
    assert variance[4999] < variance[9999] < 2 * variance[4999]
