"""Find the rows of data in a grid, among titles, headers, comments, totals and footnotes."""

import re

import numpy as np
import pandas as pd

from tsnets.datasets.reading.cells.kinds import Kind, is_comment, kind_of
from tsnets.datasets.reading.cells.vocabulary import CLOSES, is_total, key_of
from tsnets.datasets.reading.layout.pattern import RowPattern, no_data
from tsnets.datasets.reading.options import counted, listing

_LIVE = re.compile(r"(today|now|live|latest|current|intraday|\d\d?:\d\d)\b[\w :.()]{0,20}", re.IGNORECASE)


def _is_live(pattern: RowPattern, number: int, rows: np.ndarray, names: list[str]) -> bool:
    """Spot a day that is not over: it has a time or a word such as Today, where the other `rows` have only dates."""
    key = pattern.grid.cell(number, pattern.key)
    if kind_of(key) is not Kind.DATE:
        return pattern.dated and bool(_LIVE.fullmatch(key))
    quoted = ":" in key and any(key_of(name) in CLOSES for name in names)
    return quoted and sum(":" in cell for cell in pattern.grid.column(pattern.key, rows)) == 1


def first_row(pattern: RowPattern, start: int) -> int:
    """Return the first row of data. A date or number among the titles does not count, if a header follows it."""
    grid = pattern.grid
    first = next((number for number in range(start, len(grid)) if pattern.is_data(number)), None)
    if first is None:
        raise ValueError(no_data(grid, start))
    early: list[int] = []
    for number in range(first, min(first + 40, len(grid) - 1)):
        if len(early) > 3:
            break
        if pattern.is_data(number):
            early.append(number)
        elif pattern.is_header(number) and not is_comment(grid.row(number)):
            sparse = all(pattern.filled(above) < pattern.filled(number) for above in early)
            repeated = any(grid.row(above) == grid.row(number) for above in range(max(first - 5, 0), first))
            if not repeated and (sparse or (grid.follows_blank(number) and pattern.width > 1)):
                return first_row(pattern, number + 1)
    while not pattern.dated and first < len(grid) - 1 and pattern.width > 1 and not pattern.values(first):
        if first > start and pattern.is_header(first - 1):
            break
        first += 1
    return first


def body_rows(pattern: RowPattern, first: int, names: list[str], notes: list[str]) -> np.ndarray:
    """Return the rows of data from `first` on, without footers, comments, totals or repeats of the header `names`."""
    grid = pattern.grid
    last = len(grid) - 1
    while last > first and _is_footer(pattern, last):
        last -= 1
    rows = np.arange(first, last + 1)
    if len(rows) > 2 and (live := [number for number in (first, last) if _is_live(pattern, number, rows, names)]):
        rows = np.setdiff1d(rows, live)
        notes.append(f"skipped row {grid.lines[live[0]]}, a live quote ({grid.cell(live[0], pattern.key)!r})")
    keys = grid.column(pattern.key, rows)
    odd = [text for text in pd.unique(keys) if not text[:1].isdigit() and kind_of(text) in (Kind.TEXT, Kind.MISSING)]
    suspects = rows[pd.Series(keys, dtype=object).isin(odd).to_numpy()] if odd else rows[:0]
    extra = [number for number in suspects if _is_interruption(pattern, number, names)]
    for skipped, place in ((extra, "among"), (range(last + 1, len(grid)), "below")):
        if skipped:
            example = listing([next(filter(None, grid.row(skipped[0])), "")])
            notes.append(
                f"skipped {counted(len(skipped), 'row')} {place} the data (row {grid.lines[skipped[0]]}: {example})"
            )
    if pattern.width == 1 and (blank := int(grid.lines[last] - grid.lines[first]) + 1 - len(rows)):
        notes.append(f"skipped {counted(blank, 'empty line')}; write NA for a missing value")
    return np.setdiff1d(rows, extra, assume_unique=True) if extra else rows


def _is_footer(pattern: RowPattern, number: int) -> bool:
    grid = pattern.grid
    if pattern.width == 1 and not grid.follows_blank(number) and len(grid.row(number)[0].split()) == 1:
        return is_comment(grid.row(number))  # One word straight after a column of numbers is a faulty value.
    if not pattern.is_data(number):
        # With no date to go by, a full row straight after the data may be data with a faulty value.
        full = not pattern.dated and pattern.filled(number) == pattern.width > 1 and not grid.follows_blank(number)
        label = grid.cell(number, pattern.leftmost)
        remark = ":" in label or (pattern.key == pattern.leftmost and not pattern.values(number)[Kind.NUMBER])
        return not full or remark or is_total(label) or is_comment(grid.row(number))
    alone = pattern.filled(number) == 1 and pattern.width > 1
    return alone and (grid.follows_blank(number) or (not pattern.dated and not pattern.values(number)))


def _is_interruption(pattern: RowPattern, number: int, names: list[str]) -> bool:
    row = pattern.grid.row(number)
    label = next(filter(None, row), "")
    if not label:
        return pattern.width > 1
    if pattern.filled(number) == 1 < len(names) and pattern.grid.row(min(number + 1, len(pattern.grid) - 1)) == names:
        return True  # The title of a further table with the same columns.
    if pattern.dated and re.fullmatch(r"[QH][1-4]", pattern.grid.cell(number, pattern.key)):
        return True  # A subtotal among months.
    if is_comment(row) or is_total(label) or is_total(pattern.grid.cell(number, pattern.key)):
        return not pattern.is_data(number)
    return row == names or ("---" in label and not any(map(str.isalnum, "".join(row))))
