import numpy as np
import pandas as pd
import pytest

import kalmanac
from kalmanac import KalmanacError

TIMES = pd.date_range("2024-03-01", periods=24 * 35, freq="h", tz="Europe/Berlin")
AHEAD = 24


@pytest.fixture(scope="module")
def data():
    """Simulated demand that follows the hour and the cold."""
    random = np.random.default_rng(0)
    temperature = np.repeat(random.normal(5, 4, 35), 24)
    demand = 1000 + 100 * np.sin(TIMES.hour * np.pi / 12) - 20 * temperature + random.normal(0, 3, len(TIMES))
    return pd.DataFrame({"demand": demand, "temperature": temperature}, index=TIMES)


def until_tomorrow(data):
    return data.assign(demand=data["demand"].iloc[:-AHEAD])


def taught(data, **settings):
    model = kalmanac.Forecaster(step="1h", timezone="Europe/Berlin", horizon=AHEAD, **settings)
    for time, demand, temperature in data.itertuples():
        model.learn_one(demand, {"temperature": temperature}, time=time)
    return model


def test_the_public_names():
    assert kalmanac.__all__ == ["Forecaster", "KalmanacError", "forecast", "read"]


def test_targets_for_another_site_give_a_warning(data, tmp_path):
    path = tmp_path / "targets.jsonl"
    path.write_text(
        '{"site": "b", "series": "demand", "kind": "point", "start": "2024-04-05T00:00:00Z", "value": 900}\n'
    )
    with pytest.warns(UserWarning, match="site 'b' has no readings"):
        kalmanac.forecast(data.assign(site="a"), path)


def test_a_forecast_starts_after_the_last_value_in_the_frames_zone(data):
    result = kalmanac.forecast(until_tomorrow(data), horizon=AHEAD)
    assert list(result.index) == list(TIMES[-AHEAD:])
    assert str(result.index.tz) == "Europe/Berlin"
    assert list(result) == ["mean", "q05", "q10", "q25", "q50", "q75", "q90", "q95"]
    assert (result["mean"] / data["demand"] - 1).abs().mean() < 0.05


def test_rows_past_the_last_value_are_the_weather_forecast(data):
    mild, cold = until_tomorrow(data), until_tomorrow(data)
    cold.loc[TIMES[-AHEAD:], "temperature"] -= 8
    assert (
        kalmanac.forecast(cold, horizon=AHEAD)["mean"].mean()
        > kalmanac.forecast(mild, horizon=AHEAD)["mean"].mean() + 20
    )


def test_a_weather_forecast_that_stops_short_is_reported(data):
    with pytest.warns(UserWarning, match="only 24 of the 48 steps"):
        kalmanac.forecast(until_tomorrow(data), model="naive")


def test_a_frame_and_its_file_give_the_same_forecast(data, tmp_path):
    data.rename(columns={"demand": "Load"}).to_csv(path := tmp_path / "history.csv")
    from_file = kalmanac.forecast(path, target="Load", timezone="Europe/Berlin", model="naive")
    pd.testing.assert_frame_equal(from_file, kalmanac.forecast(data, model="naive"))


def test_several_sites_are_indexed_by_site_and_time(data):
    long = pd.concat({"north": data[:200], "south": 2 * data[:200]}, names=["site", "time"])
    result = kalmanac.forecast(long, model="naive", horizon=2)
    assert result.index.names == ["site", "time"]
    assert result.loc["south", "mean"].to_numpy() == pytest.approx(2 * result.loc["north", "mean"].to_numpy())


def test_read_keeps_every_digit_and_warns_of_what_it_leaves_out(data):
    frame = kalmanac.read(data)
    assert (frame.to_numpy() == data.to_numpy()).all()
    assert list(frame.index) == list(TIMES)
    with pytest.warns(UserWarning, match="row 2: 'broken'"):
        kalmanac.read(
            pd.DataFrame({"time": TIMES[:3], "Load": [1.5, "broken", 3]}), column={"demand": "Load"}
        )


def test_mistakes_are_named(data):
    with pytest.raises(TypeError, match="Did you mean 'holidays'"):
        kalmanac.forecast(data, holiday="DE")
    with pytest.raises(KalmanacError, match="no values of 'demnd'"):
        kalmanac.forecast(data, target="demnd")
    with pytest.raises(KalmanacError, match="timezone"):
        kalmanac.forecast(data.tz_localize(None))


def test_one_at_a_time_gives_what_the_whole_frame_gives(data):
    whole = kalmanac.forecast(data, horizon=AHEAD)
    pd.testing.assert_frame_equal(taught(data).forecast_frame(), whole)


def test_expected_inputs_move_the_forecast(data):
    model = taught(data)
    mild, cold = (model.forecast(xs=[{"temperature": degrees}] * AHEAD) for degrees in (8, 0))
    assert np.mean(cold) > np.mean(mild) + 20


def test_a_saved_forecaster_goes_on_exactly(data, tmp_path):
    model = taught(data[:300])
    model.save(tmp_path / "model")
    loaded = kalmanac.Forecaster.load(tmp_path / "model")
    for each in (model, loaded):
        each.learn_one(None)
        each.learn_one(950.0, {"temperature": 3})
    assert loaded.forecast(100) == model.forecast(100)
    assert loaded.forecast_frame().index[0] == TIMES[302]
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def test_a_forecaster_refuses_what_it_cannot_use():
    model = kalmanac.Forecaster(model="naive")
    with pytest.raises(KalmanacError, match="learn_one first"):
        model.forecast(1)
    with pytest.raises(KalmanacError, match="first value needs its time"):
        model.learn_one(1)
    with pytest.raises(KalmanacError, match="does not start a 30min interval"):
        model.learn_one(1, time="2024-01-01T00:07Z")
    model.learn_one(1, {"temperature": 5}, time="2024-01-01T00:00Z")
    with pytest.raises(KalmanacError, match="no value of 'temp'"):
        model.forecast(xs=[{"temp": 5}])
