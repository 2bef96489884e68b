"""The days that a series may treat specially: dates of the year, days of the month, and public holidays.

An occasion is known by its name, which is also its key in a saved file.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tsnets._arrays import Array
from tsnets.datasets.calendars.clock import Clock
from tsnets.datasets.calendars.holidays import holidays_between
from tsnets.datasets.calendars.ticks import DAY, WEEK
from tsnets.forecast.inputs.days import FAMILIES, kinds_of
from tsnets.forecast.inputs.occasions import confirmed

_ANY_HOLIDAY = "public holidays"

_AROUND = {DAY: range(-4, 4), WEEK: range(-1, 2)}  # the units before and after a holiday that it may affect


@dataclass(frozen=True, eq=False)
class Occasions:
    """Which occasions fall on which units, a unit being a day or, for a weekly series, a week.

    Attributes:
        unit_of_step: The unit of each step of the series.
        units, keys: Pairs of a unit and the place of an occasion in `names`.
        first_holiday: The place from which on the names are holidays.
    """

    daily: bool
    unit_of_step: np.ndarray
    units: np.ndarray
    keys: np.ndarray
    names: tuple[str, ...]
    first_holiday: int

    @property
    def count(self) -> int:
        """The number of units."""
        return int(self.unit_of_step[-1]) + 1

    def total(self, effects: dict[str, float]) -> Array:
        """The sum, at each step, of the effects of the occasions that fall on it."""
        by_key = np.array([effects.get(name, 0.0) for name in self.names])
        return np.bincount(self.units, by_key[self.keys], self.count)[self.unit_of_step]

    def by_key(self, values: Array | np.ndarray) -> Array:
        """Sum a value for each unit over the units of each occasion."""
        return np.bincount(self.keys, values[self.units], len(self.names)).astype(float)


@lru_cache(maxsize=16)  # The series of a panel mostly share their dates.
def occasions(clock: Clock | None, steps: int, region: str | None) -> Occasions | None:
    """The occasions of a clock's first steps, or None if its steps are too long to show any."""
    daily = clock is not None and clock.step <= DAY
    if clock is None or not (daily or (clock.step == WEEK and region)):
        return None
    days, length = clock.times(np.arange(steps)) // DAY, 1 if daily else 7
    unit_of_step = (days - days[0]) // length
    count = int(unit_of_step[-1]) + 1
    units, keys, names = _of_dates(days[0] + np.arange(count if daily else 0))
    first_holiday = len(names)
    if region is not None:
        pairs = sorted(_of_holidays(region, int(days[0]), count, length))
        holidays = {name: None for _, name in pairs}
        places = {name: first_holiday + place for place, name in enumerate(holidays)}
        units = np.append(units, [unit for unit, _ in pairs]).astype(int)
        keys = np.append(keys, [places[name] for _, name in pairs]).astype(int)
        names += list(holidays)
    return Occasions(daily, unit_of_step, units, keys, tuple(names), first_holiday)


def _of_dates(days: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    units, keys = [], []
    names: list[str] = []
    for family, place in zip(FAMILIES, kinds_of(days), strict=True):
        units.append(np.flatnonzero(place >= 0))
        keys.append(len(names) + place[place >= 0])
        names += family
    return np.concatenate(units), np.concatenate(keys), names


def _of_holidays(region: str, first: int, count: int, length: int) -> set[tuple[int, str]]:
    around, noun = _AROUND[length * DAY], "day" if length == 1 else "week"
    margin, pairs = len(around) * length, set()
    for day, holiday in holidays_between(region, first - margin, first + count * length + margin):
        for offset in around:
            side = "before" if offset < 0 else "after"
            prefix = f"{abs(offset)} {noun}{'s' * (abs(offset) > 1)} {side} " if offset else ""
            unit = (day - first) // length + offset
            pairs |= (
                {(unit, prefix + confirmed(holiday)), (unit, prefix + _ANY_HOLIDAY)} if 0 <= unit < count else set()
            )
    return pairs
