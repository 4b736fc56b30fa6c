"""The examples of docs/data.md, run as they are written."""

import re
import shlex
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from kalmanac.cli import application
from kalmanac.files import ReadOptions
from kalmanac.simulator import Market

PAGE = (Path(__file__).parents[2] / "docs" / "data.md").read_text(encoding="utf-8")


@pytest.fixture
def examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda language: re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_the_command_prints_what_the_page_shows(examples):
    [session] = examples("console")
    _, cat, command = (step.split("\n", 1) for step in f"\n{session}".split("$ "))
    Path(cat[0].split()[1]).write_text(cat[1])
    assert CliRunner().invoke(application(), shlex.split(command[0])[1:]).stdout == command[1]


def test_the_python_examples_forecast(examples):
    table = Market(days=14).table
    times = pd.to_datetime(table.times, unit="s", utc=True).rename("time")
    pd.DataFrame(table.columns, times)[["demand", "temperature"]].to_csv("history.csv")
    names = {}
    for code in examples("python"):
        exec(code, names)
    assert names["forecast"].shape == names["fan"].shape == (48, 8)
    assert names["forecast"].index[0] == times[-1] + pd.Timedelta("30min")
    assert names["means"] == pytest.approx(names["fan"]["mean"][:2].tolist())


def test_the_page_lists_every_flag():
    flags = [f"`--{field.name.replace('_', '-')}" for field in fields(ReadOptions) if field.metadata]
    assert [flag for flag in flags if flag not in PAGE] == []
