"""Split a frame, array or list from Python into the checked rows of each series."""

from collections.abc import Hashable, Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsnets.datasets import reading
from tsnets.datasets.calendars.ticks import sortable
from tsnets.datasets.reading.frame_columns import frame_numbers, frame_times


class GivenSeries(NamedTuple):
    """The rows given for one series, oldest first. `ds` may be a view of the user's data."""

    name: Hashable
    ds: pd.Index
    y: np.ndarray
    covariates: np.ndarray


def to_rows(data: Any, covariates: list[str], keep_empty: bool = False) -> list[GivenSeries]:
    """Return the series in `data`, refusing what cannot be forecast, and any with no values unless `keep_empty`."""
    if isinstance(data, str | bytes | PathLike):
        raise ValueError(f"data must be a frame, Series, array or tensor; read a file with read_series({data!r})")
    if isinstance(data, pd.Series) and data.index.nlevels > 1:
        data = data.to_frame("y")
    if not isinstance(data, pd.DataFrame) and hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if isinstance(data, Mapping) and {"ds", "y"} <= data.keys():
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame):
        found = _from_frame(data, covariates)
    elif covariates:
        raise ValueError(f"covariates are columns of a frame, and the data is a {type(data).__name__}")
    else:
        found = [rows for name, values in _named(data) for rows in _from_values(name, values)]
    if not found:
        raise ValueError("the data is empty")
    for rows in () if keep_empty else found:
        if np.isnan(rows.y[0]) and np.isnan(rows.y).all():
            raise ValueError(f"series {rows.name!r} has no values: all are missing")
    return found


def _named(data: Any) -> list[tuple[Hashable, Any]]:
    if isinstance(data, Mapping):
        return list(data.items())
    if isinstance(data, pd.Series):
        return [("y" if data.name is None else data.name, data)]
    if isinstance(data, list | tuple) and data and all(np.ndim(item) == 1 for item in (data[0], data[-1])):
        names = [getattr(item, "name", None) for item in data]
        named = None not in names and len(set(names)) == len(names)
        return list(zip(names, data, strict=True) if named else enumerate(data))
    array = _array(data)
    if array.ndim == 1 or (array.ndim == 2 and 1 in array.shape):
        return [("y", array.ravel())]
    if array.ndim != 2 or array.shape[0] > array.shape[1]:
        raise ValueError(
            f"data must be one series [time] or several [series, time], and its shape is {list(array.shape)}; "
            "pass a list of series, or a DataFrame with a column for each"
        )
    return list(enumerate(array))


def _array(values: Any) -> np.ndarray:
    if hasattr(values, "detach"):
        return values.detach().cpu().double().numpy()
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    return np.asarray(values)


def _from_values(name: Hashable, values: Any) -> list[GivenSeries]:
    if not isinstance(values, pd.Series):
        array = _array(values)
        if array.ndim != 1:
            raise ValueError(f"series {name!r} must be a row of values, and its shape is {list(array.shape)}")
        values = pd.Series(array)
    y = frame_numbers(values, str(name))
    return _split([name], np.zeros(len(y), int), frame_times(values.index), y, {})


def _from_frame(frame: pd.DataFrame, covariates: list[str]) -> list[GivenSeries]:
    if frame.empty:
        return []
    levels = [name for name in frame.index.names if name in ("unique_id", "ds") and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    frame = frame if _is_long(frame) else _made_long(frame, covariates)
    if absent := [name for name in covariates if name not in frame.columns]:
        raise ValueError(f"there is no covariate column {absent[0]!r}; the columns are {list(frame.columns)}")
    codes, names = np.zeros(len(frame), int), ["y"]
    if "unique_id" in frame.columns:
        codes, distinct = pd.factorize(frame["unique_id"])
        names = distinct.tolist()
        if codes.min() < 0:
            raise ValueError(f"unique_id is missing in row {frame.index[codes.argmin()]!r}")
    extra = {name: frame_numbers(frame[name], name) for name in covariates}
    return _split(names, codes, frame_times(frame["ds"]), frame_numbers(frame["y"], "y"), extra)


def _is_long(frame: pd.DataFrame) -> bool:
    """Without `unique_id`, repeated times may mean that another column names the series."""
    if not frame.columns.is_unique or not {"ds", "y"} <= set(frame.columns):
        return False
    return "unique_id" in frame.columns or frame.shape[1] == 2 or frame["ds"].is_unique


def _made_long(frame: pd.DataFrame, covariates: list[str]) -> pd.DataFrame:
    """Read any other frame as a file would be, but give its series back names that were not text."""
    long = reading.read_series(frame, covariates=covariates)
    names = frame["unique_id"].unique() if "unique_id" in set(frame.columns) else frame.columns
    originals = {str(name): name for name in names.tolist() if not isinstance(name, str)}
    return long.assign(unique_id=[originals.get(name, name) for name in long["unique_id"]]) if originals else long


def _split(
    names: list[Any], codes: np.ndarray, ds: pd.Index, y: np.ndarray, covariates: dict[str, np.ndarray]
) -> list[GivenSeries]:
    if len(y) == 0:
        raise ValueError(f"series {names[0]!r} is empty")
    ticks, extra = sortable(ds), np.column_stack([np.empty((len(y), 0)), *covariates.values()])
    in_order = np.where(codes[1:] == codes[:-1], ticks[1:] >= ticks[:-1], codes[1:] > codes[:-1]).all()
    if not in_order:  # Sorting copies every column, which would double the memory that a large frame takes.
        order = np.lexsort((ticks, codes))
        codes, ds, ticks, y, extra = (column[order] for column in (codes, ds, ticks, y, extra))

    def refuse(wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            time = str(ds[row]).removesuffix(" 00:00:00")
            raise ValueError(f"series {names[codes[row]]!r} " + problem.replace("{time}", time, 1))

    repeated = (codes[1:] == codes[:-1]) & (ticks[1:] == ticks[:-1])
    refuse(repeated, "has duplicate rows for {time}; combine them, as read_series(frame, aggregate='mean') does")
    for name, column in zip(covariates, extra.T, strict=True):
        refuse(np.isnan(column) & ~np.isnan(y), f"at {{time}} has a missing value of covariate {name!r}")
    edges = np.searchsorted(codes, np.arange(len(names) + 1)).tolist()
    spans = map(slice, edges, edges[1:])
    return [GivenSeries(name, ds[span], y[span], extra[span]) for name, span in zip(names, spans, strict=True)]
