"""From a source, in whatever format, to its table."""

import re
from os import PathLike
from typing import IO, Any, TypeAlias

import pandas as pd

from tsnets.datasets.reading.columns import Table
from tsnets.datasets.reading.formats.binary import read_sheet
from tsnets.datasets.reading.formats.decoding import decode
from tsnets.datasets.reading.formats.delimited import SEPARATORS, split
from tsnets.datasets.reading.formats.foreign import check_text
from tsnets.datasets.reading.formats.parquet import ParquetFiles, is_folder, read_parquet
from tsnets.datasets.reading.formats.source import is_zip, load
from tsnets.datasets.reading.formats.tsf import is_tsf, table_of_tsf
from tsnets.datasets.reading.layout.tables import table_of_frame, table_of_grid
from tsnets.datasets.reading.options import Options

Source: TypeAlias = str | PathLike[str] | IO[Any] | pd.DataFrame

_NULL_PADDING = re.compile(r'(?<=\n)\0+|(?<!\0)\0+(?=[,;|"\t\r\n])')
"""Nulls that fill out a cell of fixed width, or that a logger leaves before a line when it loses power."""


def load_table(source: Source, options: Options) -> tuple[Table, str]:
    """Return the table, and a description of the file's form."""
    notes: list[str] = []
    if isinstance(source, pd.DataFrame):
        return table_of_frame(source, options, notes), "DataFrame"
    if is_folder(source):
        return table_of_frame(ParquetFiles(source).whole(), options, notes), "Parquet"
    content, encoding = load(source), "text"
    if isinstance(content, bytes):
        if content.startswith(b"PAR1\x15"):
            return table_of_frame(read_parquet(content), options, notes), "Parquet"
        if is_zip(content):
            grid, sheet = read_sheet(content, options.sheet, notes)
            return table_of_grid(grid, options, notes), f"xlsx, sheet {sheet!r}"
        content, encoding = decode(content, options.encoding, notes)
    content = content.replace("\ufeff", "").rstrip("\0\x1a")  # Marks of a file's start and, in old programs, its end.
    content = _NULL_PADDING.sub("", content) if "\0" in content else content
    check_text(content)
    content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if is_tsf(content):
        return table_of_tsf(content, options, notes), f"{encoding}, .tsf"
    grid = split(content, options)
    form = f"{encoding}, {SEPARATORS.get(str(grid.separator), f'separated by {grid.separator}')}"
    return table_of_grid(grid, options, notes), form
