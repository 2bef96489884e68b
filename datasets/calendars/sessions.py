"""Calendars that are open for only part of the week: trading days, opening hours."""

from dataclasses import dataclass

import numpy as np

from tsnets.datasets.calendars.base import LEEWAY, Calendar
from tsnets.datasets.calendars.ticks import DAY, MONDAY, WEEK, WEEKDAYS, duration_name, weekday_of

_WEEKS_STUDIED = 26
_RARE = 0.2


@dataclass(frozen=True)
class Sessions(Calendar):
    """Times `step` apart within the `spans` of each week, given as start, end, start, end... from Monday's midnight."""

    step: int
    spans: tuple[int, ...]

    @property
    def name(self) -> str:
        days = np.unique(self._slots() // DAY).tolist()
        named = {5: "weekdays", 7: "every day"}.get(len(days)) if days == list(range(len(days))) else None
        open_days = named or ", ".join(WEEKDAYS[day][:3] for day in days)
        return open_days if self.step == DAY else f"{duration_name(self.step)} in opening hours, {open_days}"

    @property
    def seasons(self) -> tuple[int, ...]:
        slots = self._slots()
        return tuple(sorted({int(np.bincount(slots // DAY).max()), len(slots)} - {1}))

    @property
    def has_gaps(self) -> bool:
        return False

    def _slots(self) -> np.ndarray:
        spans = zip(self.spans[::2], self.spans[1::2], strict=True)
        return np.concatenate([np.arange(start, end + 1, self.step) for start, end in spans])

    def _locate(self, ticks: np.ndarray) -> np.ndarray:
        slots = self._slots()
        weeks, within = np.divmod(ticks - MONDAY + int(LEEWAY * self.step), WEEK)
        return weeks * len(slots) + np.searchsorted(slots, within, side="right") - 1

    def _place(self, positions: np.ndarray) -> np.ndarray:
        slots = self._slots()
        weeks, slot = np.divmod(positions, len(slots))
        return MONDAY + weeks * WEEK + slots[slot]


def open_days(ticks: np.ndarray, time: int) -> Sessions | None:
    """Return the calendar of daily values, usually taken at `time`, if they keep off some days of the week."""
    days = (ticks - time + int(LEEWAY * DAY)) // DAY
    weekdays = _open_weekdays(np.unique(days[days > days[-1] - 7 * _WEEKS_STUDIED]))
    return _sessions(weekdays * DAY + time, DAY) if len(weekdays) < 7 else None


def open_hours(ticks: np.ndarray, step: int) -> Sessions | None:
    """Return the calendar of values `step` apart, if they keep off some hours of the day or days of the week."""
    ticks = ticks[ticks > ticks[-1] - 8 * WEEK]
    days = np.unique(ticks // DAY)
    if len(days) < 2 or DAY % step:
        return None
    if ticks[-1] - ticks[0] >= 3 * WEEK:
        slots = _usual((ticks - MONDAY) % WEEK)
    else:
        slots = (_open_weekdays(days)[:, None] * DAY + _usual(ticks % DAY)).ravel()
    calendar = _sessions(slots, step)
    reopenings = np.count_nonzero((calendar._between(ticks) == 1) & (np.diff(ticks) > step))
    well_used = len(ticks) >= 0.75 * (1 + calendar._between(ticks).sum())
    open_share, weekend = len(slots) * step / WEEK, np.diff(ticks).max() >= 2 * DAY
    closed_often = open_share <= 0.96 and reopenings >= (1 if open_share <= 0.5 or weekend else 3)
    return calendar if well_used and closed_often and ticks[-1] - ticks[0] > DAY else None


def _usual(times: np.ndarray) -> np.ndarray:
    distinct, counts = np.unique(times, return_counts=True)
    return distinct[counts > _RARE * counts.max()]


def _open_weekdays(days: np.ndarray) -> np.ndarray:
    """Return the days of the week in use. One skipped weekend shows a habit; other days must be skipped three times."""
    seen = np.bincount(weekday_of(days), minlength=7)
    passed = np.bincount(weekday_of(np.arange(days[0], days[-1] + 1)), minlength=7)
    closed = seen < _RARE * passed
    if seen[~closed].sum() >= 0.8 * passed[~closed].sum() > 0 and passed[closed].min(initial=3) >= 3:
        return np.flatnonzero(~closed)
    return np.arange(5 if closed[5:].all() and seen[:5].sum() >= 0.6 * passed[:5].sum() else 7)


def _sessions(slots: np.ndarray, step: int) -> Sessions:
    runs = np.split(slots, np.flatnonzero(np.diff(slots) != step) + 1)
    return Sessions(step, tuple(int(edge) for run in runs for edge in (run[0], run[-1])))
