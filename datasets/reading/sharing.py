"""Reading one share of a source's series, so that each of several processes needs only its part of the memory.

A large long table is divided before it is read. A sample shows which columns name the series, those columns show whose
each row is, and only the share's rows are then interpreted. Any other source is read whole, and then cut. That choice
rests on the source alone, so all the processes make the same one.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsnets.datasets.reading.cells.kinds import Kind, cell_text
from tsnets.datasets.reading.cells.vocabulary import is_id
from tsnets.datasets.reading.columns import Column, Table
from tsnets.datasets.reading.formats import lines, parquet
from tsnets.datasets.reading.loading import Source, load_table
from tsnets.datasets.reading.options import Options
from tsnets.datasets.reading.report import Report
from tsnets.datasets.reading.series.assembly import interpret
from tsnets.datasets.reading.series.id_columns import combined
from tsnets.datasets.reading.series.tidying import plain_spelling
from tsnets.datasets.shares import share_of

_BLOCKS, _BLOCK_CELLS = 16, 6000  # of the sample
_FEWEST_ROWS = 20_000  # of a share, which must show by itself how its dates and numbers are written


class _Division(NamedTuple):
    """A source, the number of the series of each of its rows, and the options that fix its columns' roles."""

    source: lines.Lines | parquet.ParquetFiles
    series: np.ndarray
    options: Options


def read_share(source: Source, name: str, options: Options) -> Report:
    """Return the report on the share that `options` name."""
    assert options.share is not None
    number, count = options.share
    if (division := _division(source, options, count)) is None:
        table, form = load_table(source, options)
        report = interpret(table, name, form)
        kept = _rows_of_share(pd.factorize(report.frame["unique_id"])[0], number, count)
        return replace(report, frame=report.frame[kept].reset_index(drop=True))

    kept, which = _rows_of_share(division.series, number, count), f"share {number + 1} of {count}"
    try:
        table, form = load_table(division.source.rows(kept), division.options)
    except ValueError as error:
        raise ValueError(f"among the rows of {which}: {error}") from error
    first = division.source.first_row
    table.rows = first + np.flatnonzero(kept)[table.rows - first if table.is_from_file else slice(None)]
    report = interpret(table, name, form if table.is_from_file else "Parquet")
    notes = [f"{note} in {which}" if any(map(str.isdigit, note)) else note for note in report.notes]
    return replace(report, notes=tuple(notes))


def _rows_of_share(series: np.ndarray, number: int, count: int) -> np.ndarray:
    own = share_of(np.bincount(series), number, count)
    return (own.start <= series) & (series < own.stop)


def _division(source: Source, options: Options, count: int) -> _Division | None:
    """None if the source must be read whole, which is also what gives the best message for a fault in it."""
    if options.every or count == 1:  # A log's periods run to the end of the whole log.
        return None
    with suppress(ValueError, OSError):
        if (rows := _divisible(source)) is None:
            return None
        table, form = load_table(rows.sample(_BLOCKS, _BLOCK_CELLS), options)
        if _is_plainly_long(table, sample := interpret(table, "", form)):
            series = _series_of_rows(rows.labels(sample.id_columns, table.separator))
            if len(series) >= count * _FEWEST_ROWS and series.max() + 1 >= count:
                return _Division(rows, series, replace(options, id_column=sample.id_columns, column=sample.columns))
    return None


def _divisible(source: Source) -> lines.Lines | parquet.ParquetFiles | None:
    if not isinstance(source, str | os.PathLike):
        return None
    if parquet.is_folder(source) or Path(source).suffix.lower() in parquet.SUFFIXES:
        return parquet.ParquetFiles(source)
    return lines.Lines(Path(source)) if Path(source).suffix.lower() in lines.SUFFIXES else None


def _is_plainly_long(table: Table, sample: Report) -> bool:
    """Whether each row is one value of one series, and no other column could turn out to name the series too."""
    options, names = table.options, {column.name for column in table.columns}
    is_long = sample.layout in ("long", "single") and sample.id_columns and sample.time_column
    has_one_value = names >= set(sample.columns) and set(options.column) <= set(sample.columns)
    labels = [column for column in table.columns if column.name in options.covariates and is_id(column.key)]
    labels += [column for column in table.columns if column.name in sample.ignored and _could_be_label(column)]
    are_ids_sure = (
        options.id_column
        or sample.id_columns == ("unique_id",)
        or all(column.name in sample.id_columns for column in labels)
    )
    return bool(is_long and has_one_value and are_ids_sure and "cutoff" not in names)


def _could_be_label(column: Column) -> bool:
    return column.kind is not Kind.NUMBER or all(text.isalnum() for text in column.texts)


def _series_of_rows(parts: Iterable[pd.DataFrame]) -> np.ndarray:
    """Number the series in order of appearance. Names that might be spellings of one another are refused."""
    numbers: dict[tuple[str, ...], int] = {}
    series = [np.empty(0, np.int32)]
    for part in filter(len, parts):
        codes = combined(*(pd.factorize(column, use_na_sentinel=False)[0] for _, column in part.items()))
        firsts = part[~pd.Series(codes).duplicated().to_numpy()].itertuples(index=False, name=None)
        found = [numbers.setdefault(tuple(map(cell_text, labels)), len(numbers)) for labels in firsts]
        series.append(np.array(found, np.int32)[codes])
    spellings = {plain_spelling("/".join(map(str.strip, labels))) for labels in numbers}
    if len(spellings) < len(numbers) or not all(map(all, numbers)):
        raise ValueError("some rows may belong to the series of other rows")
    return np.concatenate(series)
