"""Wavelets, lags, correlations and the forms of temperature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf, pacf

from kalmanac_models.features import calendar, lags, selection, temperature
from kalmanac_models.features.transfer import Transfer
from kalmanac_models.features.wavelets import haar
from kalmanac_models.forecaster import Setup
from series import simulated

RANDOM = np.random.default_rng(4)
WEEKLY = lfilter([1], [1, -0.4, 0, 0, 0, 0, 0, -0.4], RANDOM.normal(size=2000))


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=40), st.integers(1, 6))
def test_wavelet_components_sum_to_the_series_and_are_blind_to_the_future(values, levels):
    values = np.array(values)
    components = haar(values, levels)
    np.testing.assert_allclose(components.sum(axis=0), values, atol=1e-6)
    np.testing.assert_array_equal(haar(values[: len(values) // 2], levels), components[:, : len(values) // 2])


def test_the_approximation_is_the_mean_of_the_last_values():
    np.testing.assert_allclose(haar(WEEKLY, 3)[0, 7:], np.convolve(WEEKLY, np.full(8, 1 / 8), "valid"))


def test_terms_read_components_and_differences_at_a_lag():
    table, rows = np.column_stack([WEEKLY, -WEEKLY]), np.arange(20, 30)
    terms = lags.Terms.of([(0, lags.multicomponent(2).targets[1], 3), (1, lags.differenced(7).inputs, 0)], 2)
    changes = np.diff(WEEKLY, prepend=0)
    expected = [haar(WEEKLY, 2)[1, rows - 3], changes[rows - 7] - changes[rows]]
    np.testing.assert_allclose(terms.read(table, rows).T, expected)
    assert terms.reach(2) == 8


def test_correlations_and_ljung_box_match_statsmodels():
    correlations = selection.autocorrelation(WEEKLY, 20)
    np.testing.assert_allclose(correlations, acf(WEEKLY, nlags=20))
    np.testing.assert_allclose(selection.partial_autocorrelation(correlations), pacf(WEEKLY, 20, "ldb"))
    noise = RANDOM.normal(size=400)
    assert selection.ljung_box(noise) == pytest.approx(acorr_ljungbox(noise, [20]).lb_pvalue.item())
    assert selection.ljung_box(WEEKLY) < 1e-9


def test_the_lags_that_made_a_series_are_the_strong_ones():
    assert selection.strong_lags(WEEKLY, longest=15, count=2) == {1, 7}


def test_selection_finds_an_input_that_matters_only_beside_another_and_skips_copies():
    signal, nuisance, noise = RANDOM.normal(size=(3, 500))
    inputs = np.column_stack([noise, signal + nuisance, nuisance, signal + nuisance, np.ones(500)])
    chosen = selection.correlated(inputs, signal + RANDOM.normal(0, 0.1, 500), most=5, penalty=8.0)
    assert chosen.tolist() in ([1, 2], [3, 2])


@pytest.mark.parametrize("fahrenheit", [False, True])
def test_the_base_of_heating_is_found_in_any_unit(fahrenheit):
    series, (gain, zero) = simulated(730), (1.8, 32) if fahrenheit else (1, 0)
    base = temperature.search_base(series.values, gain * series.known.inputs[:, 0] + zero, lag=7)
    assert (base - zero) / gain == pytest.approx(14, abs=0.6)


def test_scaled_temperature_is_linear_in_demand():
    series = simulated(730)
    heat, rows = series.known.inputs[:, 0], series.known.calendar
    scaled = temperature.ScaledTemperature(series.values, heat, rows, lag=7).apply(heat, rows)
    np.testing.assert_allclose(
        scaled, 100 + 2 * np.maximum(14 - heat, 0) - 12 * rows[:, calendar.WEEKEND], atol=1
    )


def test_a_transfer_function_read_in_pieces_is_the_filter_of_the_whole():
    series = simulated(50)
    transfer = Transfer(Setup(86400, 7, inputs=("wind",)), (0, 2), series.values, series.known)
    transfer.inertia = 0.7
    columns = np.vstack([transfer.learn(series.known[:20]), transfer.peek(series.known[20:])])
    scaled = transfer.scale.apply(series.known.inputs)[:, 0]
    smoothed = scaled[0] + lfilter([0.3], [1, -0.7], scaled - scaled[0])
    np.testing.assert_allclose(columns[2:, -2:].T, [smoothed[2:], smoothed[:-2]])
