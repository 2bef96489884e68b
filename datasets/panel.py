"""Turn whatever the caller has into a list of series, each on its own calendar."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tsnets.datasets.calendars import Calendar, infer_calendar
from tsnets.datasets.calendars.ticks import sortable
from tsnets.datasets.frames import GivenSeries, to_rows

_FEW = 12
"""With fewer dates than this, a series does not show its pattern reliably."""


@dataclass(frozen=True, eq=False)
class Series:
    """One series, oldest first, with a row for every step of its calendar: `y` is NaN in the gaps."""

    name: Hashable
    ds: pd.Index
    y: np.ndarray
    covariates: np.ndarray
    calendar: Calendar

    @property
    def gaps(self) -> int:
        """The number of missing values between the first value and the last."""
        return int(np.isnan(self.trimmed().y[1:]).sum())

    def from_first_value(self) -> "Series":
        """Return the series without the empty rows before its first value. Those after its last one stay."""
        kept = slice(np.isnan(self.y).argmin(), None)
        return replace(self, ds=self.ds[kept], y=self.y[kept], covariates=self.covariates[kept]) if kept.start else self

    def trimmed(self) -> "Series":
        """Return the series from its first value to its last, or its first row if it has no value."""
        if not (math.isnan(self.y[0]) or math.isnan(self.y[-1])):
            return self
        present = np.flatnonzero(~np.isnan(self.y))
        kept = slice(present[0], present[-1] + 1) if len(present) else slice(1)
        return replace(self, ds=self.ds[kept], y=self.y[kept], covariates=self.covariates[kept])


def to_panel(
    data: Any, *, covariates: Sequence[str] = (), calendars: Calendar | Mapping[Any, Calendar] | None = None
) -> list[Series]:
    """Return the series in `data`, in order of first appearance. `data` is never changed, nor its memory shared.

    `data` is a long frame (`unique_id`, `ds`, `y`), a wide one (a column a series), a pandas Series, an array, tensor
    or list of values, or a list or mapping of those. Each series' calendar is found from its dates, unless `calendars`
    gives it: one for all, or one for each name. `covariates` name columns, which may be missing only where `y` is.
    """
    return on_calendars(to_rows(data, [covariates] if isinstance(covariates, str) else list(covariates)), calendars)


def on_calendars(found: list[GivenSeries], calendars: Calendar | Mapping[Any, Calendar] | None) -> list[Series]:
    """Give each series a row for every step of its calendar."""
    finder = _CalendarFinder()
    panel = []
    for rows in found:
        given = calendars.get(rows.name) if isinstance(calendars, Mapping) else calendars
        panel.append(finder.lay_out(rows, given))
    if isinstance(calendars, Calendar):
        return panel
    return _share_calendar(panel, found, finder, calendars or {})


class _CalendarFinder:
    """Does the work once for all the series that have the same dates."""

    def __init__(self) -> None:
        self._known: dict[Hashable, tuple[Calendar, pd.Index, np.ndarray, np.ndarray]] = {}

    def lay_out(self, rows: GivenSeries, given: Calendar | None) -> Series:
        present = ~np.isnan(rows.y)
        key = (given, rows.ds.dtype, sortable(rows.ds).tobytes(), present.tobytes())
        if key not in self._known:
            try:
                calendar, kept = _choose_calendar(rows.ds, present, given)
                self._known[key] = (calendar, *calendar.grid(rows.ds[kept].copy(deep=True)), kept)
            except ValueError as error:
                raise ValueError(f"series {rows.name!r}: {error}") from error
        calendar, ds, places, kept = self._known[key]
        y = np.full(len(ds), np.nan)
        covariates = np.full((len(ds), rows.covariates.shape[1]), np.nan)
        y[places], covariates[places] = rows.y[kept], rows.covariates[kept]
        return Series(rows.name, ds, y, covariates, calendar)


def _choose_calendar(ds: pd.Index, present: np.ndarray, given: Calendar | None) -> tuple[Calendar, np.ndarray]:
    """Return the calendar, and which rows belong to it.

    Empty rows are gaps, unless the values keep a calendar of their own that leaves those rows out: a market's weekends,
    or the months between the values of a quarterly series that shares a monthly table.
    """
    everything = np.ones(len(ds), bool)
    if not present.all() and isinstance(ds, pd.DatetimeIndex) and (given or present.sum() >= _FEW):
        observed = ds[present]
        own = given or infer_calendar(observed)
        if given or _is_habit(own, observed):
            kept = present | own.holds(ds)
            if not kept.all() and own.suits(ds[kept]):
                return own, kept
    if given is None:
        return infer_calendar(ds), everything
    if not given.suits(ds):
        raise ValueError(f"its times are {infer_calendar(ds).name}, where {given.name} ones are expected")
    return given, everything


def _is_habit(calendar: Calendar, observed: pd.Index) -> bool:
    if calendar.name in ("weekly", "monthly", "quarterly", "yearly"):
        return calendar.length(observed) < 1.1 * len(observed)
    return not calendar.has_gaps and calendar.name != "irregular"


def _share_calendar(
    panel: list[Series], found: list[GivenSeries], finder: _CalendarFinder, given: Mapping[Any, Calendar]
) -> list[Series]:
    """Give a series with few dates, and no calendar `given`, that of the others, if it fits."""
    longer = Counter(series.calendar for series, rows in zip(panel, found, strict=True) if len(rows.y) >= _FEW)
    longer.update(given.values())
    common = [calendar for calendar, _ in longer.most_common(4)]
    for number, rows in enumerate(found):
        if len(rows.y) >= _FEW or rows.name in given or panel[number].calendar in common[:1]:
            continue
        for calendar in common:
            fits = calendar.suits(rows.ds) and calendar.holds(rows.ds).all()
            if fits and calendar.length(rows.ds) < 1.8 * len(rows.ds):
                panel[number] = finder.lay_out(rows, calendar)
                break
    return panel
