"""The local date and time as inputs of a network. A new feature is one entry in `FEATURES`."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tsnets._arrays import Array
from tsnets.datasets.calendars.holidays import holidays_between
from tsnets.datasets.calendars.ticks import DAY, WEEK, weekday_of
from tsnets.forecast.inputs.days import place_in_month

_DAYS_A_YEAR = 365.2425
_TURNS = 12  # Months or quarters. With fewer, a network could tell the stretches of the past apart, and memorise them.
_FADING = 2.0  # days, over which the nearness to either end of the month falls by a factor of e


class Dates:
    """Local times as ticks, in an array of any shape."""

    def __init__(self, ticks: np.ndarray, region: str | None) -> None:
        self.ticks, self.days, self.region = ticks, ticks // DAY, region

    @cached_property
    def in_month(self) -> tuple[np.ndarray, np.ndarray]:
        """The days since the month's first day, and until its last."""
        return place_in_month(self.days)[1:]

    def is_holiday(self, offset: int) -> np.ndarray:
        """Whether the day `offset` days later is a public holiday."""
        days = self.days + offset
        found = holidays_between(self.region, days.min(), days.max()) if self.region and days.size else []
        return np.isin(days, [day for day, _ in found])


class CalendarFeature(NamedTuple):
    """`columns` computes it. It is used for steps no longer than `longest_step`, and series that span `least_span`."""

    columns: Callable[[Dates], list[np.ndarray]]
    longest_step: int
    least_span: int


def _waves(turns: np.ndarray, harmonics: int) -> list[np.ndarray]:
    angles = (2 * np.pi * (turns % 1)).astype(np.float32)
    return [wave(harmonic * angles) for harmonic in range(1, harmonics + 1) for wave in (np.sin, np.cos)]


def _day_of_month(dates: Dates) -> list[np.ndarray]:
    since, until = dates.in_month
    return [np.exp(-since / _FADING), np.exp(-until / _FADING), *_waves(since / (since + until + 1), 1)]


FEATURES = {
    "time of day": CalendarFeature(lambda dates: _waves(dates.ticks / DAY, 3), DAY // 2, 2 * DAY),
    "weekday": CalendarFeature(lambda dates: [weekday_of(dates.days) == day for day in range(7)], DAY, 2 * WEEK),
    "day of month": CalendarFeature(_day_of_month, WEEK, _TURNS * 30 * DAY),
    "day of year": CalendarFeature(
        lambda dates: _waves(dates.days / _DAYS_A_YEAR, 2), 92 * DAY, _TURNS * 365 * DAY // 4
    ),
    "holidays": CalendarFeature(lambda dates: [dates.is_holiday(offset) for offset in (-1, 0, 1)], DAY, 2 * WEEK),
}
"""By the names that saved files hold, so a feature that is to be computed in another way needs another name."""


def suitable_features(step: int, span: int, region: str | None) -> list[str]:
    """The features that a series with this step and this length, both in ticks, can learn something from."""
    names = [name for name, feature in FEATURES.items() if step <= feature.longest_step and span >= feature.least_span]
    return [name for name in names if name != "holidays" or region is not None]


def calendar_columns(names: Sequence[str], ticks: np.ndarray, region: str | None) -> list[Array]:
    dates = Dates(ticks, region)
    return [column for name in names for column in FEATURES[name].columns(dates)]
