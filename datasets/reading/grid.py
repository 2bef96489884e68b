"""The cells of a text file or a sheet, before anything is known about them."""

from collections.abc import Iterable
from copy import copy

import numpy as np

from tsnets.datasets import limits


class Grid:
    """Rows of trimmed text, which may differ in length. Empty rows are left out; `lines` numbers the others."""

    def __init__(self, rows: Iterable[tuple[int, list[str]]], separator: str | None = None) -> None:
        cells: list[str] = []
        lines, widths, widest = [], [], 0
        for line, row in rows:
            if any(row) or row == [""]:  # A lone "" is how a single column shows a missing value.
                cells += row
                lines.append(line)
                widths.append(len(row))
                if len(row) > widest or len(lines) % 256 == 0:
                    widest = max(widest, len(row))
                    limits.check_shape(len(lines), widest)
        cells.append("")
        self.separator, self.spaced = separator, separator in (" ", "  ")
        self.lines, self.widths = np.array(lines, np.int64), np.array(widths, np.int64)
        self._cells = np.array(cells, object)
        self._starts = self.widths.cumsum() - self.widths

    def __len__(self) -> int:
        return len(self.lines)

    def head(self, count: int) -> "Grid":
        """Return a grid of the first `count` rows."""
        part = copy(self)
        part.lines, part.widths = self.lines[:count], self.widths[:count]
        return part

    def row(self, number: int) -> list[str]:
        """Return one row's cells."""
        return self._cells[self._starts[number] : self._starts[number] + self.widths[number]].tolist()

    def cell(self, number: int, column: int) -> str:
        """Return one cell, empty if the row is too short to have it."""
        return self._cells[self._starts[number] + column] if column < self.widths[number] else ""

    def column(self, column: int, rows: np.ndarray) -> np.ndarray:
        """Return that column's cells in the given rows."""
        return self._cells[np.where(column < self.widths[rows], self._starts[rows] + column, -1)]

    def extent(self, number: int) -> int:
        """Return a row's length without the empty cells at its end."""
        return max((column + 1 for column, cell in enumerate(self.row(number)) if cell), default=0)

    def follows_blank(self, number: int) -> bool:
        """Say whether there is an empty row above this one, in a file where that sets it apart."""
        spacing = self.lines[-1] // len(self)
        return number > 0 and self.lines[number] - self.lines[number - 1] > min(spacing, 2 if len(self) > 3 else 1)
