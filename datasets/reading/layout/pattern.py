"""What a grid's rows of data look like, so that other rows can be told from them."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from tsnets.datasets.reading.cells.kinds import Kind, is_comment, kind_of
from tsnets.datasets.reading.cells.vocabulary import is_time, is_total, key_of
from tsnets.datasets.reading.columns import spread
from tsnets.datasets.reading.grid import Grid
from tsnets.datasets.reading.options import listing

_CELLS_STUDIED = 20_000


@dataclass
class RowPattern:
    """What a row of data looks like: the columns that hold numbers, and the `key` column, of dates if there are any."""

    grid: Grid
    numeric: list[int]
    key: int
    dated: bool
    used: list[int]
    width: int
    across: bool = False

    @classmethod
    def of(cls, grid: Grid, start: int, periods: list[int]) -> "RowPattern":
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
            raise ValueError(no_data(grid, start))
        counts = Counter((column, kind) for row in data for column, kind in enumerate(row))
        columns = sorted({column for column, kind in counts if kind is not Kind.MISSING})
        numeric = [column for column in columns if counts[column, Kind.NUMBER] >= max(counts[column, Kind.TEXT], 1)]
        width = Counter(map(len, data)).most_common(1)[0][0]
        if periods and not (dated and key == columns[0]):
            return cls(grid, periods, periods[0], False, list(range(periods[-1] + 1)), width, across=True)
        return cls(grid, numeric, key if dated else (numeric or columns)[0], dated, columns, width)

    @property
    def leftmost(self) -> int:
        """The first column that the data uses."""
        return self.used[0]

    @property
    def rightmost(self) -> int:
        """The last column that the data uses."""
        return self.used[-1]

    def over_numbers(self, number: int) -> list[str]:
        """Return a row's cells in the columns of numbers."""
        row = self.grid.row(number)
        return [row[column] if column < len(row) else "" for column in self.numeric]

    def values(self, number: int) -> Counter[Kind]:
        """Count the kinds of cell that a row has where numbers belong."""
        return Counter(kind_of(cell) for cell in self.over_numbers(number) if cell)

    def is_data(self, number: int) -> bool:
        """Say whether a row is data, or is a faulty try at it that should be reported rather than skipped."""
        key = self.grid.cell(number, self.key)
        if self.dated:
            attempt = key[:1].isdigit() and sum(map(str.isdigit, key)) > 3
            return kind_of(key) is Kind.DATE or (attempt and self.values(number)[Kind.NUMBER] > 0)
        return self._is_data_across(number) if self.across else self._is_undated_data(number, kind_of(key))

    def _is_data_across(self, number: int) -> bool:
        """A series may have no values at all, but then it has a name."""
        row, values = self.grid.row(number), self.values(number)
        if values[Kind.NUMBER] or kind_of(row[0]) is not Kind.TEXT:
            return values[Kind.NUMBER] > 0
        return values[Kind.MISSING] > 0 or (len(row) == self.width and not values and self.filled(number) > 1)

    def _is_undated_data(self, number: int, key: Kind) -> bool:
        row, values = self.grid.row(number), self.values(number)
        numbers = values[Kind.NUMBER]
        if self.key > 0 and len(row) == self.width and numbers == len(self.numeric) > 1:
            return True
        if is_comment(row) or (key is not Kind.NUMBER and is_total(next(filter(None, row), ""))):
            return False
        if self.key == self.leftmost and len(self.numeric) > 1:
            worded = values[Kind.TEXT] >= (values.total() / 2 if key is Kind.NUMBER else 1)
            return key is not Kind.TEXT and numbers > 0 and not worded
        if not values:
            return len(row) == self.width and not any(row[self.leftmost + 1 :]) and (row == [""] or self.width > 1)
        labelled = self.key == self.leftmost or kind_of(self.grid.cell(number, self.leftmost)) is Kind.TEXT
        return numbers > 0 or (labelled and values[Kind.MISSING] == values.total())

    def is_header(self, number: int) -> bool:
        """Say whether a row names the time, or has words wherever data has numbers or dates."""
        if is_time(key_of(self.grid.cell(number, self.key))):
            return True
        columns = {self.key, *self.numeric[:20]}
        return all(kind_of(self.grid.cell(number, column)) is Kind.TEXT for column in columns)

    def coverage(self, number: int) -> int:
        """Count the data's columns that a row could name; a lone title names none."""
        row = self.grid.row(number)
        if self.rightmost > self.leftmost and self.grid.extent(number) <= self.leftmost + 1:
            return int(len(row) == self.width - 1 and self.grid.separator == " ")
        return sum(bool(row[column]) for column in self.used if column < len(row))

    def filled(self, number: int) -> int:
        """Count a row's cells that are not empty."""
        return sum(map(bool, self.grid.row(number)))


def no_data(grid: Grid, start: int) -> str:
    """Say why the rows from `start` on are no table."""
    if len(grid) - start <= 1:
        return "it has no rows of data"
    last = min(start + 1, len(grid) - 1)
    return f"it holds no numbers: row {grid.lines[last]} is {listing(grid.row(last))}"
