"""Decide which columns hold the values."""

import numpy as np
import pandas as pd

from tsnets.datasets.reading.cells.kinds import Kind
from tsnets.datasets.reading.cells.vocabulary import (
    CLOSES,
    HIGHS,
    VALUES,
    is_code_number,
    is_id,
    is_order_number,
    is_position,
    key_of,
    may_be_reference,
    may_count,
    may_number_rows,
)
from tsnets.datasets.reading.columns import Column, Table, spread
from tsnets.datasets.reading.options import listing, option
from tsnets.datasets.reading.times.parts import part_of
from tsnets.datasets.reading.times.time_columns import is_counter, lenient_numbers

_FEWEST_NUMBERS = 3
_FEWEST_UNNAMED = 6
_COUNTING_SHARE = 0.75
"""A counter goes on by one in at least this share of the rows; in the others it skips, or starts again."""
_SMALLEST_CODE = 1000


def find_values(
    table: Table, free: list[Column], times: list[Column], ds: pd.Index | None, *, long: bool
) -> list[Column]:
    """Return the columns to read when the caller has named none."""
    for key in VALUES:
        if named := [column for column in free if column.key == key]:
            return named[:1]
    numeric = [column for column in free if column.kind is Kind.NUMBER and not column.is_index]
    numeric = [column for column in numeric if not is_counter(column)] or numeric
    numeric = [column for column in numeric if not _describes_row(table, column, ds)] or numeric
    numeric = [column for column in numeric if not _identifies_row(table, column, times)] or numeric
    numeric = [column for column in numeric if column.titles] or numeric
    if not numeric:
        return _failing(table, free)
    if len(numeric) > 1 and all(column.name.startswith(f"{numeric[0].name}-") for column in numeric[1:]):
        return numeric[:1]  # A forecast and its intervals.
    numeric = _closing_prices(numeric) or numeric
    if long and len(numeric) > 1:
        names = listing((column.name for column in numeric), 20)
        raise ValueError(f"its series have several columns of numbers; choose from {names} with {option('column')}")
    return numeric


def _describes_row(table: Table, column: Column, ds: pd.Index | None) -> bool:
    """Spot numbers that date, place or label a row, rather than measure something."""
    words = column.key.split()
    labels = is_id(column.key) and (words[-1] == "id" or column.distinct <= len(column.cells) / 3)
    places = is_position(column.key) and column.distinct == 1 < len(column.cells)
    dates = "date" in words or column.key in ("weekday", "day of week") or part_of(column) is not None
    return labels or places or dates or _is_decimal_year(table, column, ds)


def _identifies_row(table: Table, column: Column, times: list[Column]) -> bool:
    """Spot counters and reference numbers. A name alone seldom settles it: "order" may hold the orders' sizes."""
    key = column.key
    if is_code_number(key) or (is_order_number(key) and (" " in key or (table.options.every and key != "payment"))):
        return True
    leads = column is table.columns[0] and bool(times)
    is_named = may_number_rows(key) or (bool(column.titles) and may_count(key))
    values = lenient_numbers(table, column) if is_named or leads else np.empty(0)
    values = values[~np.isnan(values)]
    if len(values) < (_FEWEST_NUMBERS if is_named else _FEWEST_UNNAMED) or (values % 1).any():
        return False
    steps = np.diff(values)
    counts = max((steps == 1).mean(), (steps == -1).mean()) >= _COUNTING_SHARE
    runs_one_way = (steps > 0).any() != (steps < 0).any()
    are_long = values.min() >= _SMALLEST_CODE
    return bool(counts or (may_number_rows(key) and runs_one_way) or (may_be_reference(key) and are_long))


def _is_decimal_year(table: Table, column: Column, ds: pd.Index | None) -> bool:
    """Spot a column that gives the date again, as 2021.04."""
    if not isinstance(ds, pd.DatetimeIndex) or not str(column.cells[0]).startswith(str(ds[0].year)[:3]):
        return False
    values = lenient_numbers(table, column)
    return len(values) > 0 and bool((np.abs(values - ds.year - ds.day_of_year / 366) < 1).all())


def _closing_prices(numeric: list[Column]) -> list[Column]:
    """Of a market's open, high, low, close and volume, return the close: one column for each security."""
    keys = {column: {key_of(title) for title in column.titles} for column in numeric}
    words = {word for known in keys.values() for key in known for word in key.split()}
    for close in CLOSES if words & HIGHS else ():
        found = [column for column in numeric if close in keys[column]]
        found = found or [
            column
            for column in numeric
            if close == "close" and column.key.split()[-1:] == [close] and "adj" not in column.key
        ]
        if found and (close != "price" or words & (HIGHS - {"volume", "vol"})):
            return found
    return []


def _failing(table: Table, free: list[Column]) -> list[Column]:
    """With no column of numbers, return the likeliest one, so that reading it says what is wrong."""
    worded = [column for column in free if column.kind in (Kind.TEXT, Kind.MISSING)]
    if not worded:
        names = listing(column.name for column in table.columns if not column.is_index)
        raise ValueError(f"it has no column of values, only {names}{table.counting_advice()}")
    return [max(reversed(worded), key=lambda column: sum(text[:1].isdigit() for text in spread(column.texts, 50)))]
