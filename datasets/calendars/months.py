"""Calendars that step by months, quarters, years or half months."""

from calendar import month_name
from dataclasses import dataclass

import numpy as np

from tsnets.datasets.calendars.base import Calendar
from tsnets.datasets.calendars.ticks import DAY, WEEKDAYS, first_day, month_of, weekday_of

LAST = 31


def _day_in(months: np.ndarray, day: np.ndarray | int) -> np.ndarray:
    """Count days from 1970 to that day of each month, or to its last if it is shorter."""
    return np.minimum(first_day(months) + day, first_day(months + 1)) - 1


@dataclass(frozen=True)
class Months(Calendar):
    """One date `every` so many months, on `day` (31 is the last), `time` microseconds after midnight.

    With `allowed` weekdays, a date that falls on another moves forward (`roll` 1) or back (-1) to the nearest: the last
    working day is day 31 rolled back to Monday-Friday, and the third Friday is day 15 rolled forward to Friday.
    """

    every: int
    phase: int
    day: int
    time: int = 0
    allowed: tuple[int, ...] = ()
    roll: int = 1

    @property
    def name(self) -> str:
        named = {1: "monthly", 3: "quarterly", 6: "half-yearly", 12: "yearly"}
        plain = f"every {self.every} months" if self.every % 12 else f"every {self.every // 12} years"
        return named.get(self.every, plain)

    @property
    def seasons(self) -> tuple[int, ...]:
        return (12 // self.every,) if self.every < 12 and 12 % self.every == 0 else ()

    def __str__(self) -> str:
        day = {1: "the first day", LAST: "the last day"}.get(self.day, f"day {self.day}")
        if not self.allowed and self.every % 12 == 0:
            return (
                f"{self.name}, on {'the last of' if self.day == LAST else self.day} {month_name[self.phase % 12 + 1]}"
            )
        if not self.allowed:
            return f"{self.name}, on {day} of the month"
        kind = WEEKDAYS[self.allowed[0]] if len(self.allowed) == 1 else "weekday"
        return f"{self.name}, on the {kind} on or {'after' if self.roll > 0 else 'before'} {day} of the month"

    def _locate(self, ticks: np.ndarray) -> np.ndarray:
        return (month_of(ticks) - self.phase) // self.every

    def _place(self, positions: np.ndarray) -> np.ndarray:
        days = _day_in(positions * self.every + self.phase, self.day)
        if self.allowed:
            distances = (self.roll * (np.array(self.allowed) - weekday_of(days)[:, None])) % 7
            days = days + self.roll * distances.min(axis=1)
        return days * DAY + self.time


@dataclass(frozen=True)
class HalfMonths(Calendar):
    """Two dates a month, on days `first` and `second` (31 is the last)."""

    first: int
    second: int
    time: int = 0

    @property
    def name(self) -> str:
        return "twice a month"

    @property
    def seasons(self) -> tuple[int, ...]:
        return (2, 24)

    def _locate(self, ticks: np.ndarray) -> np.ndarray:
        months = month_of(ticks)
        return 2 * months + (ticks // DAY - first_day(months) + 1 > (self.first + self.second) / 2)

    def _place(self, positions: np.ndarray) -> np.ndarray:
        return _day_in(positions // 2, np.where(positions % 2, self.second, self.first)) * DAY + self.time
