import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from kalmanac.records import Alert, Forecast, Outlook, Rejected

TARGETS = st.tuples(
    st.integers(0, 30),  # Readings before it is sent.
    st.sampled_from([-200, -10, 0, 1, 24, 48, 71, 72, 73, 500]),  # Its start, from then.
    st.sampled_from([1, 2, 24, 47, 48, 72, 201, 1000]),  # Its length.
    st.sampled_from([1.0, 1.0, 1.01, 0.9, 1.5, 0.0, -3.0, 1e9]),  # Its mean, over the series' own.
    st.sampled_from([0.0, 0.0, None, 1e-200, 1e-6, 10.0, 1e15]),
    st.sampled_from("abc"),
)
SHAPES = {
    "demand": lambda values: values,
    "net load": lambda values: values - 1000,
    "constant": lambda values: np.full(len(values), 5.0),
    "zero": lambda values: 0 * values,
    "gappy": lambda values: np.where(np.arange(len(values)) % 50 > 20, np.nan, values),
}


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(TARGETS, min_size=3, max_size=12), st.sampled_from(list(SHAPES)), st.sampled_from([1, 200]))
def test_no_mix_of_targets_breaks_the_forecast(make_desk, targets, shape, learnt):
    desk = make_desk(days=30, step="1h", learnt=0)
    desk.demand = SHAPES[shape](desk.demand)
    desk.read(learnt)
    for wait, start, length, ratio, sd, source in targets:
        desk.read(wait)
        first = desk.now + start
        desk.send(first, first + length, ratio * float(np.nanmean(desk.demand)), sd, "mean", source)
    desk.read(30)

    for output in desk.outputs:
        if isinstance(output, Forecast | Outlook):
            fan = np.array(list(output.quantiles.values()))
            assert np.abs(output.mean).max() <= 6 * np.nanmax(np.abs(desk.demand)) + 1e-6
            assert (np.diff(fan, axis=0) >= 0).all()
        for result in output.targets if isinstance(output, Outlook) else ():
            assert 0 <= result.weight <= 1
            assert np.isfinite(result.after)
        assert not isinstance(output, Rejected) or "ended at" in output.reason
        assert not isinstance(output, Alert) or output.kind != "model_failure"
