"""Find the rows that name a grid's columns."""

import re

import numpy as np

from tsnets.datasets.reading.cells.kinds import Kind, is_comment, kind_of
from tsnets.datasets.reading.cells.numbers import is_measure
from tsnets.datasets.reading.cells.vocabulary import VALUES, is_time, key_of, mentions_time
from tsnets.datasets.reading.grid import Grid
from tsnets.datasets.reading.layout.across import periods_across
from tsnets.datasets.reading.layout.pattern import RowPattern
from tsnets.datasets.reading.options import Options, option

_UNIT = re.compile(r"[(\[].*[)\]]|[^\w\s]+\w?|yyyy.*|dd.*|units?", re.IGNORECASE)


def is_unit(cell: str) -> bool:
    """Say whether a header cell gives a unit or a format rather than a name."""
    return bool(_UNIT.fullmatch(cell)) or (len(cell) > 1 and is_measure(f"1 {cell}"))


def known_header(grid: Grid, options: Options) -> int | None:
    """Return the header row if the caller gave it, or if it is one of numbers: years, or pandas' 0, 1, 2."""
    if options.header is not None:
        found = np.flatnonzero(grid.lines == options.header)
        if options.header and not len(found):
            raise ValueError(f"row {options.header}, given as {option('header')}, is empty")
        return int(found[0]) if len(found) else None
    top = grid.row(0)
    if len(grid) > 1 and len(top) > 1 and top == ["", *map(str, range(len(top) - 1))] and grid.cell(1, 0):
        return 0
    for number in range(min(len(grid) - 1, 60)):
        row = grid.row(number)
        if (run := periods_across(row)) and _heads_numbers(grid, number, run):
            return number
        if sum(kind_of(cell) is Kind.NUMBER for cell in row[:20]) > 2 and not is_comment(row):
            break
    return None


def _heads_numbers(grid: Grid, number: int, run: list[int]) -> bool:
    """Tell a header of dates from a row of data with several dates, or a title such as "From, 2019, to, 2020"."""
    below = [
        kind_of(grid.cell(row, column)) for row in range(number + 1, min(number + 6, len(grid))) for column in run[:50]
    ]
    above = {grid.cell(number - 1, column) for column in run} if number else set()
    named_above = len(above) > 1 and "" not in above and not grid.follows_blank(number)
    spanning = run[-1] - run[0] >= 2 * (len(run) - 1)  # Years over their quarters or months.
    worded_below = below.count(Kind.TEXT) >= min(len(run), 50) and (len(run) < 4 or spanning)
    return Kind.DATE not in below and not named_above and not worded_below


def header_block(pattern: RowPattern, first: int) -> list[int]:
    """Return the rows that lie together just above the data, leaving out comments and ruled lines."""
    grid = pattern.grid
    block: list[int] = []
    for number in range(first - 1, max(first - 40, -1), -1):
        row = grid.row(number)
        commented_header = not block and _could_name_columns(pattern, number, first)
        prose = grid.spaced and not 0 <= pattern.width - len(row) <= 1  # Its words cannot be matched to columns.
        if (commented_header or not is_comment(row)) and not prose and any(map(str.isalnum, "".join(row))):
            block.insert(0, number)
        if grid.follows_blank(number) and any(_coverage(pattern, above) for above in block):
            break
    return block


def _could_name_columns(pattern: RowPattern, number: int, first: int) -> bool:
    """A sentence may have as many words as the data has columns, so above dates or years it must name the time."""
    row = pattern.grid.row(number)
    if not (len(row) == pattern.width > 1 and all(row) and ":" not in row[0]):
        return False
    timed = pattern.dated or re.fullmatch(r"(1[6-9]|20)\d\d", pattern.grid.cell(first, pattern.key))
    return not (pattern.grid.spaced and timed) or mentions_time(key_of(row[pattern.key]))


def name_row(pattern: RowPattern, block: list[int]) -> int | None:
    """Choose, among the header rows, the one that names the columns; the others give units, sources and the like."""
    coverage = {number: _coverage(pattern, number) for number in block}
    most = max(coverage.values(), default=0)
    if most == 0:
        return None
    full = [number for number in block if coverage[number] == most]
    broad = [number for number in block if coverage[number] >= max(most / 2, 2)]
    for rows, names_time in ((broad, is_time), (full, mentions_time)):
        for number in reversed(rows):
            if any(map(names_time, _labels(pattern, number))):
                return number
    top, last = block[0], block[-1]
    if pattern.width == 1 and len(block) > 1 and key_of(pattern.grid.cell(block[-2], 0)) in VALUES:
        return block[-2]
    if len(block) > 2 and not pattern.grid.cell(top, pattern.key) and coverage[top] >= len(pattern.numeric):
        return top  # Names over a blank corner, then labelled rows of particulars.
    if last in full and pattern.is_header(last) and not any(map(is_unit, pattern.grid.row(last))):
        return last
    return full[0]


def _coverage(pattern: RowPattern, number: int) -> int:
    """Count the cells of a row that could be column names; a lone title is none."""
    row = pattern.grid.row(number)
    filled = [column for column, cell in enumerate(row) if cell]
    if pattern.rightmost > pattern.leftmost and filled and filled[-1] <= pattern.leftmost:
        return int(len(row) == pattern.width - 1 and pattern.grid.separator == " ")
    return len(filled)


def _labels(pattern: RowPattern, number: int) -> list[str]:
    """Return what a row calls the column of times, unless it is a row of units or gives the file's own date."""
    row = pattern.grid.row(number)
    if Kind.DATE in map(kind_of, row[:20]):
        return []
    cells = (pattern.grid.cell(number, column) for column in (pattern.key, pattern.leftmost))
    return [key_of(cell) for cell in cells if not cell.startswith(("(", "["))]
