"""The one way in: bytes -> cells -> table -> long frame."""

from collections.abc import Sequence
from typing import TypedDict, Unpack

import pandas as pd

from tsnets.datasets.reading.formats.source import name_of
from tsnets.datasets.reading.loading import Source, load_table
from tsnets.datasets.reading.options import Options
from tsnets.datasets.reading.report import Report
from tsnets.datasets.reading.series.assembly import interpret
from tsnets.datasets.reading.sharing import read_share

Names = str | int | Sequence[str | int] | None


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
    share: tuple[int, int] | None


def read_series(source: Source, **options: Unpack[Keywords]) -> pd.DataFrame:
    """Read a table of time series into a long frame: `unique_id`, `ds`, `y`, and any covariates.

    Delimited text, xlsx, Parquet and .tsf are told apart by their content. Each series runs oldest first, with NaN for
    missing values. Most files need no option; where one is ambiguous, a ValueError names the option that settles it.

    Args:
        source: A file, a folder of Parquet files, "-" for standard input, an open file or a DataFrame.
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
        share: `(rank, ranks)`: keep only that share of the series, counted from 0. Together the shares hold each
            series once, in order. With fewer series than shares, the last are empty.
    """
    return read_report(source, **options).frame


def read_report(source: Source, **options: Unpack[Keywords]) -> Report:
    """Read as `read_series` does, and return the frame together with an account of what was understood.

    Args:
        source: As for `read_series`.
        **options: The keyword arguments of `read_series`.
    """
    if unknown := options.keys() - Keywords.__annotations__:
        raise TypeError(f"{min(unknown)!r} is not an option; the options are {', '.join(Keywords.__annotations__)}")
    checked, name = Options(**options), name_of(source)
    try:
        if checked.share is not None:
            return read_share(source, name, checked)
        table, form = load_table(source, checked)
        return interpret(table, name, form)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
