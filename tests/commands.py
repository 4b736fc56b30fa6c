"""The command line, as a user runs it."""

import subprocess
import sys

from typer.testing import CliRunner

from kalmanac.cli import application
from kalmanac.grid import stamp

KALMANAC = [sys.executable, "-m", "kalmanac"]


def kalmanac(*arguments, check=True, **options):
    done = subprocess.run([*KALMANAC, *map(str, arguments)], capture_output=True, timeout=240, **options)
    assert not check or done.returncode == 0, done.stderr.decode()
    assert b"Traceback" not in done.stderr
    return done


def write_csv(path, table, rows=slice(None)):
    lines = [",".join(["time", *table.columns])]
    for time, *values in zip(
        *(column[rows].tolist() for column in (table.times, *table.columns.values())), strict=True
    ):
        lines.append(",".join([stamp(time), *("" if value != value else repr(value) for value in values)]))
    path.write_text("\n".join(lines) + "\n")
    return path


def invoke(*arguments):
    """Run a command in this process, which is quicker."""
    result = CliRunner().invoke(application(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout_bytes
