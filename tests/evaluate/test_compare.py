import csv

import holidays
import numpy as np
import pytest
from scipy.stats import ttest_rel

from commands import invoke, kalmanac, write_csv
from kalmanac.errors import KalmanacError
from kalmanac.evaluate.compare import mean_p_values
from kalmanac.simulator import Market
from kalmanac_models import specs

MARKET = Market(days=150, with_targets=False)
DAILY = ["--step", "1d", "--horizon", "1", "--target", "demand", "--timezone", "UTC"]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return write_csv(tmp_path_factory.mktemp("compare") / "market.csv", MARKET.table)


def ranking(output):
    return list(csv.DictReader(output.decode().splitlines()))


def days(file):
    rows = ranking(invoke("read", file, "--step", "1d", "--timezone", "UTC"))
    return {row["time"][:10]: float(row["demand"]) for row in rows if row["demand"]}


def test_mean_p_values_follow_scipys_paired_test():
    losses = np.random.default_rng(0).exponential([[1.0], [1.2], [2.0]], size=(3, 40))
    expected = [
        np.mean(
            [
                0.5 if i == j else ttest_rel(losses[i], losses[j], alternative="greater").pvalue
                for j in range(3)
            ]
        )
        for i in range(3)
    ]
    np.testing.assert_allclose(mean_p_values(losses), expected)


def test_scores_on_days_are_the_papers_formulas(file):
    models = ["--model", "random-walk,naive,linear"]
    rows = ranking(invoke("compare", file, *DAILY, *models, "--train", 100, "--test", 30, "--jobs", 1))
    assert [float(row["nmse"]) for row in rows] == sorted(float(row["nmse"]) for row in rows)
    assert not any(row["note"] for row in rows)

    values = np.array(list(days(file).values()))
    actual, walk = values[100:130], next(row for row in rows if row["model"] == "random-walk")
    errors, naive = values[99:129] - actual, values[93:123] - actual
    assert [float(walk[score]) for score in ("nmse", "mape", "mae", "improvement")] == pytest.approx(
        [
            np.mean(errors**2) / actual.var(),
            100 * np.mean(np.abs(errors) / actual),
            np.abs(errors).mean(),
            100 * (1 - np.sum(errors**2) / np.sum(naive**2)),
        ]
    )


def test_skipped_holidays_are_neither_counted_nor_learnt_nor_scored(file):
    flags = ["--holidays", "GB-ENG", "--skip-holidays", "--model", "random-walk", "--train", 40]
    [walk] = ranking(invoke("compare", file, *DAILY, *flags))
    public = holidays.country_holidays("GB", "ENG")
    values = [value for day, value in days(file).items() if day not in public]
    assert len(values) < len(days(file))
    assert float(walk["mae"]) == pytest.approx(np.abs(np.diff(values))[39:].mean())


def test_two_processes_give_what_one_does_and_an_untrained_model_is_noted(file):
    arguments = ["compare", file, *DAILY, "--model", "naive", "--model", "linear:warmup=500"]
    output = kalmanac(*arguments, "--jobs", 2).stdout
    assert output == invoke(*arguments, "--jobs", 1)
    assert [row["note"] for row in ranking(output)] == ["", "untrained"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--model", "lineer"], "Did you mean 'linear'"),
        (["--train", 1000], "Lower --train"),
        (["--test", 10], "--train stands in"),
        (["--skip-holidays"], "needs --holidays"),
    ],
)
def test_bad_flags_are_explained(file, flags, message):
    with pytest.raises(KalmanacError, match=message):
        invoke("compare", file, *DAILY, *flags)


def test_models_in_a_pipe_is_one_spec_a_line():
    assert invoke("models").decode().splitlines() == specs.names()
