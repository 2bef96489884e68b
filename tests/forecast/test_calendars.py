"""Dates that seasons of a fixed number of steps cannot follow."""

import holidays
import numpy as np
import pandas as pd
import pytest

from tests.forecast.series import WEEK, brief, continued, noisy, quick
from tsnets import Forecaster


def test_christmas_keeps_its_date_in_a_leap_year():
    index = pd.date_range("2020-01-01", "2025-01-11")
    december, day = index.month == 12, index.day
    mean = (
        200
        * WEEK[index.day_of_week]
        * np.where(december & (day >= 18) & (day <= 24), 2.5, 1)
        * ~(december & (day == 25))
    )
    model, result = continued(noisy(mean, index, 0.05), 42, model="pretrained")
    assert result["forecast"].to_numpy() == pytest.approx(mean[-42:], rel=0.15)
    assert result.loc["2024-12-25", "forecast-hi-95"] == 0
    assert "always zero on: 25 December" in model.summary().notes


@pytest.mark.parametrize(
    ("freq", "special"),
    [
        ("D", lambda index: index.is_month_end),
        ("D", lambda index: index.day.isin([1, 15])),
        ("D", lambda index: (index.day_of_week == 4) & (index.day <= 7)),
        ("B", lambda index: index.isin(pd.date_range("2022", "2025", freq="BME"))),
    ],
)
@pytest.mark.slow
def test_peaks_on_a_day_of_the_month_are_forecast(freq, special):
    index = pd.date_range("2023-01-01", "2024-11-04", freq=freq)
    mean = 100 * WEEK[index.day_of_week] * np.where(special(index), 3, 1)
    _, result = continued(noisy(mean, index, 0.05), 45)
    assert result["forecast"].to_numpy() == pytest.approx(mean[-45:], rel=0.2)


def test_a_moving_holiday_and_its_eve_are_followed_and_saved(tmp_path):
    index = pd.date_range("2021-01-01", "2024-04-10")
    good_fridays = pd.to_datetime(["2021-04-02", "2022-04-15", "2023-04-07", "2024-03-29"])
    mean = 100 * WEEK[index.day_of_week] * np.where(index.isin(good_fridays), 0.3, 1)
    mean *= np.where(index.isin(good_fridays - pd.Timedelta(days=1)), 2, 1)
    model, result = continued(noisy(mean, index, 0.04), 21, holidays="de-by", model="pretrained")
    assert result["forecast"].to_numpy() == pytest.approx(mean[-21:], rel=0.15)
    model.save(tmp_path / "m")
    assert Forecaster.load(tmp_path / "m").predict(level=80).equals(model.predict(level=80))


def test_holidays_that_were_each_seen_once_share_their_effect():
    index = pd.date_range("2023-01-05", "2024-01-04")
    mean = 100 * np.where([day in holidays.US() for day in index], 0.4, 1)
    _, result = continued(noisy(mean, index, 0.04), 14, holidays="US")
    assert result["forecast"].to_numpy() == pytest.approx(mean[-14:], rel=0.12)


def test_a_weekly_series_follows_easter():
    index = pd.date_range("2016-01-04", "2024-04-22", freq="W-MON")
    fridays = [
        day for day, name in holidays.DE(years=range(2016, 2025), language="en_US").items() if name == "Good Friday"
    ]
    mean = 100 * np.where(index.isin(pd.to_datetime(fridays) - pd.Timedelta(days=4)), 1.8, 1)
    _, result = continued(noisy(mean, index, 0.03), 8, holidays="DE")
    assert result["forecast"].to_numpy() == pytest.approx(mean[-8:], rel=0.12)


def test_trading_days_skip_the_holidays_on_which_the_market_has_shut_and_keep_their_weekday():
    index = pd.bdate_range("2023-06-01", "2024-12-06")
    index = index[[day not in holidays.NYSE() for day in index]]  # It trades on Veterans Day, but not at Thanksgiving.
    mean = 100 * WEEK[index.day_of_week]
    predicted = brief(22, holidays="US").fit(noisy(mean, index, 0.01)[:-22]).predict()
    assert predicted["ds"].tolist() == index[-22:].tolist()
    assert predicted["forecast"].to_numpy() == pytest.approx(mean[-22:], rel=0.03)


@pytest.mark.parametrize(("end", "freq"), [("2024-04-02", "h"), ("2024-04-01", "h"), ("2024-10-28", "30min")])
def test_a_daily_pattern_follows_the_clock_when_it_changes(end, freq):
    index = pd.date_range(end=f"{end} 12:00", periods=700, freq=freq, tz="Europe/Berlin")
    mean = 100.0 + 100 * ((index.hour >= 8) & (index.hour < 18))
    series = noisy(mean, index, 0.02)
    _, result = continued(series, 50)
    assert result["ds"].tolist() == index[-50:].tolist()
    assert result["forecast"].to_numpy() == pytest.approx(mean[-50:], abs=12)


def test_a_pattern_that_ignored_the_last_change_of_the_clocks_keeps_elapsed_time():
    index = pd.date_range("2024-03-15", "2024-04-04", freq="h", tz="Europe/Berlin")
    mean = 100.0 + 100 * index.tz_convert("UTC").hour.isin(range(8, 16))
    _, result = continued(noisy(mean, index, 0.02), 24)
    assert result["forecast"].to_numpy() == pytest.approx(mean[-24:], abs=12)


@pytest.mark.parametrize(
    ("code", "data", "message"),
    [("XX", None, "code of a country"), ("US-ZZ", None, "ZZ"), (1, None, "not 1"), ("US", range(30), "need dates")],
)
def test_holidays_that_cannot_be_used_are_refused(code, data, message):
    with pytest.raises(ValueError, match=message):
        quick(holidays=code).fit(list(data))
