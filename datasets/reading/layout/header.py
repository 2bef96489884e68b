"""Find the rows that head a table's data."""

import re

import numpy as np

from tsnets.datasets.reading.cells.kinds import Kind, is_comment, kind_of
from tsnets.datasets.reading.cells.units import is_unit, share_of_units
from tsnets.datasets.reading.cells.vocabulary import is_time, key_of, mentions_time
from tsnets.datasets.reading.grid import Grid
from tsnets.datasets.reading.layout.across import periods_across
from tsnets.datasets.reading.layout.pattern import RowPattern
from tsnets.datasets.reading.layout.sections import has_figures
from tsnets.datasets.reading.options import Options, option

_TALLEST_HEADER = 40
_MOST_TITLES = 60


def known_header(grid: Grid, top: int, options: Options) -> int | None:
    """Return the header row if the caller gave it, or if it is one of numbers: years, or pandas' 0, 1, 2."""
    if options.header is not None:
        found = np.flatnonzero(grid.lines == options.header)
        if options.header and not len(found):
            raise ValueError(f"row {options.header}, given as {option('header')}, is empty")
        return int(found[0]) if len(found) else None
    row = grid.row(0)
    if len(grid) > 1 and len(row) > 1 and row == ["", *map(str, range(len(row) - 1))] and grid.cell(1, 0):
        return 0
    for number in range(top, min(len(grid) - 1, top + _MOST_TITLES)):
        row = grid.row(number)
        if (run := list(periods_across(row))) and _heads_numbers(grid, number, run, top):
            return number
        if sum(kind_of(cell) is Kind.NUMBER for cell in row[:20]) > 2 and not is_comment(row):
            break
    return None


def _heads_numbers(grid: Grid, number: int, run: list[int], top: int) -> bool:
    """Tell a header of dates from a row of data with several dates, or a title such as "From, 2019, to, 2020"."""
    spanning = run[-1] - run[0] >= 2 * (len(run) - 1)  # Years over their quarters or months.
    rows = [row for row in range(number + 1, min(number + 6, len(grid))) if spanning or grid.cell(row, 0)]
    below = [kind_of(cell) for row in rows for column in run[:50] if not is_unit(cell := grid.cell(row, column))]
    above = {grid.cell(number - 1, column) for column in run} if number > top else set()
    named_above = len(above) > 1 and "" not in above and not grid.follows_blank(number)
    worded_below = below.count(Kind.TEXT) >= min(len(run), 50) and (len(run) < 4 or spanning)
    return Kind.DATE not in below and not named_above and not worded_below


def header_rows(pattern: RowPattern, first: int) -> list[int]:
    """Return the rows that lie together just above the data."""
    rows: list[int] = []
    for number in range(first - 1, max(first - _TALLEST_HEADER, -1), -1):
        if rows and _ends_other_table(pattern, number, rows[0]):
            break
        if _is_heading(pattern, number, first, rows):
            rows.insert(0, number)
        if pattern.grid.follows_blank(number) and any(map(pattern.coverage, rows)):
            break
    return rows


def _ends_other_table(pattern: RowPattern, number: int, below: int) -> bool:
    """A header may have figures, as in "Decimals, 1", but only after a label, and over the table's own columns."""
    grid, label = pattern.grid, pattern.grid.cell(number, pattern.leftmost)
    if not has_figures(grid.row(number)) or has_figures(grid.row(below)):
        return False
    overhangs = grid.extent(number) > max(grid.extent(below), pattern.rightmost + 1)
    return (overhangs and not is_time(key_of(label))) or kind_of(label) not in (Kind.TEXT, Kind.MISSING)


def _is_heading(pattern: RowPattern, number: int, first: int, below: list[int]) -> bool:
    """Rule out ruled lines, prose whose words cannot be matched to columns, and comments that name no columns."""
    grid, row = pattern.grid, pattern.grid.row(number)
    if not any(map(str.isalnum, "".join(row))) or (grid.spaced and not 0 <= pattern.width - len(row) <= 1):
        return False
    if not is_comment(row):
        return True
    if not (len(row) == pattern.width > 1 and all(row) and ":" not in row[0]):
        return False
    if not all(share_of_units(pattern.over_numbers(other)) >= 0.5 for other in below):
        return False
    # A sentence may have as many words as the data has columns, so above dates or years it must name the time.
    timed = pattern.dated or re.fullmatch(r"(1[6-9]|20)\d\d", grid.cell(first, pattern.key))
    return not (grid.spaced and timed) or mentions_time(key_of(row[pattern.key]))
