import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from kalmanac.cli import application
from kalmanac.errors import KalmanacError


def read(text, *flags):
    return CliRunner().invoke(application(), ["read", "-", *flags], input=text, catch_exceptions=False)


def test_flags_describe_a_file_and_the_output_reads_back_unchanged():
    text = "When;Load;Cost\n03/04/2019 00:30;1.234;\n03/04/2019 01:00;2.000;7\n"
    result = read(
        text,
        *("--timezone", "Europe/London", "--day-first", "--interval-end", "--decimal", ","),
        *("--time-column", "When", "--column", "demand=Load", "--column", "price=Cost"),
    )
    assert result.stdout == "time,demand,price\n2019-04-02T23:00:00Z,1234,\n2019-04-02T23:30:00Z,2000,7\n"
    assert len(result.stderr.splitlines()) == 1
    assert read(result.stdout).stdout == result.stdout


def test_several_sites_get_a_column_and_their_names_cannot_be_formulas():
    text = "site,time,=A1\n=1+1,2019-01-01,-1\n@b,2019-01-01,2\n"
    assert read(text).stdout == "site,time,a1\n'=1+1,2019-01-01T00:00:00Z,-1\n'@b,2019-01-01T00:00:00Z,2\n"
    assert read(text, "--site", "@b", "--column", "+x=A1").stdout == "time,'+x\n2019-01-01T00:00:00Z,2\n"
    with pytest.raises(KalmanacError, match="Did you mean '@b'"):
        read(text, "--site", "b")


def test_targets_are_printed_as_records():
    record = json.loads(read("series,kind,start,value\nprice,point,2019-01-01T12:00Z,50\n").stdout)
    assert (record["type"], record["start"], record["value"]) == ("target", "2019-01-01T12:00:00Z", 50)


def test_the_package_and_the_flags_load_no_table_library():
    code = "import sys, kalmanac.cli.read; print({'numpy', 'pandas', 'pyarrow'} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
