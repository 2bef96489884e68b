"""Sort the long frame, and deal with its duplicate times and empty series."""

import unicodedata

import numpy as np
import pandas as pd

from tsnets.datasets.calendars.ticks import HOUR, sortable
from tsnets.datasets.reading.columns import Table
from tsnets.datasets.reading.options import AGGREGATES, counted, listing, option

_CODES_FOR_MISSING = (-99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999)


def tidied(frame: pd.DataFrame, names: list[str], table: Table, *, padded: bool) -> pd.DataFrame:
    """Finish a frame whose `unique_id` numbers `names` and whose index is the file's rows.

    If `padded`, series share the table's times, and the empty cells before and after each one are no part of it.
    """
    times = sortable(pd.Index(frame["ds"]))
    steps = np.diff(times)[np.diff(frame["unique_id"]) == 0]
    if (steps < 0).sum() > (steps > 0).sum():
        table.notes.append("reversed the rows, which ran newest first")
    frame = _with_spellings_joined(frame, names, table.notes)
    frame = frame.iloc[np.lexsort((times, frame["unique_id"]))]
    frame = _without_duplicates(frame, names, table)
    frame = _without_empty_series(frame, names, table.notes)
    if padded:
        present = frame["y"].notna().groupby(frame["unique_id"])
        so_far = present.cumsum()
        frame = frame[(so_far > 0) & (frame["y"].notna() | (so_far < present.transform("sum")))]
    _note_missing(frame["y"].to_numpy(), table.notes)
    if len(set(names)) < len(names):
        raise ValueError(f"two series are both named {listing(pd.Index(names)[pd.Index(names).duplicated()], 1)}")
    return frame.assign(unique_id=pd.Index(names).take(frame["unique_id"].to_numpy())).reset_index(drop=True)


def _with_spellings_joined(frame: pd.DataFrame, names: list[str], notes: list[str]) -> pd.DataFrame:
    """Take "Oslo", "OSLO" and "Oslo." for one series, under its commonest name, if no time then occurs twice."""
    keys = [" ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split()) for name in names]
    if len(set(keys)) == len(keys):
        return frame
    groups = pd.factorize(np.array(keys, object))[0]
    codes = frame["unique_id"].to_numpy()
    apart = frame[["unique_id", "ds"]].drop_duplicates()
    clashing = groups[apart["unique_id"]][apart.assign(unique_id=groups[apart["unique_id"]]).duplicated()]
    usual = pd.Series(np.bincount(codes, minlength=len(names))).groupby(groups).transform("idxmax").to_numpy()
    joined = np.where(np.isin(groups, clashing), np.arange(len(names)), usual)
    if renamed := [names[number] for number in np.flatnonzero(joined != np.arange(len(names)))]:
        notes.append(f"took {listing(renamed, 3)} for other spellings of a series' name")
    return frame.assign(unique_id=joined[codes])


def _without_duplicates(frame: pd.DataFrame, names: list[str], table: Table) -> pd.DataFrame:
    times = sortable(pd.Index(frame["ds"]))
    repeated = np.flatnonzero((np.diff(frame["unique_id"]) == 0) & (np.diff(times) == 0))
    how = table.options.aggregate
    if len(repeated) == 0:
        return frame.reset_index(drop=True)
    if how is None:
        raise ValueError(_duplicates(frame, names, times, repeated))
    table.notes.append(f"took the {how} of rows with the same time ({counted(len(repeated), 'duplicate')})")
    groups = frame.groupby(["unique_id", "ds"], sort=False)
    merged = groups.agg(how if how in ("first", "last") else "mean")  # A price or a temperature is not to be summed.
    merged["y"] = groups["y"].sum(min_count=1) if how == "sum" else groups["y"].agg(how)
    return merged.reset_index()


def _duplicates(frame: pd.DataFrame, names: list[str], times: np.ndarray, repeated: np.ndarray) -> str:
    first, ds = repeated[0], frame["ds"]
    dates = listing((str(time).removesuffix(" 00:00:00") for time in ds.iloc[repeated].drop_duplicates()[:1000]), 3)
    message = (
        f"series {names[frame['unique_id'].iloc[first]]!r} has duplicate times: {dates} "
        f"(first in rows {frame.index[first]} and {frame.index[first + 1]}). "
        f"Combine them with {option('aggregate')}: {', '.join(AGGREGATES)}"
    )
    if ds.dtype.kind != "M":
        message += f"; or choose other times, or 'none', with {option('time_column')}"
    elif ds.dt.tz is None and 0 < np.median(np.abs(np.diff(times))) <= HOUR and ds.iloc[repeated].dt.hour.max() <= 3:
        return f"{message}; or, if the clocks went back then, give the zone with {option('timezone')}"
    return f"{message}; or, if they are different series, name their column with {option('id_column')}"


def _without_empty_series(frame: pd.DataFrame, names: list[str], notes: list[str]) -> pd.DataFrame:
    codes = frame["unique_id"].to_numpy()
    counts = np.bincount(codes, frame["y"].notna(), len(names))
    empty = (counts == 0) & (np.bincount(codes, minlength=len(names)) > 0)
    if not empty.any():
        return frame
    skipped = listing((names[number] for number in np.flatnonzero(empty)), 3)
    if not counts.any():
        raise ValueError(f"all values of {skipped} are missing")
    notes.append(f"skipped {empty.sum():,} series with no values ({skipped})")
    return frame[~empty[codes]]


def _note_missing(y: np.ndarray, notes: list[str]) -> None:
    if missing := int(np.isnan(y).sum()):
        notes.append(f"{counted(missing, 'value')} missing")
    lowest = np.nanmin(y)
    if lowest in _CODES_FOR_MISSING and y[y > lowest].min(initial=0) > lowest / 2:
        notes.append(f"kept {lowest:g} as a value; if it means missing, give it as {option('missing')}")
