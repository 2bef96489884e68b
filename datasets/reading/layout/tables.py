"""Make a table of a grid or of a frame."""

import re

import numpy as np
import pandas as pd

from tsnets.datasets import limits
from tsnets.datasets.reading.cells.kinds import COMMENT_MARK, Kind, cell_text, is_comment, kind_of
from tsnets.datasets.reading.cells.units import is_unit
from tsnets.datasets.reading.cells.vocabulary import UNITS, is_time, is_total, key_of, mentions_time
from tsnets.datasets.reading.columns import Table, typed_cells
from tsnets.datasets.reading.grid import Grid
from tsnets.datasets.reading.layout.across import periods_across
from tsnets.datasets.reading.layout.body import body_rows, first_row
from tsnets.datasets.reading.layout.header import header_rows, known_header
from tsnets.datasets.reading.layout.name_row import name_row
from tsnets.datasets.reading.layout.naming import named_columns
from tsnets.datasets.reading.layout.pattern import RowPattern
from tsnets.datasets.reading.layout.sections import find_table, has_figures
from tsnets.datasets.reading.options import Options, counted, listing


def table_of_frame(frame: pd.DataFrame, options: Options, notes: list[str]) -> Table:
    """Return a frame's index and columns as a table."""
    limits.check_shape(*frame.shape)
    if frame.empty:
        raise ValueError("it is empty")
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    levels = [level for level in levels if level.name is None or level.name not in frame.columns]
    cells = [typed_cells(level) for level in levels] + [typed_cells(values) for _, values in frame.items()]
    headers = [
        [cell_text(level.name) for level in levels] + list(map(cell_text, frame.columns.get_level_values(depth)))
        for depth in range(frame.columns.nlevels)
    ]
    columns, numbered = named_columns(cells, headers, 0), frame.index.dtype.kind in "iu"
    if numbered and frame.index.name is None:
        columns[0].is_index = True
    return Table(columns, np.asarray(frame.index) if numbered else np.arange(len(frame)), options, notes)


def table_of_grid(grid: Grid, options: Options, notes: list[str]) -> Table:
    """Return the table among a grid's rows."""
    if len(grid) == 0:
        raise ValueError("it is empty")
    if len(grid) == 1 and grid.widths[0] > 2 and all(kind_of(cell) is Kind.NUMBER for cell in grid.row(0)[:3]):
        grid = Grid(enumerate(([cell] for cell in grid.row(0)), 1), grid.separator)
    if len(grid) == 1 and periods_across(grid.row(0)):
        raise ValueError("it has no rows of data")
    grid, top = find_table(grid, options, notes)
    pattern, first, heading, named = _locate(grid, top, options)
    _note_skipped(grid, named, first, notes)
    names = [] if named is None else grid.row(named)
    rows = body_rows(pattern, first, names, list(map(grid.row, heading)), notes)
    corner = [""] * _lacks_row_labels(pattern, rows, names)
    headers = [corner + _uncommented(grid.row(number), grid.spaced) for number in heading]
    _refuse_slipped_rows(pattern, rows, max(map(len, headers), default=pattern.width))
    cells = [grid.column(column, rows) for column in range(max([grid.widths[rows].max(), *map(len, headers)]))]
    columns = named_columns(cells, headers, 0 if named is None else heading.index(named))
    return Table(columns, grid.lines[rows], options, notes, grid.separator, is_from_file=True)


def _locate(grid: Grid, top: int, options: Options) -> tuple[RowPattern, int, list[int], int | None]:
    """Return the data's pattern, its first row, the header rows, and the one of those that names the columns."""
    known = known_header(grid, top, options)
    start = top if known is None else known + 1
    pattern = RowPattern.of(grid, start, [] if known is None else list(periods_across(grid.row(known))))
    first = first_row(pattern, start)
    heading = [known] if known is not None else [] if options.header == 0 else header_rows(pattern, first)
    named = known if known is not None else name_row(pattern, heading)
    if named is None:
        return pattern, first, [], None
    if all(_is_faulty_data(pattern, number) for number in range(named + 1, first)):
        return pattern, named + 1, [number for number in heading if number <= named], named
    return pattern, first, heading, named


def _note_skipped(grid: Grid, named: int | None, first: int, notes: list[str]) -> None:
    above = first if named is None else named
    if above:
        are_titles = not any(has_figures(grid.row(number)) for number in range(above))
        notes.append(f"skipped {counted(above, 'row')} {'of titles' if are_titles else 'above the data'}")
    if under := first - above - (named is not None):
        notes.append(f"skipped {counted(under, 'row')} under the names in row {grid.lines[above]}")


def _uncommented(row: list[str], spaced: bool) -> list[str]:
    """Remove a header's comment mark, and the commas of a list. The % of "% change" is part of a name."""
    match = re.fullmatch(rf"{COMMENT_MARK}\s*([^\W\d_].*)", row[0], re.DOTALL)
    if match is None or (row[0][0] == "%" and not spaced and not mentions_time(key_of(row[0]))):
        return row
    return [name.rstrip(",") if spaced else name for name in (match[1], *row[1:])]


def _is_faulty_data(pattern: RowPattern, number: int) -> bool:
    """Say whether a row between the header and the data has numbers, and so is meant as data."""
    values, grid = pattern.values(number), pattern.grid
    label = grid.cell(number, pattern.leftmost)
    labelled = is_comment(grid.row(number)) or is_total(label) or key_of(label) in UNITS
    if labelled or all(map(is_unit, filter(None, grid.row(number)))):
        return False
    has_step = not pattern.across and not pattern.dated and kind_of(grid.cell(number, pattern.key)) is Kind.NUMBER
    return pattern.width == 1 or has_step or values[Kind.NUMBER] >= max(values[Kind.TEXT] + pattern.dated, 1)


def _lacks_row_labels(pattern: RowPattern, rows: np.ndarray, names: list[str]) -> bool:
    """Say whether the names leave out a first column of row numbers or dates, as R writes them."""
    grid, rows = pattern.grid, rows[:50]
    if grid.separator is None or not 0 < len(names) == pattern.width - 1 or not grid.column(len(names), rows).any():
        return False
    if grid.column(0, rows).tolist() == [str(number + 1) for number in range(len(rows))]:
        return pattern.dated or not is_time(key_of(names[0]))
    split_clock = kind_of(grid.cell(rows[0], 1)) is Kind.CLOCK
    unnamed = pattern.key > 0 or not mentions_time(key_of(names[0]))
    return grid.separator != "," and pattern.dated and (split_clock or unnamed)


def _refuse_slipped_rows(pattern: RowPattern, rows: np.ndarray, expected: int) -> None:
    """Refuse a row whose cells have moved sideways. A remark after the last number has moved nothing."""
    grid = pattern.grid
    if grid.separator is None:
        return
    expected = min(expected, pattern.width) if grid.spaced else expected
    for number in rows[grid.widths[rows] != expected if grid.spaced else grid.widths[rows] > expected]:
        row = grid.row(number)
        if len(row) < expected:
            harmless = number == rows[-1] or len(row) == 1
        else:
            extra = {kind_of(cell) for cell in row[expected:]} - {Kind.MISSING}
            remark = extra == {Kind.TEXT} and expected - 1 in pattern.numeric
            harmless = not extra or (remark and kind_of(row[expected - 1]) is not Kind.TEXT)
        if not harmless:
            count = f"row {grid.lines[number]} has {len(row)} cells ({listing(row)}) where {expected} are expected"
            raise ValueError(f"{count}: {_cause_of_slip(grid, row, expected)}")


def _cause_of_slip(grid: Grid, row: list[str], expected: int) -> str:
    if len(row) < expected:
        return "a cell is empty or touches the next, and spaces cannot show which; write NA for a missing value"
    if all(kind_of(cell) is Kind.TEXT for cell in row):
        return "it looks like the header of another table; remove that table, or save it as a file of its own"
    if _has_record_types(grid):
        return "its rows are records of several kinds, each with its code first; keep one kind, under a header"
    if grid.spaced:
        return "the header lacks a name, or a cell holds a space and needs quotation marks round it"
    return (
        f"the header lacks a name, or a cell holds the separator {grid.separator!r} and needs quotation marks round it"
    )


def _has_record_types(grid: Grid) -> bool:
    """Say whether the first cell of a row settles its length, as in the files that utilities and banks exchange."""
    codes = grid.column(0, np.arange(len(grid)))
    kinds = set(zip(codes, grid.widths, strict=True))
    return len(set(grid.widths)) > 2 and len(kinds) == len(set(codes)) < len(grid) and max(map(len, codes)) <= 4
