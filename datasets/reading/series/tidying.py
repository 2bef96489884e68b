"""Sort the long frame, and deal with its duplicate times and empty series."""

import unicodedata

import numpy as np
import pandas as pd

from tsnets.datasets.calendars.ticks import sortable
from tsnets.datasets.reading.columns import Table
from tsnets.datasets.reading.options import counted, listing, setting, time_text
from tsnets.datasets.reading.series.duplicates import first_table_only, without_duplicates
from tsnets.datasets.reading.series.roles import Roles
from tsnets.datasets.reading.series.totals import period_totals

_CODES_FOR_MISSING = (-99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999)


def tidied(frame: pd.DataFrame, names: list[str], table: Table, roles: Roles, *, padded: bool) -> pd.DataFrame:
    """Finish a frame whose `unique_id` numbers `names` and whose index is the file's rows.

    If `padded`, series share the table's times, and the empty cells before and after each one are no part of it.
    """
    frame = _with_spellings_joined(frame, names, table.notes)
    order = np.lexsort((sortable(pd.Index(frame["ds"])), frame["unique_id"]))
    kept = first_table_only(frame.iloc[order], table)
    _note_order(frame[frame.index <= kept.index.max()] if len(kept) < len(frame) else frame, table)
    _note_code_for_missing(kept["y"].to_numpy(), table)
    keeps_empty = table.options.keep_empty and roles.covariates and not padded and kept["y"].notna().any()
    frame = kept if keeps_empty else _without_empty_series(kept, names, table.notes)
    if table.options.every:
        frame = period_totals(frame, table.options.every, str(table.options.aggregate), table.notes)
    else:
        frame = without_duplicates(frame, names, table, roles)
    if padded:
        present = frame["y"].notna().groupby(frame["unique_id"])
        so_far = present.cumsum()
        frame = frame[(so_far > 0) & (frame["y"].notna() | (so_far < present.transform("sum")))]
    _note_missing(frame, table.notes, ahead=bool(roles.covariates))
    if len(set(names)) < len(names):
        raise ValueError(f"two series are both named {listing(pd.Index(names)[pd.Index(names).duplicated()], 1)}")
    return frame.assign(unique_id=pd.Index(names).take(frame["unique_id"].to_numpy())).reset_index(drop=True)


def plain_spelling(name: str) -> str:
    """What is left of a series' name without its case, its spacing and any final stop."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())


def _note_order(frame: pd.DataFrame, table: Table) -> None:
    """Say if sorting changes the order in which the file gives a series' values."""
    frame = frame.iloc[np.argsort(frame["unique_id"].to_numpy(), kind="stable")]
    within = np.diff(frame["unique_id"]) == 0
    steps = np.diff(sortable(pd.Index(frame["ds"])))
    back, forward = within & (steps < 0), within & (steps > 0)
    if not back.any():
        return
    earlier, later = frame.index[back.argmax() : back.argmax() + 2]
    if not forward.any():
        table.notes.append(f"reversed the {'columns' if earlier == later else 'rows'}, which ran newest first")
    elif earlier == later:
        table.notes.append("sorted the columns, which were out of order")
    else:
        table.notes.append(f"sorted the values by time, as row {later} goes back before row {earlier}")


def _with_spellings_joined(frame: pd.DataFrame, names: list[str], notes: list[str]) -> pd.DataFrame:
    """Take "Oslo", "OSLO" and "Oslo." for one series, under its commonest name, if no time then occurs twice."""
    keys = list(map(plain_spelling, names))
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


def _note_missing(frame: pd.DataFrame, notes: list[str], *, ahead: bool) -> None:
    """Empty rows before a series starts are no missing values; nor are those after it that hold covariates `ahead`."""
    present = frame["y"].notna()
    if present.all():
        return
    so_far = present.groupby(frame["unique_id"]).cumsum()
    before = so_far == 0
    after = ~present & (so_far == present.groupby(frame["unique_id"]).transform("sum")) & ahead
    if before.any():
        late, empty = frame["unique_id"][before].nunique(), counted(int(before.sum()), "empty row")
        if frame["unique_id"].nunique() == 1:
            notes.append(f"the series starts on {time_text(frame['ds'][~before].iloc[0])}, after {empty}")
        else:
            notes.append(f"{empty} before the start of {late:,} series")
    if missing := int((~present & ~before & ~after).sum()):
        notes.append(f"{counted(missing, 'value')} missing")
    if after.any():
        notes.append(f"kept {counted(int(after.sum()), 'row')} of covariates after the last value")


def _note_code_for_missing(y: np.ndarray, table: Table) -> None:
    lowest = np.nanmin(y, initial=0)
    if lowest in _CODES_FOR_MISSING and y[y > lowest].min(initial=0) > lowest / 2:
        advice = setting("missing", [*table.options.missing, f"{lowest:g}"])
        table.notes.append(f"kept {lowest:g} as a value; if it means missing, set {advice}")
