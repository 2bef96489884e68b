"""A file of delimited text, as lines that can be picked out without splitting them into cells."""

import io
from collections.abc import Iterator, Sequence
from itertools import compress, islice
from pathlib import Path

import numpy as np
import pandas as pd

SUFFIXES = (".csv", ".tsv", ".txt")

_LINES_AT_ONCE = 2**19
_CELL_BYTES = 10


class Lines:
    """A line of names, and then a line for each row. `labels` raises a ValueError for a file of any other build."""

    first_row = 2
    """What messages call the table's first row."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def sample(self, blocks: int, cells: int) -> io.BytesIO:
        """Return the names, and `blocks` of about so many `cells` each from all along the file."""
        step = self._path.stat().st_size // blocks
        with self._path.open("rb") as file:
            lines = [file.readline()]
            for block in range(1, blocks + 1):
                lines += file.readlines(max(1, min(step, cells * _CELL_BYTES)))
                file.seek(max(file.tell(), block * step))
                file.readline()
        return io.BytesIO(b"".join(lines))

    def labels(self, names: Sequence[str], separator: str | None) -> Iterator[pd.DataFrame]:
        """Yield some columns of all rows, a part at a time."""
        rows = 0
        with pd.read_csv(
            self._path,
            sep=separator,
            engine="c",
            usecols=list(names),
            index_col=False,
            dtype="category",
            na_filter=False,
            skip_blank_lines=False,
            chunksize=_LINES_AT_ONCE,
        ) as parts:
            for part in parts:
                rows += len(part)
                yield part
        with self._path.open("rb") as file:
            if sum(1 for _ in file) != 1 + rows:
                raise ValueError("its rows are not its lines")

    def rows(self, kept: np.ndarray) -> io.BytesIO:
        """Return the names, and the lines that are marked."""
        content = io.BytesIO()
        with self._path.open("rb") as file:
            content.writelines(islice(file, 1))
            content.writelines(compress(file, kept.tobytes()))
        content.seek(0)
        return content
