import numpy as np
import pytest
from scipy.signal import lfilter

from kalmanac.evaluate.backtest import Plan, backtest
from kalmanac.evaluate.result import average
from kalmanac.grid import HOUR
from kalmanac.simulator import Market
from kalmanac_models.features import calendar as column
from kalmanac_models.features.weather import Weather
from kalmanac_models.forecaster import Known
from series import simulated

DAY, YEAR, HORIZON = 4, 4 * 365, 8  # In steps of six hours.
SERIES = simulated(7 * YEAR, 6 * HOUR, HORIZON)
CALENDAR = SERIES.known.calendar
NORMAL = 10 - 8 * np.cos(2 * np.pi * CALENDAR[:, column.YEARDAY] / 365) + CALENDAR[:, column.MINUTE] / 300


def anomalies(kept_a_day):
    """With a variance of 9."""
    kept = kept_a_day ** (1 / DAY)
    return lfilter([3 * np.sqrt(1 - kept**2)], [1, -kept], np.random.default_rng(0).normal(size=len(NORMAL)))


def play(truth, forecast_error, stop=6 * YEAR):
    """What has learnt, and the mean square error by lead of its last two years."""
    weather, random, errors = Weather(SERIES.setup), np.random.default_rng(1), []
    for at in range(1, stop + 1):
        weather.learn(Known(CALENDAR[at - 1 : at], truth[at - 1 : at, None]))
        ahead = slice(at, at + HORIZON)
        forecast = truth[ahead] + forecast_error * random.normal(size=HORIZON)
        errors.append(weather.fill(Known(CALENDAR[ahead], forecast[:, None]))[:, 0] - truth[ahead])
    return weather, np.mean(np.square(errors[-2 * YEAR :]), axis=0)


@pytest.mark.parametrize("kept", [0.3, 0.8])
def test_with_no_forecast_an_anomaly_fades_as_fast_as_the_climate_has_it(kept):
    best = 9 * (1 - kept ** (2 * np.arange(1, HORIZON + 1) / DAY))
    assert play(NORMAL + anomalies(kept), np.nan)[1] == pytest.approx(best, rel=0.2)


def test_far_ahead_it_is_the_seasonal_normal():
    weather = play(NORMAL + anomalies(0.5), np.nan)[0]
    filled = weather.fill(Known(CALENDAR[6 * YEAR :], np.full((YEAR, 1), np.nan)))
    assert np.abs(filled[:, 0] - NORMAL[6 * YEAR :])[10 * DAY :].mean() < 0.6


def test_a_forecast_is_trusted_by_lead():
    spread = np.array([0.1, 0.1, 0.1, 0.1, 3, 30, 30, 30])
    errors = play(NORMAL + anomalies(0.01), spread)[1]
    assert errors == pytest.approx(1 / (1 / 9 + 1 / spread**2), rel=0.2)


def test_a_missing_observation_takes_its_forecast_and_an_unknown_input_stays_unknown():
    weather, unknown = Weather(SERIES.setup), Known(CALENDAR[:1], np.full((1, 1), np.nan))
    assert np.isnan([weather.learn(unknown), weather.fill(unknown)]).all()
    weather.fill(Known(CALENDAR[:1], np.array([[4.0]])))
    assert weather.learn(unknown).item() == 4


def test_on_the_simulator_noisy_forecasts_beat_none_and_bands_keep_their_coverage():
    errors = []
    for forecast_error in (0.0, 2.0, None):
        market = Market(days=200, step="1h", forecast_error=forecast_error, with_targets=False)
        result = backtest(market.feed(), Plan("demand", every=5))
        errors.append(average(result.errors(result.mean)))
        assert average(result.covered()) == pytest.approx(90, abs=3)
    assert errors == sorted(errors)
