"""The kinds of day that a series may treat specially, such as a date of the year or the last day of the month.

A kind is known by its name, which is also its key in a saved file.
"""

import numpy as np

from tsnets.datasets.calendars.ticks import DAY, WEEKDAYS, first_day, month_of, weekday_of

_MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
_ORDINALS = ("first", "second", "third", "fourth", "last")
_MONTH_END = ("the last day of the month", *(f"{days} days before the month's end" for days in range(1, 5)))
FAMILIES = (
    [f"{day} {month}" for month in _MONTHS for day in range(1, 32)],
    [f"day {day} of the month" for day in range(1, 32)],
    _MONTH_END,
    ["the first weekday of the month", "the last weekday of the month"],
    [f"the {ordinal} {weekday} of the month" for ordinal in _ORDINALS for weekday in WEEKDAYS],
)


def place_in_month(days: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The month from 1970, the days since its first day, and the days until its last."""
    months = month_of(days * DAY)
    return months, days - first_day(months), first_day(months + 1) - 1 - days


def kinds_of(days: np.ndarray) -> np.ndarray:
    """For each of the `FAMILIES`, the place in it of each day's kind, or -1: `[families, days]`."""
    (months, since, until), weekday = place_in_month(days), weekday_of(days)
    working = weekday < 5
    opens = working & ((since == 0) | ((weekday == 0) & (since < 3)))
    closes = working & ((until == 0) | ((weekday == 4) & (until < 3)))
    places = (
        months % 12 * 31 + since,
        since,
        np.where(until < len(_MONTH_END), until, -1),
        np.select([opens, closes], [0, 1], -1),
        np.where(until < 7, 4, since // 7) * 7 + weekday,
    )
    return np.stack(places)
