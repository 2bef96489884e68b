"""Make a table of a grid or a frame: find the header, and name the columns."""

import re
from collections import Counter
from itertools import accumulate

import numpy as np
import pandas as pd

from tsnets.datasets import limits
from tsnets.datasets.reading.across import periods_across
from tsnets.datasets.reading.body import Shape, body_rows, first_row, is_comment
from tsnets.datasets.reading.cells import Kind, cell_text, kind_of
from tsnets.datasets.reading.columns import Column, Table, typed_cells
from tsnets.datasets.reading.grid import Grid
from tsnets.datasets.reading.options import Options, counted, listing, option
from tsnets.datasets.reading.vocabulary import is_time, is_total, key_of, mentions_time

_UNIT = re.compile(r"[(\[].*[)\]]|[^\w\s]+\w?|yyyy.*|dd.*|units?", re.IGNORECASE)
_PLACEHOLDER = re.compile(r"Unnamed: \d+(_level_\d+)?")


def table_of_grid(grid: Grid, options: Options, notes: list[str]) -> Table:
    """Return the table that a grid holds."""
    if len(grid) == 0:
        raise ValueError("it is empty")
    if len(grid) == 1 and grid.widths[0] > 2 and Kind.TEXT not in map(kind_of, grid.row(0)[:3]):
        grid = Grid(enumerate(([cell] for cell in grid.row(0)), 1), grid.separator)
    known = _known_header(grid, options)
    start = 0 if known is None else known + 1
    shape = Shape.of(grid, start)
    first = first_row(shape, start)
    block = [] if options.header == 0 else _header_block(shape, first) if known is None else [known]
    named = _name_row(shape, block)
    if named is not None and first == named + 2 and _is_faulty_data(shape, named + 1):
        first, block = first - 1, [number for number in block if number <= named]
    if above := first - (named is not None):
        notes.append(f"skipped {counted(above, 'row')} of titles")
    rows = body_rows(shape, first, [] if named is None else grid.row(named), notes)
    headers = [] if named is None else [grid.row(number) for number in block]
    if named is not None:
        headers = _aligned(shape, rows, headers, block.index(named))
    _check_widths(shape, rows, headers)
    cells = [grid.column(column, rows) for column in range(grid.widths[rows].max())]
    cells += [np.full(len(rows), "", object)] * (max(map(len, headers), default=0) - len(cells))
    columns = _named(cells, headers, block.index(named) if named is not None else 0)
    return Table(columns, grid.lines[rows], options, notes, grid.separator)


def table_of_frame(frame: pd.DataFrame, options: Options, notes: list[str]) -> Table:
    """Return a frame as a table, its index included unless that merely numbers the rows."""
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
    rows = np.asarray(frame.index) if frame.index.dtype.kind in "iu" else np.arange(len(frame))
    columns = _named(cells, headers, 0)
    if frame.index.name is None and frame.index.dtype.kind in "iu":
        columns[0].is_index = True
    return Table(columns, rows, options, notes)


def _known_header(grid: Grid, options: Options) -> int | None:
    """Return the header row if the caller gave it, or if it is one of numbers: years, or pandas' 0, 1, 2."""
    if options.header is not None:
        found = np.flatnonzero(grid.lines == options.header)
        if options.header and not len(found):
            raise ValueError(f"row {options.header}, given as {option('header')}, is empty")
        return int(found[0]) if len(found) else None
    top = grid.row(0)
    if len(grid) > 1 and top == ["", *map(str, range(len(top) - 1))] and len(top) > 1 and grid.cell(1, 0):
        return 0
    for number in range(min(len(grid) - 1, 60)):
        row = grid.row(number)
        if run := periods_across(row):
            kinds = {kind_of(grid.cell(number + 1, column)) for column in run[:20]}
            words = {grid.cell(number - 1, column) for column in run} if number else set()
            if Kind.DATE not in kinds and ("" in words or len(words) < 2):
                return number
        if sum(kind_of(cell) is Kind.NUMBER for cell in row[:20]) > 2:
            break
    return None


def _header_block(shape: Shape, first: int) -> list[int]:
    """Return the rows that lie together just above the data, leaving out comments and rules."""
    grid, block = shape.grid, []
    for number in range(first - 1, max(first - 40, -1), -1):
        row = grid.row(number)
        commented_header = not block and len(row) == shape.width > 1 and all(row) and ":" not in row[0]
        if (commented_header or not is_comment(row)) and any(map(str.isalnum, "".join(row))):
            block.insert(0, number)
        if block and grid.follows_blank(number) and any(_coverage(shape, above) for above in block):
            break
    return block


def _coverage(shape: Shape, number: int) -> int:
    """Count the cells of a row that could be column names; a lone title is none."""
    row = shape.grid.row(number)
    filled = [column for column, cell in enumerate(row) if cell]
    if shape.width - shape.leftmost > 1 and filled and filled[-1] <= shape.leftmost:
        return int(len(row) == shape.width - 1 and shape.grid.separator == " ")
    return len(filled)


def _name_row(shape: Shape, block: list[int]) -> int | None:
    """Choose, among the header rows, the one that names the columns."""
    grid = shape.grid
    coverage = {number: _coverage(shape, number) for number in block}
    if not any(coverage.values()):
        return None
    most = max(coverage.values())
    full = [number for number in block if coverage[number] == most]
    broad = [number for number in block if coverage[number] >= max(most / 2, 2)]
    for names_time in (is_time, mentions_time):
        for number in reversed(broad):
            row = grid.row(number)
            labels = [grid.cell(number, shape.key), grid.cell(number, shape.leftmost)]
            worded = sum(kind_of(cell) is Kind.DATE for cell in row[:20]) == 0
            if (
                worded
                and any(names_time(key_of(label)) for label in labels)
                and (names_time is is_time or number in full)
            ):
                return number
    last = block[-1]
    units = any(_UNIT.fullmatch(cell) for cell in grid.row(last))
    if last in full and not units and shape.is_header(last):
        return last
    return next(
        (
            number
            for number in block
            if coverage[number] >= max(most - 1, 1)
            and number not in block[1:]
            and not grid.cell(number, shape.key)
            and coverage[number] >= len(shape.numeric)
        ),
        full[0],
    )


def _is_faulty_data(shape: Shape, number: int) -> bool:
    """Say whether the one row between the header and the data has numbers, and so is meant as data."""
    values = shape.values(number)
    return (
        values[Kind.NUMBER] > values[Kind.TEXT] - (not shape.dated)
        and values[Kind.NUMBER] > 0
        and not (is_comment(shape.grid.row(number)) or is_total(shape.grid.cell(number, shape.leftmost)))
    )


def _aligned(shape: Shape, rows: np.ndarray, headers: list[list[str]], named: int) -> list[list[str]]:
    """Shift the names right if, as R writes them, they leave out a first column of row labels."""
    grid, names = shape.grid, headers[named]
    if grid.separator is None or len(names) != shape.width - 1 or not grid.column(len(names), rows[:50]).any():
        return headers
    counts = grid.column(0, rows[:50]).tolist() == [str(number + 1) for number in range(min(len(rows), 50))]
    labelled = (counts and not is_time(key_of(names[0]))) or (grid.separator != "," and shape.dated)
    clocked = kind_of(grid.cell(rows[0], 1)) is Kind.CLOCK
    if labelled and (clocked or not (shape.key == 0 and mentions_time(key_of(names[0])))):
        return [["", *row] for row in headers]
    return headers


def _check_widths(shape: Shape, rows: np.ndarray, headers: list[list[str]]) -> None:
    """Refuse a row whose cells have slipped sideways."""
    grid = shape.grid
    if grid.separator is None:
        return
    expected = max(map(len, headers)) if headers else shape.width
    spaced = grid.separator in (" ", "  ")
    if spaced:
        expected = shape.width if expected > shape.width and len(headers) != 1 else expected
    for number in rows[grid.widths[rows] != expected if spaced else grid.widths[rows] > expected]:
        row = grid.row(number)
        if spaced:
            slipped = len(row) > expected or (number != rows[-1] and len(row) > 1 and expected > 2)
        else:
            kinds = {kind_of(cell) for cell in row[expected:]} - {Kind.MISSING}
            slipped = bool(kinds) and (
                kinds != {Kind.TEXT} or kind_of(row[expected - 1]) is Kind.TEXT or expected - 1 not in shape.numeric
            )
        if slipped:
            raise ValueError(
                f"row {grid.lines[number]} has {len(row)} cells ({listing(row)}) where {expected} are expected; "
                f"put quotation marks round cells that hold the separator, or check {option('separator')} "
                f"and {option('header')}"
            )


def _named(cells: list[np.ndarray], headers: list[list[str]], named: int) -> list[Column]:
    """Name each column by the row `named`, helped by the other header rows where that repeats a name or has none."""
    rows = [[_title(cell) for cell in row[: len(cells)]] + [""] * (len(cells) - len(row)) for row in headers]
    names = rows[named] if rows else [""] * len(cells)
    for number, row in enumerate(rows):
        counts = Counter(filter(None, names))
        if number != named and max(counts.values(), default=1) > 1:
            # A title over several columns is merged across them, and stored in the first.
            row = rows[number] = list(accumulate(row, lambda left, cell: cell or left)) if number < named else row
            joined = [f"{a} {b}".strip() if counts[a] > 1 else a for a, b in zip(names, row, strict=True)]
            names = joined if len(set(joined)) > len(set(names)) else names
    columns, seen = [], Counter[str]()
    for position, (name, values) in enumerate(zip(names, cells, strict=True)):
        titles = tuple(row[position] for row in rows if row[position])
        if timely := [title for title in titles if is_time(key_of(title))]:
            name = name if name in timely or (name and position) else timely[-1]
        name = name or (titles[-1] if titles and position else "")
        if not name and values.dtype == object and not any(values):
            continue
        seen[name] += 1
        label = f"column {position + 1}" if not name else name if seen[name] == 1 else f"{name} ({seen[name]})"
        columns.append(Column(label, values, titles if name else ()))
    return columns


def _title(cell: str) -> str:
    return "" if _PLACEHOLDER.fullmatch(cell) else " ".join(re.sub(r"^#\s*(?=[^\W\d])", "", cell).split())
