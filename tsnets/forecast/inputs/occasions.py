"""The occasions that fall on each step of a series: kinds of day, and public holidays with the days around them.

An occasion is known by its name in a file, and by its place in `Occasions.names` in a tensor. Occasions come in
families, and a step has at most one of each family. Place 0 stands for none. A month or a quarter may hold many
holidays, so there each is a family of its own, and only those count that move from one such step to another.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from tsnets.datasets.calendars.clock import Clock
from tsnets.datasets.calendars.holidays import holidays_between
from tsnets.datasets.calendars.ticks import DAY, WEEK, month_of
from tsnets.forecast.inputs.days import FAMILIES, kinds_of

ANY_HOLIDAY = "public holidays"
_DATES = ("", *(name for family in FAMILIES for name in family))
_FIRST_OF_FAMILY = 1 + np.cumsum([0, *map(len, FAMILIES[:-1])])
_AROUND = {"day": (0, -1, 1, -2, 2, -3, 3, -4), "week": (0, -1, 1)}  # where a holiday may be felt
_ESTIMATED = re.compile(r" \(estimated\)|, estimated(?=\))")
_MONTH, _YEAR = 28 * DAY, 365 * DAY
_SURVEYED_DAYS = 10_957, 21_915  # The years 2000 to 2030, over which a holiday shows whether it moves.


@dataclass(frozen=True, eq=False)
class Occasions:
    """The occasions that one fit knows.

    Attributes:
        region: Whose public holidays count.
        unit: `day`, `week` or `month`: the step of the finest series, a shorter one counting as a day and a longer
            one as a month. None if no series has dates, or there is nothing that its steps could show.
        holidays: The latest day in the fitted data of each holiday. A holiday that is renamed is known again by it.
    """

    region: str | None = None
    unit: str | None = None
    holidays: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, spans: Collection[tuple[Clock, int]], region: str | None) -> "Occasions":
        """`spans` are the clocks and the lengths of the series that have dates."""
        unit = _unit_of(min(clock.step for clock, _ in spans)) if spans else None
        if region is None or unit is None:
            return cls(region, unit if unit == "day" else None)
        days = np.array([clock.times(np.array([0, length])) for clock, length in spans]) // DAY
        found = {name: day for day, name in _holidays(region, days.min(), days.max())}
        if unit == "month":
            moving = _moving(region, _months_in(min(clock.step for clock, _ in spans)))
            found = {name: day for name, day in found.items() if name in moving}
        return cls(region, unit, found)

    @cached_property
    def names(self) -> tuple[str, ...]:
        if self.unit == "month":
            return ("", *sorted(self.holidays))
        holidays = [
            self._name(offset, name) for offset in self._offsets for name in (ANY_HOLIDAY, *sorted(self.holidays))
        ]
        return (*_DATES[: None if self.unit == "day" else 1], *holidays)

    @cached_property
    def families(self) -> np.ndarray:
        """The family of each of the `names`, which is its column in `keys`."""
        if self.unit == "month":
            return np.array([0, *range(len(self.holidays))])
        dates = [place for place, family in enumerate(FAMILIES) for _ in family] if self.unit == "day" else []
        offsets, first = range(len(self._offsets)), len(set(dates))
        holidays = [first + 2 * place + (n > 0) for place in offsets for n in range(1 + len(self.holidays))]
        return np.array([0, *dates, *holidays])

    @cached_property
    def log_odds(self) -> np.ndarray:
        """The prior odds that each occasion matters to a series. Few dates do, but the user expects holidays to."""
        on_the_day = (self.families - len(FAMILIES) * (self.unit == "day")) // 2 == 0
        is_date = np.arange(len(self.names)) < (len(_DATES) if self.unit == "day" else 1)
        return np.log(np.where(is_date, 1 / 1000, np.where(on_the_day | (self.unit == "month"), 1 / 30, 1 / 200)))

    @property
    def columns(self) -> int:
        return int(self.families.max()) + 1 if len(self.names) > 1 else 0

    @lru_cache(maxsize=256)  # noqa: B019 (the series of a panel mostly share their dates, and this holds little)
    def keys(self, clock: Clock | None, steps: int) -> np.ndarray:
        """The places of the occasions of a clock's first steps, `[steps, families]`."""
        keys = np.zeros((steps, self.columns), np.int16)
        if clock is None or _unit_of(clock.step) != self.unit:
            return keys
        days = clock.times(np.arange(steps)) // DAY
        if self.unit == "day":
            kinds = kinds_of(days).T
            keys[:, : len(FAMILIES)] = np.where(kinds < 0, 0, _FIRST_OF_FAMILY + kinds)
        if self.unit == "month":
            self._mark_months(keys, days, _months_in(clock.step))
        elif self.region is not None:
            self._mark_holidays(keys, days, 7 if self.unit == "week" else 1)
        return keys

    def state(self) -> dict[str, Any]:
        return {"region": self.region, "unit": self.unit, "holidays": dict(self.holidays)}

    @property
    def _offsets(self) -> tuple[int, ...]:
        return _AROUND.get(self.unit or "", ()) if self.region else ()

    def _mark_holidays(self, keys: np.ndarray, days: np.ndarray, length: int) -> None:
        """Each step is part of a day, or lasts `length` days from its date."""
        places = {name: place for place, name in enumerate(self.names)}
        found = self._between(days[0] - 7, days[-1] + length + 7)
        for offset in self._offsets:
            any_holiday = places[self._name(offset, ANY_HOLIDAY)]
            family = self.families[any_holiday]
            for day, name in reversed(found):  # Of two holidays in one step, the first stays.
                felt = day + offset * length
                steps = slice(np.searchsorted(days + length, felt, "right"), np.searchsorted(days, felt, "right"))
                keys[steps, family] = any_holiday
                if own := places.get(self._name(offset, name)):
                    keys[steps, family + 1] = own

    def _mark_months(self, keys: np.ndarray, days: np.ndarray, months: int) -> None:
        """A step of so many `months` may be dated by its first day or by its last."""
        stretches = month_of(days * DAY) // months
        for day, name in self._between(days[0] - 31 * months, days[-1] + 31 * months):
            if name in self.holidays:
                place = self.names.index(name)
                keys[stretches == month_of(np.array(day * DAY)) // months, self.families[place]] = place

    def _between(self, first: int, last: int) -> list[tuple[int, str]]:
        """The holidays from one day to another, by the names that they had in the fit."""
        return [(day, self._renamed.get(name, name)) for day, name in _holidays(self.region or "", first, last)]

    @cached_property
    def _renamed(self) -> dict[str, str]:
        """The fitted name of each holiday that the `holidays` package now calls something else."""
        renamed: dict[str, str] = {}
        for name, day in self.holidays.items():
            today = [each for _, each in _holidays(self.region or "", day, day)]
            if name not in today:
                renamed |= {each: name for each in today if each not in self.holidays}
        return renamed

    def _name(self, offset: int, holiday: str) -> str:
        side = "before" if offset < 0 else "after"
        return f"{abs(offset)} {self.unit}{'s' * (abs(offset) > 1)} {side} {holiday}" if offset else holiday


def confirmed(name: str) -> str:
    """A holiday whose date has yet to be announced is the same holiday."""
    return _ESTIMATED.sub("", name)


def _unit_of(step: int) -> str | None:
    if step <= DAY:
        return "day"
    return "week" if step == WEEK else "month" if _MONTH <= step < _YEAR // 2 else None


def _months_in(step: int) -> int:
    return round(step / _YEAR * 12)


def _holidays(region: str, first: int, last: int) -> list[tuple[int, str]]:
    return [(day, confirmed(name)) for day, name in holidays_between(region, int(first), int(last))]


@lru_cache(maxsize=16)
def _moving(region: str, months: int) -> set[str]:
    """The holidays that fall in one stretch of so many `months` in some years, and in another in others."""
    stretches: dict[str, dict[int, int]] = {}
    for day, name in _holidays(region, *_SURVEYED_DAYS):
        year, month = divmod(int(month_of(np.array(day * DAY))), 12)
        stretches.setdefault(name, {}).setdefault(year, month // months)
    return {name for name, by_year in stretches.items() if len(set(by_year.values())) > 1 and "observed" not in name}
