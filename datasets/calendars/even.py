"""Calendars whose steps are all the same length."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsnets.datasets.calendars.base import LEEWAY, Calendar
from tsnets.datasets.calendars.ticks import DAY, HOUR, MINUTE, MONDAY, WEEK, WEEKDAYS, duration_name


@dataclass(frozen=True)
class Even(Calendar):
    """Steps of `step` microseconds or, if not `dated`, of `step` in a plain number.

    With a `phase`, steps fall at that remainder; without, they run on from whatever time came last.
    If not `regular`, the times follow no pattern and `step` is merely their typical spacing.
    """

    step: int | float
    phase: int | None = None
    dated: bool = True
    absolute: bool = False
    regular: bool = True

    @property
    def name(self) -> str:
        if not self.regular:
            return "irregular"
        return duration_name(int(self.step)) if self.dated else "steps"

    @property
    def seasons(self) -> tuple[int, ...]:
        if not (self.dated and self.regular):
            return ()
        step = int(self.step)
        if step % WEEK == 0:
            return (52 * WEEK // step,) if 52 * WEEK % step == 0 and step < 52 * WEEK else ()
        if step == DAY:
            return (7, 365)
        cycles = (MINUTE, HOUR) if step < MINUTE else (HOUR, DAY) if step < 10 * MINUTE else (DAY, WEEK)
        return tuple(cycle // step for cycle in cycles if cycle % step == 0)

    @property
    def has_gaps(self) -> bool:
        return self.regular

    def __str__(self) -> str:
        if not self.dated:
            return f"steps of {self.step:g}" if self.regular else f"irregular, in steps of about {self.step:g}"
        if not self.regular:
            return f"irregular, about {duration_name(int(self.step))}"
        if self.step % WEEK == 0 and self.phase is not None:
            return f"{self.name}, on {WEEKDAYS[(self.phase - MONDAY) % WEEK // DAY]}s"
        return self.name

    @property
    def _dated(self) -> bool:
        return self.dated

    @property
    def _absolute(self) -> bool:
        return self.absolute

    def _ticks(self, ds: Any) -> np.ndarray:
        if self.dated:
            return super()._ticks(ds)
        if ds.dtype.kind not in "iuf":
            raise ValueError(f"a calendar of numbered steps needs numbers, not {ds[0]!r}")
        return ds.to_numpy()

    def _index(self, ticks: np.ndarray, like: Any) -> pd.Index:
        return super()._index(ticks, like) if self.dated else pd.Index(ticks)

    def _between(self, ticks: np.ndarray) -> np.ndarray:
        if self.phase is not None:
            return super()._between(ticks)
        return np.minimum(np.rint((ticks[1:] - ticks[:-1]) / self.step), 2**40).astype(np.int64)

    def _ahead(self, ticks: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        if self.phase is not None:
            return super()._ahead(ticks, steps)
        moved = ticks + steps * self.step
        # Three steps of 0.1 should print as 0.3.
        return moved.round(9 - int(np.log10(self.step))) if moved.dtype.kind == "f" else moved

    def _locate(self, ticks: np.ndarray) -> np.ndarray:
        return (ticks - (self.phase or 0) + int(LEEWAY * self.step)) // self.step

    def _place(self, positions: np.ndarray) -> np.ndarray:
        return positions * self.step + (self.phase or 0)
