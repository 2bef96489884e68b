"""Read the columns of a frame whose roles are already known."""

from functools import partial

import numpy as np
import pandas as pd

from tsnets.datasets.reading.cells.kinds import Kind
from tsnets.datasets.reading.columns import Column, Table, typed_cells
from tsnets.datasets.reading.options import Options
from tsnets.datasets.reading.series.covariates import covariate_cells
from tsnets.datasets.reading.times.dates import parse_dates
from tsnets.datasets.reading.times.numeric_times import as_steps, packed_dates
from tsnets.datasets.reading.times.timing import refuse_absent, time_numbers


def frame_numbers(values: pd.Series, name: str) -> np.ndarray:
    """Return a copy of a column as floats."""
    table, column = _alone(values, name)
    return table.numbers(column, truths=True, advise=False)


def frame_covariate(values: pd.Series, name: str) -> np.ndarray:
    """Return a copy of a column as floats or, if it holds categories, as text."""
    return covariate_cells(*_alone(values, name))


def frame_times(values: pd.Series | pd.Index) -> pd.Index:
    """Return a time column or index as dates or numbers. Years stay numbers, but 202001 is a month."""
    table, column = _alone(values, "ds")
    refuse_absent(table, column)
    if isinstance(column.cells, pd.DatetimeIndex) or len(values) == 0:
        return pd.Index(column.cells).rename(None)
    if column.kind is Kind.NUMBER:
        numbers = time_numbers(table, column)
        packed = packed_dates(numbers)
        return as_steps(numbers) if packed is None else packed
    dates = parse_dates(column.cells, partial(table.where, column), table.options, [])
    if dates.hasnans:
        raise ValueError("ds mixes periods of different lengths; read_series(frame) keeps the shortest")
    return dates


def _alone(values: pd.Series | pd.Index, name: str) -> tuple[Table, Column]:
    column = Column(name, typed_cells(values))
    labels = values.index if isinstance(values, pd.Series) else np.arange(len(values))
    return Table([column], labels, Options()), column
