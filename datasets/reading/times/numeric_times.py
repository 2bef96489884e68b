"""Times written as numbers: 2020, 202001, 20200131, 2020.25, spreadsheet days and Unix seconds."""

import re

import numpy as np
import pandas as pd

from tsnets.datasets.calendars.ticks import DAY, SECOND, first_day
from tsnets.datasets.reading.options import Options
from tsnets.datasets.reading.times.dates import parse_dates

_SPREADSHEET_1970 = 25569
_CALENDAR_STEPS = (1, 2, 3, 4, 7, 28, 29, 30, 31, 90, 91, 92, 181, 182, 183, 184, 365, 366)
_MONTH_THEN_YEAR = re.compile(r"(?P<month>0?[1-9]|1[0-2])\.(?P<year>(?:1[89]|2[01])\d\d)")
_YEAR_THEN_MONTH = re.compile(r"(?P<year>(?:1[6-9]|2[01])\d\d)\.(?P<month>[1-9]|1[0-2])")


def as_steps(values: np.ndarray) -> pd.Index:
    """Return plain numbers as times, whole ones as integers."""
    return pd.Index(values.astype(np.int64) if _whole(values) else values.astype(np.float64))


def packed_dates(values: np.ndarray) -> pd.DatetimeIndex | None:
    """Read 202001, 20200131 and 202001311200, if every value is such a date."""
    digits = len(str(int(values.min()))) if _whole(values) else 0
    if digits not in (6, 8, 10, 12, 14) or not _within(values // 10 ** (digits - 4), 1700, 2200):
        return None
    codes, distinct = pd.factorize(values.astype(np.int64))
    try:
        return parse_dates(distinct.astype(str).astype(object), str, Options(), [])[codes]
    except ValueError:
        return None


def dotted_months(texts: np.ndarray) -> pd.DatetimeIndex | None:
    """Read months that would be lost as numbers: 03.2020, and 2020.1 where October is 2020.10."""
    for form in (_MONTH_THEN_YEAR, _YEAR_THEN_MONTH):
        if not all(map(form.fullmatch, texts)):
            continue
        months = np.array([[match["year"], match["month"]] for match in map(form.fullmatch, texts) if match], int)
        if form is _MONTH_THEN_YEAR or (months[:, 1].max() > 4 and len(set(months[:, 1])) > 2):
            return _dates(first_day((months[:, 0] - 1970) * 12 + months[:, 1] - 1) * DAY)
    return None


def year_dates(values: np.ndarray, earliest: int = 1600) -> pd.DatetimeIndex | None:
    """Read 2020, and 2020.25 or 2020.04 or 2020.2 for April 2020, if every value is such a date."""
    if not _within(values, earliest, 2200):
        return None
    years = np.floor(values + 1e-3)
    part = values - years
    hundredths = np.rint(part * 100)
    exact = np.allclose(part * 100, hundredths, atol=1e-6)
    if exact and _within(hundredths, 1, 12) and np.ptp(hundredths) > 0:
        months = hundredths - 1
    elif exact and set(np.unique(hundredths)) == {10, 20, 30, 40}:
        months = 3 * (hundredths / 10 - 1)
    elif np.abs(part * 12 - np.rint(part * 12)).max() < 0.07:
        months = np.rint(part * 12)
    elif np.abs(part * 12 % 1 - 0.5).max() < 0.1:
        months = np.floor(part * 12)
    else:
        return None
    return _dates(first_day(((years - 1970) * 12 + months).astype(np.int64)) * DAY)


def spreadsheet_dates(values: np.ndarray, *, surely: bool = False) -> pd.DatetimeIndex | None:
    """Read days since 1900. Unless they are `surely` dates, only 1982 to 2050 is believed."""
    if not (_within(values, 367, 80_000) if surely else _within(values, 30_000, 55_000)):
        return None
    seconds = (values - _SPREADSHEET_1970) * (DAY // SECOND)
    minutes = np.rint(seconds / 60) * 60  # Five decimals of a day are good to half a second only.
    near = np.abs(seconds - minutes).max() < 5 and len(np.unique(minutes)) == len(np.unique(seconds))
    return _dates(np.rint(minutes if near else seconds).astype(np.int64) * SECOND)


def unix_dates(values: np.ndarray) -> pd.DatetimeIndex | None:
    """Read seconds, or thousandths, millionths or billionths of one, since 1970."""
    for per_second in (1, 10**3, 10**6, 10**9):
        if _within(values, 1e8 * per_second, 4.2e9 * per_second):
            return _dates(np.rint(values * (SECOND / per_second)).astype(np.int64))
    return None


def steps_like_calendar(days: np.ndarray) -> bool:
    """Say whether days run one way, by the steps of a calendar."""
    steps = np.diff(days) * np.sign(days[-1] - days[0])
    return bool((steps > 0).all() and np.isin(steps, _CALENDAR_STEPS).mean() >= 0.9)


def _whole(values: np.ndarray) -> bool:
    return values.dtype.kind in "iu" or bool((np.abs(values) < 2**62).all() and (values == np.rint(values)).all())


def _within(values: np.ndarray, low: float, high: float) -> bool:
    return bool(low <= values.min() and values.max() <= high)


def _dates(ticks: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(ticks.view("datetime64[us]"))
