"""Dates as plain integers (microseconds since 1970), which numpy handles far faster than pandas does dates."""

from typing import Any

import numpy as np
import pandas as pd

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
MONDAY = 4 * DAY
"""The first Monday of 1970."""

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def to_ticks(dates: pd.DatetimeIndex, *, absolute: bool = False) -> np.ndarray:
    """Return what the local clock shows or, if `absolute`, the time in UTC."""
    if dates.tz is not None:
        dates = dates.tz_convert(None) if absolute else dates.tz_localize(None)
    return dates.values.astype("datetime64[us]", copy=False).view(np.int64)


def sortable(ds: pd.Index) -> np.ndarray:
    """Return dates or numbers as numbers in the same order."""
    return to_ticks(ds, absolute=True) if isinstance(ds, pd.DatetimeIndex) else ds.to_numpy()


def to_dates(ticks: np.ndarray, like: pd.DatetimeIndex, *, absolute: bool = False) -> pd.DatetimeIndex:
    """Undo `to_ticks`, giving dates with the time zone of `like` and, where it can hold them, its unit."""
    stamps = ticks.view("datetime64[us]")
    converted = stamps.astype(f"datetime64[{like.unit}]")
    dates = pd.DatetimeIndex(converted if (converted.astype(stamps.dtype) == stamps).all() else stamps)
    if like.tz is None:
        return dates
    if absolute:
        return dates.tz_localize("UTC").tz_convert(like.tz)
    return dates.tz_localize(like.tz, ambiguous=np.ones(len(dates), bool), nonexistent="shift_forward")


def month_of(ticks: np.ndarray) -> np.ndarray:
    """Count months from January 1970."""
    return ticks.view("datetime64[us]").astype("datetime64[M]").view(np.int64)


def first_day(months: np.ndarray) -> np.ndarray:
    """Count days from 1970 to the start of each month."""
    return months.view("datetime64[M]").astype("datetime64[D]").view(np.int64)


def weekday_of(days: np.ndarray) -> np.ndarray:
    """Return 0 for Mondays and 6 for Sundays."""
    return (days + 3) % 7


def commonest(values: np.ndarray) -> Any:
    """Return the most frequent value, the smallest if several tie."""
    if (values == values[0]).all():
        return values[0].item()
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts.argmax()].item()


def duration_name(step: int) -> str:
    """Return "hourly", "every 15 minutes" and the like."""
    named = {WEEK: "weekly", DAY: "daily", HOUR: "hourly", MINUTE: "every minute", SECOND: "every second"}
    if step in named:
        return named[step]
    for size, unit in ((WEEK, "weeks"), (DAY, "days"), (HOUR, "hours"), (MINUTE, "minutes")):
        if step % size == 0:
            return f"every {step // size} {unit}"
    return f"every {step / SECOND:g} seconds"
