"""What is learnt from the past: how errors hang together, and how good each source is."""

import numpy as np
import pytest
from scipy.signal import lfilter

from kalmanac_models.reconcile.covariance import covariance, scales
from kalmanac_models.reconcile.error_model import ErrorModel
from kalmanac_models.reconcile.trust import Trust


@pytest.mark.parametrize("slow", [0.03, 0.6])
@pytest.mark.parametrize("width", [1, 5])
def test_the_variance_of_a_daily_total_is_learnt_even_from_bands_of_the_wrong_width(slow, width):
    random, model, totals = np.random.default_rng(0), ErrorModel(1800), []
    sd = np.sqrt(np.cumsum(0.88 ** (2 * np.arange(96)) + slow**2 * 0.99 ** (2 * np.arange(96))))
    for first in range(0, 96 * 400, 96):
        shocks = random.normal(size=(2, 96))
        errors = lfilter([1], [1, -0.88], shocks[0]) + lfilter([slow], [1, -0.99], shocks[1])
        model.watch(first, np.zeros(96), width * sd)
        model.learn(first + 96, lambda first, count, errors=errors: errors[:count])
        totals.append(errors[48:].sum())

    def expected(parts):
        return covariance(scales(sd, parts), parts, np.array([[48.0, 96.0]]), np.zeros((1, 4))).gram[0, 0]

    assert expected(model.parts) == pytest.approx(np.var(totals), rel=0.15)
    assert expected(ErrorModel(1800).parts) != pytest.approx(np.var(totals), rel=0.15)


def record(bias, sd, claim):
    source = Trust()
    for error in np.random.default_rng(0).normal(bias, sd, 200):
        source.learn(error, claim)
    return source


def test_a_newcomer_is_taken_at_its_word():
    assert Trust().judge(0.02) == (0.0, 0.02)


@pytest.mark.parametrize("claim", [1e-6, 0.005, 0.04, 0.2])
def test_a_source_is_given_the_error_it_has_shown_whatever_it_claims(claim):
    bias, sd = record(0.0, 0.04, claim).judge(claim)
    assert abs(bias) < 0.005
    assert 0.035 < sd < 0.065


def test_a_steady_bias_is_taken_off_and_not_held_against_the_source():
    bias, sd = record(0.05, 0.005, 0.005).judge(0.005)
    assert (bias, sd) == pytest.approx((0.05, 0.005), abs=0.001)


def test_a_bad_source_gains_nothing_by_claiming_less():
    assert record(0.0, 0.08, 0.005).judge(1e-9)[1] > 0.06
