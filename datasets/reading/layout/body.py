"""Find the rows of data in a grid, among titles, headers, comments, totals and footnotes."""

import re

import numpy as np
import pandas as pd

from tsnets.datasets.reading.cells.kinds import Kind, is_comment, kind_of
from tsnets.datasets.reading.cells.vocabulary import CLOSES, is_total, key_of
from tsnets.datasets.reading.layout.pattern import RowPattern, no_data
from tsnets.datasets.reading.options import counted, listing

_MOST_TITLES = 40
_MOST_FIGURES = 3
_TALLEST_PAGE_HEAD = 5
_LIVE = re.compile(r"(today|now|live|latest|current|intraday|\d\d?:\d\d)\b[\w :.()]{0,20}", re.IGNORECASE)


def _is_live(pattern: RowPattern, number: int, rows: np.ndarray, names: list[str]) -> bool:
    """Spot a day that is not over: it has a time or a word such as Today, where the other `rows` have only dates."""
    key = pattern.grid.cell(number, pattern.key)
    if kind_of(key) is not Kind.DATE:
        return pattern.dated and bool(_LIVE.fullmatch(key))
    quoted = ":" in key and any(key_of(name) in CLOSES for name in names)
    return quoted and sum(":" in cell for cell in pattern.grid.column(pattern.key, rows)) == 1


def first_row(pattern: RowPattern, start: int) -> int:
    """Return the first row of data."""
    grid = pattern.grid
    first = next((number for number in range(start, len(grid)) if pattern.is_data(number)), None)
    if first is None:
        raise ValueError(no_data(grid, start))
    if (header := _header_after_titles(pattern, first)) is not None:
        return first_row(pattern, header + 1)
    while not pattern.dated and first < len(grid) - 1 and pattern.width > 1 and not pattern.values(first):
        if first > start and pattern.is_header(first - 1):
            break
        first += 1
    return first


def _header_after_titles(pattern: RowPattern, first: int) -> int | None:
    """Return the header that follows, if the rows from `first` on are only titles with a date or a number in them."""
    grid = pattern.grid
    earlier = [grid.row(number) for number in range(max(first - _TALLEST_PAGE_HEAD, 0), first)]
    figures: list[int] = []
    for number in range(first, min(first + _MOST_TITLES, len(grid) - 1)):
        if pattern.is_data(number):
            figures.append(pattern.filled(number))
            if len(figures) > _MOST_FIGURES:
                break
            continue
        row = grid.row(number)
        is_set_apart = max(figures) < pattern.filled(number) or (grid.follows_blank(number) and pattern.width > 1)
        if is_set_apart and pattern.is_header(number) and not is_comment(row) and row not in earlier:
            return number
    return None


def body_rows(
    pattern: RowPattern, first: int, names: list[str], header: list[list[str]], notes: list[str]
) -> np.ndarray:
    """Return the rows of data from `first` on, without footers, comments, totals or repeats of the `header`."""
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
    extra = [number for number in suspects if grid.row(number) in header or _is_interruption(pattern, number, names)]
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
    return "---" in label and not any(map(str.isalnum, "".join(row)))
