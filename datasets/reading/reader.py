"""The one way in: bytes -> cells -> table -> long frame."""

import re
from collections.abc import Sequence
from os import PathLike
from typing import IO, Any, TypeAlias, TypedDict, Unpack

import pandas as pd

from tsnets.datasets.reading.columns import Table
from tsnets.datasets.reading.formats.binary import read_parquet, read_sheet
from tsnets.datasets.reading.formats.decoding import decode
from tsnets.datasets.reading.formats.delimited import SEPARATORS, split
from tsnets.datasets.reading.formats.foreign import check_text
from tsnets.datasets.reading.formats.source import is_zip, load, name_of
from tsnets.datasets.reading.formats.tsf import is_tsf, table_of_tsf
from tsnets.datasets.reading.layout.tables import table_of_frame, table_of_grid
from tsnets.datasets.reading.options import Options
from tsnets.datasets.reading.report import Report
from tsnets.datasets.reading.series.assembly import interpret

Source: TypeAlias = str | PathLike[str] | IO[Any] | pd.DataFrame
Names = str | int | Sequence[str | int] | None

_NULL_PADDING = re.compile(r'(?<=\n)\0+|(?<!\0)\0+(?=[,;|"\t\r\n])')
"""Nulls that fill out a cell of fixed width, or that a logger leaves before a line when it loses power."""


class Keywords(TypedDict, total=False):
    """The options of `read_series`."""

    column: Names
    time_column: Names
    id_column: Names
    covariates: Names
    aggregate: str | None
    every: str | None
    fiscal_year: str | None
    date_order: str | None
    date_format: str | None
    timezone: str | None
    decimal: str | None
    separator: str | None
    encoding: str | None
    sheet: str | int | None
    header: int | None
    missing: str | float | Sequence[str | float] | None
    keep_empty: bool


def read_series(source: Source, **options: Unpack[Keywords]) -> pd.DataFrame:
    """Read a table of time series into a long frame: `unique_id`, `ds`, `y`, and any covariates.

    Delimited text, xlsx, Parquet and .tsf are told apart by their content. Each series runs oldest first, with NaN for
    missing values. Most files need no option; where one is ambiguous, a ValueError names the option that settles it.

    Args:
        source: A path, "-" for standard input, an open file or a DataFrame.
        **options: Any of the keyword arguments.

    Keyword Args:
        column: The columns to read, by name or by number from 1; or the names of the series to read.
        time_column: The column of times, several that make up a date, or "none" to number the rows. Among several,
            "columns" stands for the headings of a table with a column for each hour or day.
        id_column: The columns that name the series, or "none".
        covariates: Further columns to keep: as numbers or, if they hold categories, as text.
        aggregate: How to combine rows with the same time, or in the same period: sum, count, mean, median, min, max,
            first or last.
        every: The period to combine rows by: hour, day, week, month, quarter or year. It needs `aggregate`. A period
            with no rows has a sum or a count of 0.
        fiscal_year: How a column of years relates to the calendar, such as "starts April" or "ends June".
        date_order: "dmy", "mdy" or "ymd".
        date_format: A `strptime` pattern, for dates in a form that is not recognised.
        timezone: The zone of local times, or the one to show zoned times in, such as "Europe/Oslo".
        decimal: The decimal mark, "." or ",".
        separator: The character between cells, or "tab" or "space".
        encoding: The text's encoding, such as "cp1250".
        sheet: A workbook's sheet, by name or by number from 1.
        header: The row of the column names, from 1, or 0 if there is none.
        missing: Further texts or numbers that mean a missing value, such as -999.
        keep_empty: Keep a series that has covariates but no value yet, such as a product that is about to be launched.
    """
    return read_report(source, **options).frame


def read_report(source: Source, **options: Unpack[Keywords]) -> Report:
    """Read as `read_series` does, and return the frame together with an account of what was understood.

    Args:
        source: A path, "-" for standard input, an open file or a DataFrame.
        **options: The keyword arguments of `read_series`.
    """
    if unknown := options.keys() - Keywords.__annotations__:
        raise TypeError(f"{min(unknown)!r} is not an option; the options are {', '.join(Keywords.__annotations__)}")
    checked, name = Options(**options), name_of(source)
    try:
        table, form = _table(source, checked)
        return interpret(table, name, form)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def _table(source: Source, options: Options) -> tuple[Table, str]:
    """Return the table, and a description of the file's form."""
    notes: list[str] = []
    if isinstance(source, pd.DataFrame):
        return table_of_frame(source, options, notes), "DataFrame"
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
