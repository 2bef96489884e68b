"""Read the times in a table's time columns."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from tsnets.datasets.calendars.ticks import DAY, SECOND, to_ticks
from tsnets.datasets.reading.cells.date_forms import SHORT_ERA, spelled_era
from tsnets.datasets.reading.cells.kinds import Kind
from tsnets.datasets.reading.cells.numbers import MISSING
from tsnets.datasets.reading.cells.vocabulary import DATES, STEPS, part_named
from tsnets.datasets.reading.columns import Column, Table, spread
from tsnets.datasets.reading.options import Options
from tsnets.datasets.reading.times.cycles import cycle_start
from tsnets.datasets.reading.times.dates import parse_dates
from tsnets.datasets.reading.times.fiscal import year_and_period
from tsnets.datasets.reading.times.numeric_times import (
    as_steps,
    dotted_months,
    packed_dates,
    spreadsheet_dates,
    unix_dates,
    year_dates,
)
from tsnets.datasets.reading.times.parts import is_packed_clock, joined_parts, part_of

_YEAR_AND_PERIOD = re.compile(r"(19[0-9]{2}|20[0-9]{2})[-/_]?([0-9]{1,2})")
_YEAR_FIRST = re.compile(r"\d{4}[-/ ]?[^\W\de]|\d{4}[-/]")
_MOST_CREEP = SECOND // 1000
"""Errors of rounding grow by no more than this from one time to the next. Measured times jump about."""


def read_times(table: Table, columns: list[Column]) -> pd.Index:
    """Return each row's date or step. NaT marks a row that only sums up others."""
    if len(columns) == 1 and not table.options.date_format:
        columns = year_and_period(columns[0]) or columns
    if len(columns) == 1:
        return _without_drift(_read_column(table, columns[0]), table.notes)
    clocks = [column.kind is Kind.CLOCK or part_of(column) == "hour" or is_packed_clock(column) for column in columns]
    if clocks[1]:
        columns = [_as_days(table, columns[0]), *columns[1:]]
    ds = _without_drift(_read_column(table, joined_parts(table, columns)), table.notes)
    return _past_midnight(ds, table.notes) if any(clocks) and isinstance(ds, pd.DatetimeIndex) else ds


def _without_drift(ds: pd.Index, notes: list[str]) -> pd.Index:
    """Round times that creep away from whole seconds, as when a spreadsheet adds 1/24 to the cell above.

    A millisecond too early puts a midnight in the wrong day. Times that all end alike, as in 59.999, are meant so.
    """
    if not isinstance(ds, pd.DatetimeIndex):
        return ds
    ticks = to_ticks(ds.dropna().unique(), absolute=True)
    errors = (ticks + SECOND // 2) % SECOND - SECOND // 2
    if len(ticks) < 3 or errors.min() == errors.max():
        return ds
    creeps = (np.abs(np.diff(errors)) <= _MOST_CREEP).mean() > 0.5
    if not creeps or len(np.unique(ticks - errors)) < len(ticks):
        return ds
    notes.append("rounded the times to whole seconds")
    return ds.round("s") if ds.tz is None else ds.tz_convert("UTC").round("s").tz_convert(ds.tz)


def _past_midnight(ds: pd.DatetimeIndex, notes: list[str]) -> pd.DatetimeIndex:
    """Where the times under each date run past midnight, as 06:00 to 05:00 do, move the last to the next day."""
    if ds.is_monotonic_increasing or ds.hasnans or ds.tz is not None:
        return ds
    days, clock = np.divmod(to_ticks(ds), DAY)
    late = clock < (cycle_start(days, clock, DAY) or 0)
    if late.any():
        notes.append(f"took times before {ds[~late][clock[~late].argmin()]:%H:%M} for the next day, as they come last")
    return ds + late.astype("timedelta64[D]")


def _read_column(table: Table, column: Column) -> pd.Index:
    refuse_absent(table, column)
    column = column if table.options.date_format else _with_periods_marked(column)
    if isinstance(column.cells, pd.DatetimeIndex):
        return column.cells.rename(None)
    if column.kind is Kind.NUMBER and not table.options.date_format and not _are_written_dates(column):
        dates = _from_numbers(table, column)
        if dates is not None:
            return dates
    return parse_dates(column.texts, partial(table.where, column), table.options, table.notes)


def refuse_absent(table: Table, column: Column) -> None:
    """Raise if a row has no time."""
    if column.is_text:
        absent = np.array([len(text) < 9 and text.lower() in MISSING for text in column.cells], bool)
    else:
        absent = pd.isna(column.cells)
    if absent.any():
        raise ValueError(f"the time is missing in {table.where(column, int(absent.argmax()))}")


def time_numbers(table: Table, column: Column) -> np.ndarray:
    """Read a column of times as numbers. A comma in them is decimal, unless they start without: 999 and 1,000."""
    if column.cells.dtype.kind == "i":
        return column.cells
    fractions = column.is_text and any(re.search(r",(?!\d{3}\b)|^0,|\d{4},", text) for text in column.cells[:50])
    plain = replace(table, options=Options(decimal="," if fractions else "."), notes=[])
    values = plain.numbers(column, advise=False)
    if (vast := np.abs(values) > 2**62).any():
        raise ValueError(f"the number in {table.where(column, int(vast.argmax()))} is too large to be a time")
    return values


def _as_days(table: Table, column: Column) -> Column:
    """Write out dates that are numbers, or that carry a midnight, so that a time of day can follow them."""
    if table.options.date_format:
        return column
    days = read_times(table, [column])
    if not isinstance(days, pd.DatetimeIndex) or days.hasnans:
        return column
    codes, distinct = pd.factorize(days)
    return Column(column.name, pd.DatetimeIndex(distinct).strftime("%Y-%m-%d").to_numpy(object)[codes], column.titles)


def has_short_eras(column: Column) -> bool:
    """Spot R1.5 among times, and H30 in a column called "year". Elsewhere they could be anything."""
    if not column.is_text:
        return False
    matches = list(map(SHORT_ERA.fullmatch, spread(column.cells, 30)))
    return all(match and (match[2] or part_named(column.key) == "year") for match in matches)


def _with_periods_marked(column: Column) -> Column:
    """Tell weeks and quarters from months, in 202014 and 2020-3, by the column's name or by how far they count."""
    if has_short_eras(column):
        return replace(column, cells=np.array(list(map(spelled_era, column.cells)), object))
    if column.key in STEPS or not all(_YEAR_AND_PERIOD.fullmatch(str(cell)) for cell in spread(column.cells, 8)):
        return column
    codes, distinct = pd.factorize(column.texts)
    matches = [match for text in distinct if (match := _YEAR_AND_PERIOD.fullmatch(text))]
    periods = np.array([int(match[2]) for match in matches])
    years = {match[1] for match in matches}
    if len(matches) < len(distinct) or periods.min() < 1 or len(years) == len(matches) > 1:
        return column
    if periods.max() <= 53 and ("week" in column.key or ((periods > 12).mean() > 0.4 and len(years) > 1)):
        letter = "W"
    elif periods.max() <= 4 and ("quarter" in column.key or (len(years) > 1 and len(matches[0][2]) == 1)):
        letter = "Q"
    else:
        return column
    return replace(column, cells=np.array([f"{match[1]}{letter}{match[2]}" for match in matches], object)[codes])


def _are_written_dates(column: Column) -> bool:
    """Say whether cells that pass for numbers are years mixed with finer dates."""
    if not column.is_text:
        return False
    if {4, 6} == {len(text) for text in (*column.cells[:9], *column.cells[-9:])} and "".join(column.cells).isdecimal():
        return 5 not in set(map(len, column.cells))
    return any(map(_YEAR_FIRST.match, spread(column.cells, 1000)))


def _from_numbers(table: Table, column: Column) -> pd.Index | None:
    """Return None for numbers that are meant as dates, but are in none of the numeric forms."""
    values = time_numbers(table, column)
    written_by_us = column.key == "ds" and any(other.name == "forecast" for other in table.columns)
    if column.key in STEPS or written_by_us or (column.is_index and values.max() < 170_000):
        return as_steps(values)
    called_date = "date" in column.key.split() or column.key in DATES - {"day", "week", "timestamp"}
    dates = dotted_months(column.cells) if column.is_text else None
    dates = packed_dates(values) if dates is None else dates
    dates = year_dates(values, 1000 if part_named(column.key) == "year" else 1700) if dates is None else dates
    if dates is not None:
        return dates
    monthly = len(values) > 3 and set(np.abs(np.diff(values[:12]))) in ({30, 31}, {28, 30, 31}, {29, 30, 31})
    are_years = values.min() >= 1700 and values.max() <= 2200  # In fractions that are no months.
    days = spreadsheet_dates(values, surely=(called_date or monthly) and not are_years)
    for dates, meaning in ((days, "spreadsheet days"), (unix_dates(values), "Unix time, in UTC")):
        if dates is not None:
            table.notes.append(f"read {column.name!r} as {meaning}")
            return dates
    return None if called_date and values.min() > 10_000 else as_steps(values)
