import math

import numpy as np
import pytest
from river import time_series

from kalmanac_models import specs
from kalmanac_models.forecaster import Forecaster, Prediction
from kalmanac_models.forecasters.ensemble import Ensemble
from series import NOISE, feed, next_step_error, simulated

SERIES = simulated(300)


class Off(Forecaster):
    """Knows the series, and misses it by a set amount at each lead."""

    def __init__(self, misses):
        self.misses, self.position = np.array(misses, float), 0

    def learn(self, value, known):
        self.position += 1

    def forecast(self, known):
        mean = SERIES.values[self.position :][: len(known)] + self.misses
        return Prediction(mean, mean, np.ones(len(known)), mean)


def test_each_lead_goes_to_the_member_that_is_best_there():
    ensemble = Ensemble(SERIES.setup, {"near": Off(range(1, 8)), "far": Off(range(7, 0, -1))})
    missed = feed(ensemble, SERIES, 0, 50, forecast=True)[-1].mean - SERIES.values[50:57]
    np.testing.assert_allclose(missed[[0, -1]], 1, atol=1e-3)
    assert [error for _, error in ensemble.members().values()] == pytest.approx([4, 4])


def test_weights_move_when_the_lead_changes_hands():
    champion, challenger = Off([1] * 7), Off([3] * 7)
    ensemble = Ensemble(SERIES.setup, {"champion": champion, "challenger": challenger})
    feed(ensemble, SERIES, 0, 100, forecast=True)
    assert ensemble.members()["champion"][0] > 0.99
    champion.misses += 5
    feed(ensemble, SERIES, 100, 200, forecast=True)
    assert ensemble.members()["challenger"][0] > 0.99


def test_an_untrained_challenger_has_no_say_and_raises_no_flag():
    ensemble = specs.build(["random-walk", "linear"], SERIES.setup)
    prediction = feed(ensemble, SERIES, 0, 50, forecast=True)[-1]
    weight, error = ensemble.members()["linear"]
    assert (prediction.flags, weight, math.isnan(error)) == ((), 0, True)
    feed(ensemble, SERIES, 50, 120, forecast=True)
    assert ensemble.members()["linear"][0] > 0.99


def test_an_untrained_first_member_gives_way_to_one_that_is_ready():
    predictions = feed(specs.build(["linear", "random-walk"], SERIES.setup), SERIES, 0, 40, forecast=True)
    assert (predictions[0].flags, predictions[-1].flags) == (("untrained",), ())


def test_a_river_forecaster_gives_what_it_gives_by_itself():
    wrapped = specs.build(
        "river:model=time_series.HoltWinters:alpha=0.3:beta=0.01:gamma=0.2:seasonality=7", SERIES.setup
    )
    feed(wrapped, SERIES, 0, 100)
    alone = time_series.HoltWinters(0.3, 0.01, 0.2, 7)
    for value in SERIES.values[:100]:
        alone.learn_one(value)
    np.testing.assert_allclose(wrapped.forecast(SERIES.known[100:107]).mean, alone.forecast(7))


def test_a_river_regressor_learns_from_calendar_and_inputs_through_gaps():
    series = simulated(300)
    series.values[::17] = np.nan
    wrapped = specs.build("river:model=linear_model.BayesianLinearRegression", series.setup)
    feed(wrapped, series, 0, 250)
    assert next_step_error(wrapped, series, 250, 290) < 3 * NOISE
