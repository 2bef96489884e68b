"""Find the table of series in a file that holds several tables, one above another, each under its own header.

Those above it hold facts about it, such as a logger's settings. Those below it are left out. Rows are judged here by
their own cells alone; `RowPattern` then judges those of the chosen table by its columns.
"""

from typing import NamedTuple

import numpy as np

from tsnets.datasets.reading.cells.kinds import Kind, is_comment, kind_of
from tsnets.datasets.reading.cells.vocabulary import is_time, key_of, mentions_time
from tsnets.datasets.reading.grid import Grid
from tsnets.datasets.reading.layout.across import periods_across
from tsnets.datasets.reading.options import Options, setting

_FEWEST_TIMES = 3
_MOST_FACTS = 60
_MOST_TITLES = 12
_TALLEST_NAMES = 3
_MOST_BREAKS = 500
_MOST_TABLES = 20
_CELLS_JUDGED = 20
_FIRST_COLUMNS = 5
_FIGURES = {Kind.NUMBER, Kind.DATE}


class _Section(NamedTuple):
    """The rows of one table, titles included."""

    rows: range
    header: int


def find_table(grid: Grid, options: Options, notes: list[str]) -> tuple[Grid, int]:
    """Return the grid as far as the end of the table to read, and the row at which that table starts.

    It is the one under the row `options.header`, or else the first that holds series, or else the longest.
    """
    sections = _sections(grid, int(np.searchsorted(grid.lines, options.header or 0)))
    chosen = sections[0]
    if len(sections) > 1 and not options.header:
        longest = max(sections, key=lambda section: len(_data_rows(grid, section.rows)))
        chosen = next((section for section in sections if _holds_series(grid, section.rows)), longest)
    if chosen != sections[-1]:
        line = int(grid.lines[sections[sections.index(chosen) + 1].header])
        notes.append(f"left out a further table, from row {line} on; {setting('header', line)} reads it")
    return grid.head(chosen.rows.stop), chosen.rows.start


def _sections(grid: Grid, top: int) -> list[_Section]:
    """Cut the rows from `top` on wherever figures are followed by a new header."""
    starts, headers = [top], [top]
    for start in _breaks(grid, top):
        header = _new_header(grid, start) if start > headers[-1] and has_figures(grid.row(start - 1)) else None
        if header is not None and not _is_repeat(grid, header, starts[-1]):
            starts.append(start)
            headers.append(header)
            if len(starts) > _MOST_TABLES:
                break
    return list(map(_Section, map(range, starts, [*starts[1:], len(grid)]), headers))


def _breaks(grid: Grid, top: int) -> list[int]:
    """Return the rows worth a look: the first few, and those after an empty line, a change of width or of figures."""
    gaps = np.diff(grid.lines)
    digits = np.array([cell[:1].isdigit() for cell in grid.column(0, np.arange(len(grid)))])
    changes = (gaps > gaps.min(initial=2**62)) | (np.diff(grid.widths) != 0) | (digits[:-1] & ~digits[1:])
    changes[top : top + _MOST_FACTS] = True
    return (np.flatnonzero(changes[top:])[:_MOST_BREAKS] + top + 1).tolist()


def _new_header(grid: Grid, start: int) -> int | None:
    """Return the row of names with which a new table begins at `start`, after any titles."""
    rows = range(start, min(start + _MOST_TITLES, len(grid)))
    first = next((number for number in rows if _is_data(grid.row(number))), None)
    if first is None or not _is_data(grid.row(min(first + 1, len(grid) - 1))):
        return None
    data, before = grid.row(first), grid.row(start - 1)
    for number in range(start, first):
        row = grid.row(number)
        if len(row) == len(data) and _is_header(row) and (names := _over_figures(row, data)):
            is_apart = any(map(grid.follows_blank, range(start, number + 1))) or not any(grid.row(start)[1:])
            # Or else it may be a row with words for its values, after which the same table goes on.
            if is_apart or _differ(before, data) or len(set(names)) > 2 or any(map(mentions_time, names)):
                return number
    return None


def _over_figures(row: list[str], data: list[str]) -> list[str]:
    """Return the names that a row has over the numbers and dates of a row of `data`."""
    return [key_of(name) for name, kind in zip(row, _kinds(data), strict=False) if name and kind in _FIGURES]


def _differ(row: list[str], other: list[str]) -> bool:
    pairs = zip(_kinds(row), _kinds(other), strict=False)
    return len(row) != len(other) or any(old is not new and Kind.MISSING not in (old, new) for old, new in pairs)


def _is_repeat(grid: Grid, header: int, top: int) -> bool:
    """Say whether a header merely comes again, as on each page of a report."""
    above = np.arange(top, header)
    names = grid.row(header)
    return any(grid.row(number) == names for number in above[grid.column(len(names) - 1, above) == names[-1]])


def _data_rows(grid: Grid, rows: range) -> list[int]:
    """Return the first rows of data, up to a few more than a table of facts could have."""
    return [number for number in rows[: 2 * _MOST_FACTS] if _is_data(grid.row(number))]


def _holds_series(grid: Grid, rows: range) -> bool:
    """Say whether a table is too long for facts, or has times: across its header, or down one of its first columns."""
    data = _data_rows(grid, rows)
    if len(data) > _MOST_FACTS:
        return True
    if not data:
        return False
    # Facts may also lie between a table's names and its data, with a row such as "Series start" among them.
    end = rows.stop
    runs_on = end < len(grid) and not grid.follows_blank(end) and grid.widths[end] == grid.widths[end - 1]
    if not runs_on and any(periods_across(grid.row(number)) for number in range(rows.start, data[0])):
        return True
    return any(_holds_times(grid, rows.start, data, column) for column in range(_FIRST_COLUMNS))


def _holds_times(grid: Grid, top: int, data: list[int], column: int) -> bool:
    """A few dates or numbers may be facts too, such as days of calibration, unless they lead or are called the time."""
    kinds = [kind_of(grid.cell(number, column)) for number in data]
    usual = max(kinds, key=kinds.count)
    rows = [number for number, kind in zip(data, kinds, strict=True) if kind is usual]
    if usual not in _FIGURES or len({grid.cell(number, column) for number in rows}) < _FEWEST_TIMES:
        return False
    names = [key_of(grid.cell(number, column)) for number in range(top, rows[0])[-_TALLEST_NAMES:]]
    if column == 0:
        return usual is Kind.DATE or any(map(mentions_time, names))
    return (usual is Kind.DATE and len(rows) > _MOST_TITLES) or any(map(is_time, names))


def _kinds(row: list[str]) -> list[Kind]:
    return list(map(kind_of, row[:_CELLS_JUDGED]))


def _is_header(row: list[str]) -> bool:
    worded = set(_kinds(list(filter(None, row)))) == {Kind.TEXT} and any(row[1:])
    return (worded or bool(periods_across(row))) and not is_comment(row)


def has_figures(row: list[str]) -> bool:
    """Say whether a row has numbers or dates, other than as headings or in a comment."""
    return bool(_FIGURES.intersection(_kinds(row))) and not periods_across(row) and not is_comment(row)


def _is_data(row: list[str]) -> bool:
    kinds = _kinds(row)
    typed = Kind.NUMBER in kinds or kinds[0] is Kind.DATE
    worded = kinds.count(Kind.TEXT) > 2 * (kinds.count(Kind.NUMBER) + kinds.count(Kind.DATE)) and Kind.DATE not in kinds
    return typed and not worded and sum(map(bool, row)) > 1 and not is_comment(row) and not periods_across(row)
