"""The occasions that fall on each step of a series: kinds of day, and public holidays with the days around them.

An occasion is known by its name in a file, and by its place in `Occasions.names` in a tensor. Occasions come in
families, and a step has at most one of each family. Place 0 stands for none.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from tsnets.datasets.calendars.clock import Clock
from tsnets.datasets.calendars.holidays import holidays_between
from tsnets.datasets.calendars.ticks import DAY, WEEK, first_day, month_of
from tsnets.forecast.inputs.days import FAMILIES, kinds_of
from tsnets.forecast.inputs.history import History

ANY_HOLIDAY = "public holidays"
_DATES = ("", *(name for family in FAMILIES for name in family))
_FIRST_OF_FAMILY = 1 + np.cumsum([0, *map(len, FAMILIES[:-1])])
_AROUND = {"day": (0, -1, 1, -2, 2, -3, 3, -4), "week": (0, -1, 1), "month": (0,)}  # where a holiday may be felt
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
    def of(cls, histories: Sequence[History], region: str | None) -> "Occasions":
        spans = {(history.clock, len(history.y)) for history in histories if history.clock is not None}
        unit = _unit_of(min(clock.step for clock, _ in spans)) if spans else None
        if region is None or unit is None:
            return cls(region, unit if unit == "day" else None)
        days = np.array([clock.times(np.array([0, length])) for clock, length in spans]) // DAY
        return cls(region, unit, {name: day for day, name in _holidays(region, days.min(), days.max())})

    @cached_property
    def names(self) -> tuple[str, ...]:
        around = _AROUND[self.unit] if self.unit and self.region else ()
        holidays = [self._name(offset, name) for offset in around for name in (ANY_HOLIDAY, *sorted(self.holidays))]
        return (*_DATES[: None if self.unit == "day" else 1], *holidays)

    @cached_property
    def families(self) -> np.ndarray:
        """The family of each of the `names`, which is its column in `keys`."""
        dates = [place for place, family in enumerate(FAMILIES) for _ in family] if self.unit == "day" else []
        offsets, first = range(len(_AROUND[self.unit]) if self.unit and self.region else 0), len(set(dates))
        holidays = [first + 2 * place + (n > 0) for place in offsets for n in range(1 + len(self.holidays))]
        return np.array([0, *dates, *holidays])

    @cached_property
    def log_odds(self) -> np.ndarray:
        """The prior odds that each occasion matters to a series. Few dates do, but the user expects holidays to."""
        on_the_day = (self.families - len(FAMILIES) * (self.unit == "day")) // 2 == 0
        is_date = np.arange(len(self.names)) < (len(_DATES) if self.unit == "day" else 1)
        return np.log(np.where(is_date, 1 / 1000, np.where(on_the_day, 1 / 30, 1 / 200)))

    @property
    def columns(self) -> int:
        return 0 if self.unit is None else int(self.families.max()) + 1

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
        if self.region is not None:
            self._mark_holidays(keys, days, clock.step)
        return keys

    def state(self) -> dict[str, Any]:
        return {"region": self.region, "unit": self.unit, "holidays": dict(self.holidays)}

    def _mark_holidays(self, keys: np.ndarray, days: np.ndarray, step: int) -> None:
        assert self.region is not None and self.unit is not None
        length = {"day": 1, "week": 7}.get(self.unit, 0)
        if length:
            starts, stops = days, days + length
        else:  # A month or a quarter may be dated by its first day or by its last.
            months = round(step / _YEAR * 12)
            first_month = month_of(days * DAY) // months * months
            starts, stops = first_day(first_month), first_day(first_month + months)
        found = _holidays(self.region, starts[0] - 7, stops[-1] + 7)
        if not length:  # One that always falls in the same month is part of the season.
            found = [(day, name) for day, name in found if name in _moving(self.region, months)]
        places = {name: place for place, name in enumerate(self.names)}
        for offset in _AROUND[self.unit]:
            any_holiday = places[self._name(offset, ANY_HOLIDAY)]
            family = self.families[any_holiday]
            for day, name in reversed(found):  # Of two holidays in one step, the first stays.
                felt = day + offset * length
                steps = slice(np.searchsorted(stops, felt, "right"), np.searchsorted(starts, felt, "right"))
                keys[steps, family] = any_holiday
                if own := places.get(self._name(offset, self._renamed.get(name, name))):
                    keys[steps, family + 1] = own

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
