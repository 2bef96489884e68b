"""Find the rows of data in a grid, among titles, headers, comments, totals and footnotes."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsnets.datasets.reading.cells import Kind, kind_of
from tsnets.datasets.reading.columns import spread
from tsnets.datasets.reading.grid import Grid
from tsnets.datasets.reading.options import counted, listing
from tsnets.datasets.reading.vocabulary import is_total

_CELLS_STUDIED = 20_000


@dataclass
class Shape:
    """What a row of data looks like: the columns that hold numbers, and the `key` column, of dates if there are any."""

    grid: Grid
    numeric: list[int]
    key: int
    dated: bool
    leftmost: int
    width: int
    across: bool = False

    @classmethod
    def of(cls, grid: Grid, start: int, periods: list[int]) -> "Shape":
        """Study the rows from `start` on. `periods` are the columns headed by dates, if time runs across."""
        count = int(np.clip(_CELLS_STUDIED // grid.widths.max(), 8, 200))
        sample = [grid.row(number) for number in spread(range(start, len(grid)), count)]
        rows = [list(map(kind_of, row)) for row in sample if not is_comment(row)]
        if not any(Kind.NUMBER in row or Kind.DATE in row for row in rows):  # The series' name starts with #.
            rows = [list(map(kind_of, row)) for row in sample if len(row) > 2]
        dates = Counter(column for row in rows for column, kind in enumerate(row) if kind is Kind.DATE)
        data = [row for row in rows if Kind.NUMBER in row]
        key = max(sorted(dates), key=lambda column: dates[column], default=0)
        dated = dates[key] > 0 and dates[key] >= len(data) / 2
        if dated:
            data = [row for row in rows if row[key : key + 1] == [Kind.DATE]]
        if not data:
            raise ValueError(_no_data(grid, start))
        counts = Counter((column, kind) for row in data for column, kind in enumerate(row))
        columns = sorted({column for column, kind in counts if kind is not Kind.MISSING})
        numeric = [column for column in columns if counts[column, Kind.NUMBER] >= max(counts[column, Kind.TEXT], 1)]
        width = Counter(map(len, data)).most_common(1)[0][0]
        if periods and not (dated and key == columns[0]):
            return cls(grid, periods, periods[0], False, 0, width, across=True)
        return cls(grid, numeric, key if dated else (numeric or columns)[0], dated, columns[0], width)

    def values(self, number: int) -> Counter[Kind]:
        """Count the kinds of cell that a row has where numbers belong."""
        row = self.grid.row(number)
        return Counter(kind_of(row[column]) for column in self.numeric if column < len(row) and row[column])

    def is_data(self, number: int) -> bool:
        """Say whether a row is data, or is a faulty try at it that should be reported rather than skipped."""
        row, key = self.grid.row(number), self.grid.cell(number, self.key)
        kind, values = kind_of(key), self.values(number)
        if self.dated:
            return kind is Kind.DATE or (key[:1].isdigit() and values[Kind.NUMBER] > 0)
        if self.across:
            return values.total() > values[Kind.TEXT] or (
                len(row) == self.width and not values and self.filled(number) > 1
            )
        if is_comment(row) or (kind is not Kind.NUMBER and is_total(next(filter(None, row), ""))):
            return False
        if self.key == self.leftmost and len(self.numeric) > 1:
            worded = values[Kind.TEXT] >= (values.total() / 2 if kind is Kind.NUMBER else 1)
            return kind is not Kind.TEXT and values.total() > 0 and not worded
        if values.total() == 0:
            return len(row) == self.width and not any(row[self.leftmost + 1 :]) and (row == [""] or self.width > 1)
        return values[Kind.NUMBER] > 0 or values[Kind.MISSING] == values.total()

    def is_header(self, number: int) -> bool:
        """Say whether a row has words wherever data has numbers or dates."""
        columns = {self.key, *self.numeric[:20]}
        return all(kind_of(self.grid.cell(number, column)) is Kind.TEXT for column in columns)

    def filled(self, number: int) -> int:
        """Count a row's cells that are not empty."""
        return sum(map(bool, self.grid.row(number)))


def is_comment(row: list[str]) -> bool:
    """Say whether a row starts with a comment mark, rather than with #N/A or a name like #12."""
    return row[0].startswith("#") and kind_of(row[0]) is Kind.TEXT and (len(row) < 2 or not row[0][1:].isalnum())


def _no_data(grid: Grid, start: int) -> str:
    if len(grid) - start <= 1:
        return "it has no rows of data"
    last = min(start + 1, len(grid) - 1)
    return f"it holds no numbers: row {grid.lines[last]} is {listing(grid.row(last))}"


def first_row(shape: Shape, start: int) -> int:
    """Return the first row of data. A date or number among the titles does not count, if a header follows it."""
    grid = shape.grid
    first = next((number for number in range(start, len(grid)) if shape.is_data(number)), None)
    if first is None:
        raise ValueError(_no_data(grid, start))
    early = []
    for number in range(first, min(first + 40, len(grid) - 1)):
        if shape.is_data(number):
            early.append(number)
        elif shape.is_header(number) and shape.filled(number) > 1 and not is_comment(grid.row(number)):
            sparse = all(shape.filled(above) < shape.filled(number) for above in early)
            repeated = any(grid.row(above) == grid.row(number) for above in range(max(first - 5, 0), first))
            if len(early) <= 3 and not repeated and (sparse or grid.follows_blank(number)):
                return first_row(shape, number + 1)
    while not shape.dated and first < len(grid) - 1 and shape.width > 1 and not shape.values(first):
        if first > start and shape.is_header(first - 1):
            break
        first += 1
    return first


def body_rows(shape: Shape, first: int, names: list[str], notes: list[str]) -> np.ndarray:
    """Return the rows of data from `first` on, without footers, comments, totals or repeats of the header `names`."""
    grid = shape.grid
    last = len(grid) - 1
    while last > first and _is_footer(shape, last):
        last -= 1
    rows = np.arange(first, last + 1)
    keys = grid.column(shape.key, rows)
    odd = [text for text in pd.unique(keys) if not text[:1].isdigit() and kind_of(text) in (Kind.TEXT, Kind.MISSING)]
    suspects = rows[pd.Series(keys, dtype=object).isin(odd).to_numpy()] if odd else []
    extra = [number for number in suspects if _is_interruption(shape, number, names)]
    for skipped, place in ((extra, "among"), (range(last + 1, len(grid)), "below")):
        if skipped:
            example = listing([next(filter(None, grid.row(skipped[0])), "")])
            notes.append(
                f"skipped {counted(len(skipped), 'row')} {place} the data (row {grid.lines[skipped[0]]}: {example})"
            )
    if shape.width == 1 and (blank := int(grid.lines[last] - grid.lines[first]) + 1 - len(rows)):
        notes.append(f"skipped {counted(blank, 'empty line')}; write NA for a missing value")
    return np.setdiff1d(rows, extra, assume_unique=True) if extra else rows


def _is_footer(shape: Shape, number: int) -> bool:
    grid = shape.grid
    if shape.width == 1 and not grid.follows_blank(number) and len(grid.row(number)[0].split()) == 1:
        return is_comment(grid.row(number))  # One word straight after a column of numbers is a faulty value.
    if not shape.is_data(number):
        # With no date to go by, a full row straight after the data may be data with a faulty value.
        full = not shape.dated and shape.filled(number) == shape.width > 1 and not grid.follows_blank(number)
        return not full or is_total(grid.cell(number, shape.leftmost)) or is_comment(grid.row(number))
    alone = shape.filled(number) == 1 and shape.width > 1
    return alone and (grid.follows_blank(number) or (not shape.dated and not shape.values(number)))


def _is_interruption(shape: Shape, number: int, names: list[str]) -> bool:
    row = shape.grid.row(number)
    label = next(filter(None, row), "")
    if not label:
        return shape.width > 1
    if is_comment(row) or is_total(label) or is_total(shape.grid.cell(number, shape.key)):
        return not shape.is_data(number)
    return row == names or not any(map(str.isalnum, "".join(row))) and "---" in label
