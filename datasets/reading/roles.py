"""Decide which columns name the series, and which hold the values."""

import numpy as np
import pandas as pd

from tsnets.datasets.reading.cells import Kind
from tsnets.datasets.reading.columns import Column, Table, filled_down, spread
from tsnets.datasets.reading.options import listing, option
from tsnets.datasets.reading.time_columns import is_counter
from tsnets.datasets.reading.vocabulary import CLOSES, HIGHS, VALUES, is_id, key_of, part_named


def combined(*codes: np.ndarray) -> np.ndarray:
    """Number the distinct combinations of several codes, in order of first appearance."""
    joint = codes[0]
    for more in codes[1:]:
        joint = pd.factorize(joint * (more.max() + 1) + more)[0]
    return joint


def find_ids(table: Table, free: list[Column], ds: pd.Index | None, *, across: bool) -> list[Column]:
    """Return the fewest columns that tell the series apart."""
    if table.options.id_column:
        return table.require_all(table.options.id_column, "id_column")
    rows = len(table.rows)
    if declared := [column for column in free if column.key == "unique id"]:
        cutoffs = [column for column in free if column.key == "cutoff"]
        return _needed(declared[:1], cutoffs, ds, eager=True) if ds is not None else declared[:1]
    if ds is not None and ds.is_unique and not across:  # Spares a table of many columns the search.
        free = [column for column in free if is_id(column.key)]
    labels = [_merged(table, column) for column in free if _could_label(column, rows) or across]
    named = [
        column
        for column in labels
        if is_id(column.key) and (column.kind is not Kind.NUMBER or column.distinct == 1 or _repeats(ds))
    ]
    if ds is None:
        blocks = [column for column in labels if column.kind is Kind.TEXT and _in_blocks(column)]
        return (named or blocks)[:1]
    if across:
        labels = [column for column in labels if not column.is_index and any(column.texts)]
        labels.sort(key=lambda column: column.kind is not Kind.TEXT)
        return _needed([], labels, ds, eager=True) or [column for column in labels[:1] if column.distinct == 1]
    others = sorted((c for c in labels if c not in named), key=lambda column: column.kind is not Kind.TEXT)
    ids = _needed(_needed([], named, ds, eager=True), others, ds)
    return ids or [column for column in named if _in_blocks(column)][:1]


def _could_label(column: Column, rows: int) -> bool:
    if (
        column.is_index
        or column.key in VALUES
        or (column.kind is Kind.MISSING and not (is_id(column.key) and all(column.texts)))
    ):
        return False
    if column.kind is not Kind.TEXT and not is_id(column.key):
        texts = map(str, spread(column.cells, 8)) if column.kind is Kind.NUMBER else ["."]
        return all(text.isalnum() for text in texts) and column.distinct <= rows / 3
    return column.distinct <= max(rows / 2, 1) or (is_id(column.key) and column.distinct < rows)


def _repeats(ds: pd.Index | None) -> bool:
    return ds is None or not ds.is_unique


def _in_blocks(column: Column) -> bool:
    return bool((np.diff(column.codes) >= 0).all()) and all(column.texts)


def _merged(table: Table, column: Column) -> Column:
    """Fill in a label that is written only on the first row of each block, as in a pivot table."""
    if column.is_text and column.cells[0] and np.count_nonzero(column.cells == "") >= len(column.cells) / 2:
        written = column.cells[column.cells != ""]
        if len(set(written)) == len(written) > 1 and (is_id(column.key) or column is table.columns[0]):
            column.replace_cells(filled_down(column.cells))
    return column


def _needed(chosen: list[Column], candidates: list[Column], ds: pd.Index, *, eager: bool = False) -> list[Column]:
    """Add the candidates that it takes to give each row of a series its own time.

    Unless `eager`, a column must explain many repeats, so that a remark beside one duplicate row makes no new series;
    and a column of numbers must explain them all.
    """
    rows, times = len(ds), pd.factorize(ds, use_na_sentinel=False)[0]

    def repeats(columns: list[Column]) -> int:
        return rows - 1 - int(combined(times, *(column.codes for column in columns)).max())

    ids, left = list(chosen), repeats(chosen)
    for column in candidates:
        if left == 0:
            break
        remaining = repeats([*ids, column])
        convincing = left - remaining >= max(0.1 * rows, 0.3 * left, 2) and all(column.texts)
        if remaining < left and (eager or (convincing and (column.kind is Kind.TEXT or remaining == 0))):
            ids, left = [*ids, column], remaining
    for column in reversed(ids[len(chosen) :]):
        if len(ids) > 1 and repeats([other for other in ids if other is not column]) == left:
            ids.remove(column)
    return ids


def find_values(table: Table, free: list[Column], *, long: bool) -> list[Column]:
    """Return the columns to read when the caller has named none."""
    for key in VALUES:
        if named := [column for column in free if column.key == key]:
            return named[:1]
    numeric = [column for column in free if column.kind is Kind.NUMBER and not column.is_index]
    for unlikely in (is_counter, _describes_row, lambda column: not column.titles):
        numeric = [column for column in numeric if not unlikely(column)] or numeric
    if not numeric:
        return _failing(table, free)
    if len(numeric) > 1 and all(column.name.startswith(f"{numeric[0].name}-") for column in numeric[1:]):
        return numeric[:1]  # A forecast and its intervals.
    numeric = _closing_prices(numeric) or numeric
    if long and len(numeric) > 1:
        names = listing((column.name for column in numeric), 20)
        raise ValueError(f"its series have several columns of numbers; choose from {names} with {option('column')}")
    return numeric


def _describes_row(column: Column) -> bool:
    return bool(part_named(column.key)) or column.key in ("weekday", "day of week") or is_id(column.key)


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
        raise ValueError(f"it has no column of values, only {listing(column.name for column in table.columns)}")
    return [max(reversed(worded), key=lambda column: sum(text[:1].isdigit() for text in spread(column.texts, 50)))]
