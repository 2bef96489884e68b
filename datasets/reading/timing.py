"""Find the column or columns that give each row's time."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tsnets.datasets.reading.cells import Kind, kind_of
from tsnets.datasets.reading.columns import Column, Table, spread
from tsnets.datasets.reading.dates import parse_dates
from tsnets.datasets.reading.numbers import is_missing
from tsnets.datasets.reading.numeric_times import as_steps, packed_dates, spreadsheet_dates, unix_dates, year_dates
from tsnets.datasets.reading.options import Options
from tsnets.datasets.reading.parts import calendar_parts, joined_parts
from tsnets.datasets.reading.vocabulary import COUNTERS, DATES, STEPS, is_id, is_time, mentions_time, part_named


@dataclass
class Timing:
    """The time of each row, NaT for a row to leave out, and the columns that it came from."""

    ds: pd.Index
    columns: list[Column]


def find_times(table: Table, taken: set[Column]) -> Timing | None:
    """Return the rows' times, or None if the table gives none. Columns in `taken` have other uses."""
    wanted = table.options.time_column
    if wanted == ("none",) and not table.find("none"):
        return None
    if wanted:
        columns = [table.require(name, "time_column") for name in wanted]
    else:
        columns = _choose(table, [column for column in table.columns if column not in taken], taken)
    if not columns:
        return None
    if len(columns) > 1:
        return Timing(_read(table, joined_parts(table, columns)), columns)
    return Timing(_read(table, columns[0]), columns)


def is_counter(column: Column) -> bool:
    """Say whether a column only numbers the rows."""
    if column.titles and column.key not in COUNTERS | STEPS:
        return False
    return column.is_index or any(
        column.texts[:1000].tolist() == [str(row + first) for row in range(min(len(column.cells), 1000))]
        for first in (0, 1)
    )


def _choose(table: Table, free: list[Column], taken: set[Column]) -> list[Column]:
    dated = [column for column in free if column.kind is Kind.DATE and not is_id(column.key)]
    dated = [column for column in dated if column.distinct > 1] or dated
    dated.sort(key=lambda column: (column.key != "ds", not is_time(column.key), -column.distinct))
    parts = calendar_parts(free)
    if dated and not (parts and not is_time(dated[0].key) and dated[0].distinct < max(p.distinct for p in parts)):
        return [dated[0], *_time_of_day(dated[0], free)]
    if len(parts) > 1 and not any(column.key == "ds" for column in free):
        return parts
    named = [column for column in free if column.kind is not Kind.MISSING and _names_time(column)]
    named.sort(
        key=lambda column: (
            column.key != "ds",
            column.key not in DATES - {"day", "month", "week", "quarter"},
            part_named(column.key) != "year",
            column.key in STEPS,
        )
    )
    numeric = [column for column in free if column.kind is Kind.NUMBER and not column.is_index]
    for column in named:
        if (
            column.kind is Kind.NUMBER
            and (len(numeric) > 1 or taken or column.key in DATES)
            and _orders_rows(table, column)
        ):
            return [column, *_time_of_day(column, free)]
        if column.kind is Kind.TEXT and re.search(r"\d", "".join(spread(column.cells, 20))):
            return [column]
    candidates = [
        column for column in free[:3] if column.kind is Kind.NUMBER and (column.is_index or len(numeric) > 1 or taken)
    ]
    candidates.sort(key=is_counter)
    return next(([column] for column in candidates if _looks_like_time(table, column)), [])


def _names_time(column: Column) -> bool:
    """A name like "lead time" or "sales per day" is a value's, so only "date" and leading words count."""
    words = column.key.split()
    if column.key == "data" or not words:
        return False
    return (
        is_time(column.key)
        or "date" in words
        or (words[0] in ("time", "timestamp", "t", "year", "week") and len(words) == 2)
    )


def _time_of_day(dates: Column, free: list[Column]) -> list[Column]:
    """Return the columns that add a time of day to dates which repeat without it."""
    if dates.distinct == len(dates.cells) or any(":" in text for text in spread(dates.texts, 20)):
        return []
    clocks = [column for column in free if column.kind is Kind.CLOCK and column.distinct > 1]
    hours = [
        column
        for column in free
        if part_named(column.key) == "hour" and column.kind is Kind.NUMBER and column.key != "hours"
    ]
    return clocks[:1] or (hours[:1] + [column for column in free if hours and part_named(column.key) == "minute"][:1])


def _orders_rows(table: Table, column: Column) -> bool:
    """Tell a column of times from values that happen to be called "index" or "time"."""
    if column.key == "ds" or column.key in DATES or part_named(column.key):
        return True
    steps = np.sign(np.diff(_numbers_or_nothing(table, column)))
    return (
        len(steps) == 0
        or max((steps >= 0).mean(), (steps <= 0).mean())
        >= (0.99 if column.key == "index" and not is_counter(column) else 0.7)
        and (column.key != "index" or is_counter(column))
    )


def _looks_like_time(table: Table, column: Column) -> bool:
    """Judge a column of numbers whose name says nothing: it must count up evenly, or be dates."""
    values = _numbers_or_nothing(table, column)
    steps = np.diff(values)
    if column.is_index:
        return bool((steps > 0).all()) and not any(is_id(other.key) for other in table.columns)
    if len(steps) < 2 or np.isnan(values).any():
        return False
    if packed_dates(values) is not None:
        return True
    usual = np.median(steps)
    if usual == 0 or np.isclose(steps, usual, rtol=0.05 if year_dates(values) is not None else 1e-3).mean() < 0.75:
        return _unnamed_days(column, values, steps)
    years = (
        year_dates(values) is not None
        and abs(usual) in (1, 5, 10)
        or (year_dates(values) is not None and abs(usual) < 1)
    )
    return years or (
        (not column.titles or column.key in COUNTERS)
        and not (is_counter(column) and any(is_id(other.key) and other.kind is Kind.TEXT for other in table.columns))
    )


def _unnamed_days(column: Column, values: np.ndarray, steps: np.ndarray) -> bool:
    monthly_or_trading = np.isin(np.abs(steps), (1, 2, 3, 4, 28, 29, 30, 31, 90, 91, 92)).all() and abs(
        np.sign(steps).sum()
    ) == len(steps)
    return bool(not column.titles and monthly_or_trading and spreadsheet_dates(values, surely_dates=False) is not None)


def _numbers_or_nothing(table: Table, column: Column) -> np.ndarray:
    try:
        return _numbers(table, column)
    except ValueError:
        return np.empty(0)


def _read(table: Table, column: Column) -> pd.Index:
    if column.is_text:
        absent = [text for text in pd.unique(column.cells) if is_missing(text)]
        blank = pd.Series(column.cells, dtype=object).isin(absent).to_numpy()
    else:
        blank = np.asarray(pd.isna(column.cells))
    if blank.any():
        raise ValueError(f"the time is missing in {table.where(column, int(blank.argmax()))}")
    if isinstance(column.cells, pd.DatetimeIndex):
        return column.cells.rename(None)
    if column.kind is Kind.NUMBER and not table.options.date_format and not _are_written_dates(column):
        return _from_numbers(table, column)
    return parse_dates(column.texts, lambda position: table.where(column, position), table.options, table.notes)


def _are_written_dates(column: Column) -> bool:
    """Say whether cells that pass for numbers are months, like 03.2020, or years mixed with finer dates."""
    if not column.is_text:
        return False
    texts = pd.unique(column.cells)
    return (
        all(re.fullmatch(r"(0?[1-9]|1[0-2])\.(1[89]|2[01])\d\d", text) for text in texts)
        and (mentions_time(column.key))
        or any(kind_of(text) is Kind.DATE for text in texts if not text.isdigit())
    )


def _from_numbers(table: Table, column: Column) -> pd.Index:
    exact = column.cells.dtype.kind == "i"
    values = column.cells if exact else _numbers(table, column)
    if column.key in STEPS:
        return as_steps(values)
    surely = "date" in column.key.split() or column.key in DATES - {"day", "week", "timestamp"}
    earliest = 1000 if part_named(column.key) == "year" else 1800
    for dates in (packed_dates(values), year_dates(values, earliest)):
        if dates is not None:
            return dates
    serials = None if column.is_index else spreadsheet_dates(values, surely_dates=surely)
    for dates, meaning in ((serials, "spreadsheet days"), (unix_dates(values), "Unix time, in UTC")):
        if dates is not None:
            table.notes.append(f"read {column.name!r} as {meaning}")
            return dates
    if "date" in column.key.split() and values.min() > 10_000:
        return parse_dates(column.texts, lambda position: table.where(column, position), table.options, table.notes)
    return as_steps(values)


def _numbers(table: Table, column: Column) -> np.ndarray:
    """Read numbers without adding to the notes. A mark in a time is decimal, unless only the later ones have it."""
    marks = [text for text in column.cells[:50] if "," in text] if column.is_text else []
    options = Options(decimal="," if marks else ".")
    return replace(table, options=options, notes=[]).numbers(column)
