import re
import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest

from kalmanac_models import specs
from kalmanac_models.forecaster import Setup
from kalmanac_models.parts import PARTS

HOLT_WINTERS = "river:model=time_series.HoltWinters:alpha=0.3"


def test_the_names_hold_all_36_models_of_nguyen_and_nabney():
    parts = ["linear", "mlp", "rbf", "garch"], ["", "+ekf", "+pf"], ["", "+multicomponent", "+direct"]
    assert set(map("".join, product(*parts))) < set(specs.names())
    assert len(set(specs.names())) == len(specs.names())


def test_options_reach_their_parts_in_any_order():
    spec = "mlp:hidden=8/4:retrain=30+multicomponent:levels=3+pf:dof=4:weights=all"
    built = specs.build(spec, Setup(86400, 1))
    assert (built.retrain, built.model.regressor.hidden, len(built.model.view.targets)) == (30, (8, 4), 4)
    assert (built.model.adaptation.dof, built.model.adaptation.all_weights) == (4, True)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("profil", "Did you mean 'profile'"),
        ("mlp+efk", "Did you mean 'ekf'"),
        ("mlp:hiden=3", "Did you mean 'hidden'"),
        ("naive:lag=3", "It takes none"),
        ("mlp:filter=ekf", "no option 'filter'"),
        ("mlp:hidden=1/2/3", "one or two hidden layers"),
        ("mlp:hidden", "hidden= is not valid"),
        ("mlp:seed=1:seed=2", "given twice"),
        ("arima:order=1/1", "p/d/q"),
        ("linear+pf:dof=2", "over 2"),
        ("discount:slow=nan", "from 0.8 to 1"),
        ("ekf", "must follow a regression"),
        ("arima+ekf", "must follow a regression"),
        ("mlp+ekf+pf", "ekf and pf do not go together"),
        ("mlp+rbf", "give a list"),
        ("", "there is no part ''"),
        ([], "one or more"),
        (["mlp", "mlp"], "all different"),
        ("river", "Name one like"),
        ("river:model=cluster.KMeans", "no forecaster or regressor"),
        (f"{HOLT_WINTERS}:alfa=1", "does not take these options"),
    ],
)
def test_a_bad_spec_is_told_what_to_change(spec, message):
    with pytest.raises(ValueError, match=message):
        specs.check(spec)


def test_river_is_refused_where_state_must_be_stored():
    specs.check(HOLT_WINTERS)
    with pytest.raises(ValueError, match="only in backtest and compare"):
        specs.check(["profile", HOLT_WINTERS], stored=True)


def test_training_once_replaces_the_schedule_and_leaves_other_models_alone():
    assert specs.trained_once("mlp:retrain=5:seed=1+ekf", 99) == "mlp:seed=1:warmup=99:retrain=0+ekf"
    assert specs.trained_once("profile", 99) == "profile"


def test_checking_loads_no_numba_and_loading_all_leaves_no_class_unknown():
    script = """
import sys
import kalmanac_models
from kalmanac_models import specs, state
specs.check(specs.names())
assert "numba" not in sys.modules
specs.load_all()
known = set(state.Stateful.classes)
for spec in specs.names():
    specs.build(spec, kalmanac_models.forecaster.Setup(1800, 96))
assert known == set(state.Stateful.classes)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_manual_names_every_part_and_option():
    page = (Path(__file__).parents[2] / "docs/models.md").read_text().partition("## Measured")[0]
    for name, part in PARTS.items():
        [row] = [line for line in page.splitlines() if line.startswith(f"| `{name}` |")]
        listed = set(re.findall(r"`(\w+)`", row.split("|")[-2]))
        assert listed == specs.options(part).keys() - {"warmup", "retrain"}
