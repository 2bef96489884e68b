import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.tseries.holiday import USFederalHolidayCalendar

from tsnets.datasets.calendars import Calendar, infer_calendar

FREQUENCIES = {
    "MS": ("monthly", (12,)),
    "ME": ("monthly", (12,)),
    "BMS": ("monthly", (12,)),
    "BME": ("monthly", (12,)),
    "WOM-3FRI": ("monthly", (12,)),
    pd.offsets.LastWeekOfMonth(weekday=3): ("monthly", (12,)),
    "2MS": ("every 2 months", (6,)),
    "QS": ("quarterly", (4,)),
    "QE-NOV": ("quarterly", (4,)),
    "BQE": ("quarterly", (4,)),
    "6MS": ("half-yearly", (2,)),
    "YS": ("yearly", ()),
    "YE-JUN": ("yearly", ()),
    "SMS": ("twice a month", (2, 24)),
    "SME": ("twice a month", (2, 24)),
    "W-MON": ("weekly", (52,)),
    "2W-SUN": ("every 2 weeks", (26,)),
    "28D": ("every 4 weeks", (13,)),
    "30D": ("every 30 days", ()),
    "2D": ("every 2 days", ()),
    "D": ("daily", (7, 365)),
    "B": ("weekdays", (5,)),
    "36h": ("every 36 hours", ()),
    "h": ("hourly", (24, 168)),
    "15min": ("every 15 minutes", (96, 672)),
    "250ms": ("every 0.25 seconds", (240, 14400)),
}
DAYS = st.dates(pd.Timestamp("1900-01-01").date(), pd.Timestamp("2100-01-01").date())


def assert_continues(dates, held_back):
    calendar = infer_calendar(dates[:-held_back])
    assert list(calendar.after(dates[-held_back - 1], held_back)) == list(dates[-held_back:])
    return calendar


@pytest.mark.parametrize("frequency", FREQUENCIES, ids=str)
@pytest.mark.parametrize("start", ["1961-02-27", "2019-12-31", "2024-07-06"])
def test_dates_continue_as_pandas_would(frequency, start):
    calendar = assert_continues(pd.date_range(start, periods=70, freq=frequency), 30)
    assert (calendar.name, calendar.seasons) == FREQUENCIES[frequency]
    assert Calendar.from_dict(json.loads(json.dumps(calendar.to_dict()))) == calendar


@given(
    st.sampled_from(["MS", "ME", "BME", "QS", "QE", "YS", "W-MON", "D", "h", "15min", "SMS"]),
    DAYS,
    st.sets(st.integers(1, 58), max_size=6).filter(lambda lost: len({row % 7 for row in lost}) > len(lost) - 2),
)
def test_absent_dates_come_back_as_gaps(frequency, start, lost):
    dates = pd.date_range(start, periods=60, freq=frequency)
    kept = dates.delete(sorted(lost))
    grid, rows = infer_calendar(kept).grid(kept)
    assert list(grid) == list(dates)
    assert set(range(60)) - set(rows) == lost


@pytest.mark.parametrize(
    ("dates", "following"),
    [
        (["2023-11-30", "2023-12-30", "2024-01-30"], ["2024-02-29", "2024-03-30"]),
        (["2023-07-01", "2023-08-01", "2023-09-01"], ["2023-10-01", "2023-11-01"]),
        (["2021-02-28", "2022-02-28", "2023-02-28"], ["2024-02-29", "2025-02-28"]),
        (["2024-01-04", "2024-01-05", "2024-01-08", "2024-01-11", "2024-01-12"], ["2024-01-15", "2024-01-16"]),
        (["2024-01-15 09:00", "2024-02-15 09:00"], ["2024-03-15 09:00", "2024-04-15 09:00"]),
        (["2024-01-01", "2024-01-02", "2024-01-04", "2024-01-05"], ["2024-01-06", "2024-01-07"]),
    ],
)
def test_short_runs(dates, following):
    dates = pd.DatetimeIndex(dates)
    assert list(infer_calendar(dates).after(dates[-1], 2)) == list(pd.DatetimeIndex(following))


def test_trading_days_get_no_invented_rows_and_no_weekends():
    dates = pd.date_range("2022-01-03", "2023-06-30", freq=pd.offsets.CDay(calendar=USFederalHolidayCalendar()))
    calendar = infer_calendar(dates)
    assert calendar.grid(dates)[0].equals(dates)
    assert list(calendar.after(dates[-1], 6)) == list(pd.bdate_range("2023-07-03", periods=6))


@pytest.mark.parametrize(
    "week", ["Sun Mon Tue Wed Thu", "Mon Tue Wed Thu Fri Sat", "Mon Wed Fri", "Sat Sun", "Tue Fri"]
)
def test_other_working_weeks(week):
    assert_continues(pd.bdate_range("2024-01-01", periods=60, freq="C", weekmask=week), 12)


def test_the_latest_working_week_counts():
    early = pd.bdate_range("1945-01-01", "1952-05-31", freq="C", weekmask="Mon Tue Wed Thu Fri Sat")
    dates = early.append(pd.bdate_range("1952-06-02", "1953-06-30"))
    assert assert_continues(dates, 10).grid(dates)[0].equals(dates)


@pytest.mark.parametrize("days", [4, 12, 60])
@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_opening_hours(days, zone):
    times = pd.date_range("2024-02-29", periods=48 * days, freq="30min", tz=zone)
    times = times[times.indexer_between_time("09:30", "15:30")]
    times = times[times.day_of_week < 5] if days > 4 else times
    assert assert_continues(times, 15).seasons[0] == 13


def test_a_holiday_moves_a_weekly_date_without_moving_the_pattern():
    fridays = pd.date_range("2024-01-05", periods=13, freq="W-FRI")
    dates = fridays[:-1].append(fridays[-1:] - pd.Timedelta(days=1))
    calendar = infer_calendar(dates)
    assert str(calendar) == "weekly, on Fridays"
    assert calendar.grid(dates)[0].equals(dates)
    assert calendar.after(dates[-1], 1)[0] == pd.Timestamp("2024-04-05")


def test_a_part_month_at_the_end_leaves_the_series_monthly():
    dates = pd.date_range("2022-01-01", "2024-02-01", freq="MS").append(pd.DatetimeIndex(["2024-02-14"]))
    assert infer_calendar(dates).after(dates[-1], 1)[0] == pd.Timestamp("2024-03-01")


@pytest.mark.parametrize("frequency", ["h", "6h", "D", "W-SUN", "MS"])
@pytest.mark.parametrize("start", ["2024-03-29", "2024-10-25", "2024-10-01"])
def test_clock_changes(frequency, start):
    dates = pd.date_range(start, periods=120, freq=frequency, tz="Europe/Oslo")
    for held_back in (5, 90):
        assert assert_continues(dates, held_back).after(dates[0], 1).dtype == dates.dtype


def test_steps_of_the_local_clock_stay_on_it():
    assert_continues(pd.date_range("2024-03-20", periods=1000, freq="6h").tz_localize("Europe/Oslo"), 900)


def test_jitter_is_no_gap_but_a_lost_reading_is():
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-20, 20, 200), unit="s")
    dates = (pd.date_range("2024-01-01", periods=200, freq="10min") + jitter).delete(50)
    calendar = infer_calendar(dates)
    assert calendar.name == "every 10 minutes"
    assert set(range(200)) - set(calendar.grid(dates)[1]) == {50}


def test_times_with_no_pattern_are_consecutive():
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.random.default_rng(0).exponential(5e4, 99).cumsum(), "s")
    calendar = infer_calendar(dates)
    assert calendar.name == "irregular"
    assert calendar.grid(dates)[0].equals(dates)
    assert calendar.after(dates[-1], 1)[0] > dates[-1]


def test_a_mistyped_century_does_not_make_a_million_gaps():
    dates = pd.date_range("2024-01-01", periods=50, freq="h").append(pd.DatetimeIndex(["2204-01-01"]))
    assert len(infer_calendar(dates).grid(dates)[0]) == 51


@pytest.mark.parametrize(
    ("times", "grid", "following"),
    [
        ([1, 2, 4, 5], [1, 2, 3, 4, 5], [6, 7]),
        ([1990, 1995, 2005], [1990, 1995, 2000, 2005], [2010, 2015]),
        ([0.0, 0.1, 0.2, 0.4], [0.0, 0.1, 0.2, 0.3, 0.4], [0.5, 0.6]),
        ([7], [7], [8, 9]),
    ],
)
def test_numbered_steps(times, grid, following):
    calendar = infer_calendar(pd.Index(times))
    assert calendar.grid(pd.Index(times))[0].tolist() == grid
    assert calendar.after(times[-1], 2).tolist() == following


def test_dates_beyond_the_range_of_nanoseconds():
    dates = pd.date_range("2250-01-01", periods=10, freq="YS").as_unit("ns")
    assert infer_calendar(dates).after(dates[-1], 50)[-1].year == 2309


@pytest.mark.parametrize("saved", [{}, {"kind": "lunar"}, {"kind": "months"}, None])
def test_a_damaged_calendar_is_refused(saved):
    with pytest.raises(ValueError, match="not a saved calendar"):
        Calendar.from_dict(saved)
