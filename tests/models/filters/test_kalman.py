"""The filter, smoother, likelihood and blocks, against statsmodels."""

import numpy as np
import pytest
from statsmodels.tsa.arima_process import arma_generate_sample
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

from kalmanac_models.filters import blocks, likelihood
from kalmanac_models.filters.kalman import DIFFUSE, Kalman

RANDOM = np.random.default_rng(1)
VALUES = (
    np.cumsum(RANDOM.normal(0, 0.3, 120)) + np.sin(np.arange(120) * np.pi / 3) + RANDOM.normal(0, 0.5, 120)
)
VALUES[[2, 40, 41, 42, 119]] = np.nan

# Our blocks, then statsmodels' model and its variances. The noise of each is 0.3.
STRUCTURES = {
    "level": ([blocks.level(0.1)], {"level": "llevel"}, [0.1]),
    "integrated": ([blocks.trend(0.0, 0.01)], {"level": "strend"}, [0.01]),
    "dummy": (
        [blocks.trend(0.1, 0.01), blocks.dummy_season(6, 0.02)],
        {"level": "lltrend", "seasonal": 6},
        [0.1, 0.01, 0.02],
    ),
    "two seasons": (
        [blocks.level(0.1), blocks.harmonics(7, [1, 2, 3], 0.02), blocks.harmonics(52.18, [1, 2], 0.03)],
        {"level": "llevel", "freq_seasonal": [{"period": 7}, {"period": 52.18, "harmonics": 2}]},
        [0.1, 0.02, 0.03],
    ),
}


def designs(block, count=120):
    return np.tile(block.design, (count, 1))


def components(values=VALUES, **options):
    model = UnobservedComponents(values, **options)
    model.ssm.initialize_approximate_diffuse(DIFFUSE)
    model.loglikelihood_burn = 0
    return model


@pytest.fixture(params=STRUCTURES)
def pair(request):
    ours, options, variances = STRUCTURES[request.param]
    return blocks.stack(ours), components(**options).smooth([0.3, *variances])


def test_filter_likelihood_and_forecast_match(pair):
    block, theirs = pair
    kalman = block.filter(0.3)
    run = kalman.run(VALUES, designs(block))
    np.testing.assert_allclose(run.innovations, theirs.forecasts_error[0], atol=1e-6)
    np.testing.assert_allclose(kalman.covariance, theirs.predicted_state_cov[:, :, -1], atol=1e-6)
    assert run.log_likelihood == pytest.approx(theirs.llf)
    forecast = theirs.get_forecast(30)
    expected = forecast.predicted_mean, forecast.var_pred_mean
    np.testing.assert_allclose(kalman.forecast(kalman.loadings(designs(block, 30))), expected, atol=1e-5)


def test_smoother_matches(pair):
    block, theirs = pair
    np.testing.assert_allclose(
        block.filter(0.3).smooth(VALUES, designs(block)).T, theirs.smoothed_state, atol=1e-5
    )


def test_a_step_with_any_transition_follows_the_textbook():
    transition, root, design = RANDOM.normal(size=(6, 6)), RANDOM.normal(size=(6, 6)), RANDOM.normal(size=6)
    transition[2] = [0, 1, 2, 3, 0, 0]
    start = root @ root.T
    kalman = Kalman(transition, start / 9, 0.5, start)
    kalman.step(2.0, design)
    gain = start @ design / (design @ start @ design + 0.5)
    np.testing.assert_allclose(kalman.state, transition @ gain * 2.0)
    expected = transition @ (start - np.outer(gain, design @ start)) @ transition.T + start / 9
    np.testing.assert_allclose(kalman.covariance, expected)


def test_all_harmonics_of_an_even_period_hold_any_pattern_in_the_fewest_states():
    block, pattern = blocks.harmonics(4, [1, 2], 0.0), np.array([3.0, -1.0, 0.0, -2.0])
    kalman = block.filter(1e-6)
    kalman.run(np.tile(pattern, 3), designs(block, 12))
    assert len(kalman.state) == 3
    np.testing.assert_allclose(kalman.forecast(kalman.loadings(designs(block, 4)))[0], pattern, atol=1e-6)


def test_variances_by_maximum_likelihood_match():
    def log_likelihood(variances):
        return (
            blocks.level(variances[1]).filter(variances[0]).run(VALUES, np.ones((120, 1))).log_likelihood
            / 120
        )

    ours = likelihood.maximise(log_likelihood, [likelihood.variance(0.01)] * 2)
    np.testing.assert_allclose(ours, components(level="llevel").fit(disp=False).params, rtol=0.01)


@pytest.mark.parametrize("differenced", [False, True])
def test_seasonal_arima_has_the_same_likelihood_and_forecast(differenced):
    ar, ma = np.convolve([1, -0.5], [1, 0, 0, 0, -0.3]), np.convolve([1, 0.4], [1, 0, 0, 0, -0.6])
    differences = np.convolve([1, -1.0], [1, 0, 0, 0, -1.0]) if differenced else np.ones(1)
    values = arma_generate_sample(np.convolve(ar, differences), ma, 120, distrvs=RANDOM.standard_normal)
    values[[30, 77]] = np.nan
    orders = {"order": (1, differenced, 1), "seasonal_order": (1, differenced, 1, 4)}
    theirs = SARIMAX(values, **orders).filter([0.5, 0.4, 0.3, -0.6, 0.8])

    block = blocks.arima(ar, differences, ma, 0.8)
    kalman, unknown = block.filter(0.0), len(differences) - 1
    kalman.run(values[:unknown], designs(block, unknown))
    run = kalman.run(values[unknown:], designs(block, 120 - unknown))
    assert run.log_likelihood == pytest.approx(theirs.llf, abs=0.01)
    forecast = theirs.get_forecast(12)
    expected = forecast.predicted_mean, forecast.var_pred_mean
    np.testing.assert_allclose(kalman.forecast(kalman.loadings(designs(block, 12))), expected, rtol=1e-5)
