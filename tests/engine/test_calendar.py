from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from kalmanac.engine.calendar import Calendar
from kalmanac.grid import DAY, HOUR, Grid
from kalmanac_models.features import calendar as column


def rows(zone, region, step, count, *start):
    grid = Grid(step, ZoneInfo(zone))
    return Calendar(grid, region).rows(grid.index(int(datetime(*start, tzinfo=grid.zone).timestamp())), count)


def test_the_autumn_clock_change_repeats_an_hour():
    night = rows("Europe/London", None, HOUR, 4, 2024, 10, 27)
    assert night[:, column.MINUTE].tolist() == [0, 60, 60, 120]
    assert night[:, column.SUMMER_TIME].tolist() == [1, 1, 0, 0]


def test_a_moving_holiday_keeps_its_number_and_marks_its_neighbours():
    easter = rows("Europe/London", "GB-ENG", DAY, 6, 2024, 3, 28)
    assert np.flatnonzero(easter[:, column.HOLIDAY]).tolist() == [1, 4]
    assert np.flatnonzero(easter[:, column.HOLIDAY_TOMORROW]).tolist() == [0, 3]
    assert np.flatnonzero(easter[:, column.HOLIDAY_YESTERDAY]).tolist() == [2, 5]
    good_friday = rows("Europe/London", "GB-ENG", DAY, 1, 2025, 4, 18)[0, column.HOLIDAY]
    assert easter[1, column.HOLIDAY] == good_friday != easter[4, column.HOLIDAY]


@pytest.mark.parametrize(("region", "weekend"), [(None, [5, 6]), ("SA", [4, 5])])
def test_the_weekend_is_the_regions_own(region, weekend):
    assert np.flatnonzero(rows("UTC", region, DAY, 7, 2024, 5, 6)[:, column.WEEKEND]).tolist() == weekend


def test_a_long_run_of_rows_has_every_day_once():
    assert rows("UTC", None, DAY, 366, 2024, 1, 1)[:, column.YEARDAY].tolist() == list(range(366))
