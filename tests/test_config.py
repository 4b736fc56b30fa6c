import runpy
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from kalmanac.config import load
from kalmanac.errors import KalmanacError
from kalmanac.grid import Grid, parse_duration


@pytest.fixture
def written(tmp_path):
    def write(text, encoding="utf-8", environment=None):
        path = tmp_path / "kalmanac.toml"
        path.write_text(text, encoding)
        return load(path, environment or {})

    return write


def test_sites_start_from_the_defaults(written):
    config = written('[defaults]\ntimezone = "Europe/Oslo"\nhorizon = 24\n[sites.a]\nhorizon = 12')
    assert (config.site("a").timezone, config.site("a").leads, config.site("b").leads) == (
        "Europe/Oslo",
        12,
        24,
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(written, encoding):
    assert written('[sites."Zürich"]\r\nholidays = "CH"\r\n', encoding).sites["Zürich"].holidays == "CH"


def test_the_environment_overrides_connection_settings(written):
    assert written("[http]\nport = 1", environment={"KALMANAC_HTTP_PORT": "2"}).http.port == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[sites.a]\ntimzone = "UTC"', r"\[sites.a\].*'timzone'. Did you mean 'timezone'"),
        ('[sites.a]\ntimezone = "Europe/Londn"', "Did you mean 'Europe/London'"),
        ('[defaults]\nholidays = "AU-VICT"', "Did you mean 'AU-VIC'"),
        ('[defaults]\nmodel = "profil"', "Did you mean 'profile'"),
        ('[[sites.a.bids]]\ngate = "09:50"\nmarket = "britian"', "Did you mean 'britain'"),
        ('[[sites.a.bids]]\ngate = "25:00"', "not a time of day"),
        ('[sites.a]\nstep = "7min"', "divides a day"),
        ("[sites.a]\nquantiles = [0.9, 0.1]", "must rise"),
        ("[sites.a]\nhorizon = 0", "`horizon`.*>= 1"),
        ("[site.a]", "Did you mean 'sites'"),
        ("[sites.a]\ntimezone = UTC", "line 2"),
    ],
)
def test_a_bad_setting_is_refused_with_its_place_and_cure(written, text, message):
    with pytest.raises(KalmanacError, match=f"kalmanac.toml.*{message}"):
        written(text)


@pytest.mark.parametrize("zone", ["Europe/London", "Australia/Adelaide", "Asia/Kathmandu"])
@pytest.mark.parametrize(
    ("step", "frequency"),
    [("1h", "h"), ("1d", "D"), ("1w", "W-MON"), ("1mo", "MS"), ("1q", "QS"), ("1y", "YS")],
)
def test_intervals_are_those_of_pandas(zone, step, frequency):
    grid = Grid(parse_duration(step), ZoneInfo(zone))
    starts = [
        int(t.timestamp()) for t in pd.date_range(datetime(2018, 1, 1), periods=150, freq=frequency, tz=zone)
    ]
    starts = [start for start in starts if start < 2**31]
    first = grid.index(starts[0])
    assert [grid.start(first + i) for i in range(len(starts))] == starts
    assert [grid.index(start - 1) for start in starts] == list(range(first - 1, first - 1 + len(starts)))


def test_the_settings_page_is_what_the_code_would_write():
    script = runpy.run_path(str(Path(__file__).parent.parent / "scripts" / "settings_page.py"))
    assert script["PAGE"].read_text() == script["page"](), "run `make docs`"
