"""Build the long frame from a table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsnets.datasets.reading.across import lengthened
from tsnets.datasets.reading.blocks import stacked
from tsnets.datasets.reading.cells import Kind
from tsnets.datasets.reading.columns import Column, Table
from tsnets.datasets.reading.id_columns import combined, find_ids
from tsnets.datasets.reading.options import listing, option
from tsnets.datasets.reading.report import Report
from tsnets.datasets.reading.tidying import tidied
from tsnets.datasets.reading.time_columns import find_time_columns
from tsnets.datasets.reading.timing import read_times
from tsnets.datasets.reading.value_columns import find_values
from tsnets.datasets.reading.vocabulary import is_id, key_of
from tsnets.datasets.reading.zones import in_zone


@dataclass
class _Roles:
    times: list[Column]
    ds: pd.Index | None
    ids: list[Column]
    values: list[Column]
    covariates: dict[str, Column]
    rows: np.ndarray
    """The positions of the rows to read."""


def interpret(table: Table, source: str, form: str) -> Report:
    """Return the series in a table."""
    if not table.columns:
        raise ValueError("it is empty")
    across = None
    if not table.options.time_column:
        across = lengthened(table)
        table = across or stacked(table) or table
    roles = _find_roles(table, across=across is not None)
    frame, names = _long_frame(table, roles)
    padded = (across is not None or len(roles.values) > 1) and not roles.covariates
    frame = tidied(frame, names, table, padded=padded)
    used = {*roles.times, *roles.ids, *roles.values, *roles.covariates.values()}
    several = "wide" if len(roles.values) > 1 else "long" if len(names) > 1 else "single"
    return Report(
        frame=frame,
        source=source,
        form=form,
        layout="dates across" if across else several,
        columns=tuple(column.name for column in roles.values),
        time_column=" + ".join(column.name for column in roles.times if not column.is_index) or None,
        id_columns=tuple(column.name for column in roles.ids),
        ignored=tuple(column.name for column in table.columns if column not in used and not column.is_index),
        notes=tuple(dict.fromkeys(table.notes)),
    )


def _find_roles(table: Table, *, across: bool) -> _Roles:
    options = table.options
    covariates = {name: table.require(name, "covariates") for name in options.covariates}
    found = {name: _columns_named(table, name, across=across) for name in options.column}
    values = list(dict.fromkeys(column for columns in found.values() for column in columns))
    values = table.columns[-1:] if across else [c for c in values if c.kind is not Kind.DATE] or values
    if both := [column.name for column in covariates.values() if column in values]:
        raise ValueError(f"{listing(both)} is given as both {option('column')} and {option('covariates')}")
    taken = {*values, *covariates.values()}
    times = find_time_columns(table, taken | {column for name in options.id_column for column in table.find(name)})
    ds = read_times(table, times) if times else None
    taken.update(times)
    ids = find_ids(table, [c for c in table.columns if c not in taken], ds, across=across)
    if not values and not any(c.kind is Kind.NUMBER and c not in {*taken, *ids} for c in table.columns):
        ids = [column for column in ids if column.kind is not Kind.NUMBER or options.id_column]
    if across and not ids and ds is not None and not ds.is_unique:
        ids = [Column("row", table.rows, ("row",))]
    rows = _rows_named(table, [name for name, columns in found.items() if not columns], ids, taken)
    taken.update(ids)
    long = any(len(set(column.codes[rows])) > 1 for column in ids)
    values = values or find_values(table, [column for column in table.columns if column not in taken], long=long)
    return _Roles(times, ds, ids, values, covariates, rows)


def _columns_named(table: Table, name: str, *, across: bool) -> list[Column]:
    """Return the columns that the option `column` means by `name`; none if it means a series."""
    if across:
        return table.columns[-1:] if name == "value" else []
    found = table.find(name)
    by_number = name.isdecimal() and not any(name in column.titles for column in found)
    return [] if by_number and any(is_id(c.key) and name in c.texts for c in table.columns) else found


def _rows_named(table: Table, names: list[str], ids: list[Column], taken: set[Column]) -> np.ndarray:
    """Return the rows of the series that `column` names, by any of their labels; all rows if it names none."""
    labels = [c for c in table.columns if c in ids or (ids and c.kind is Kind.TEXT and c not in taken)]
    wanted = np.full(len(table.rows), not names)
    for name in names:
        rows = _matching(name, ids, labels)
        if rows is None:
            choices = f"the columns are {listing((c.name for c in table.columns if not c.is_index), 20)}"
            if ids:
                choices += f" and the series {listing(_series(table, ids, np.arange(len(table.rows)))[1])}"
            raise ValueError(f"{name!r}, given as {option('column')}, is not in it; {choices}")
        wanted |= rows
    return np.flatnonzero(wanted)


def _matching(name: str, ids: list[Column], labels: list[Column]) -> np.ndarray | None:
    columns = [column.texts for column in labels]
    if len(ids) > 1:
        columns.insert(0, np.array(list(map("/".join, zip(*(column.texts for column in ids), strict=True))), object))
    for same in (str, key_of):
        for texts in columns:
            codes, distinct = pd.factorize(texts)
            if (hits := np.array([same(text) == same(name) != "" for text in distinct])).any():
                return hits[codes]
    return None


def _series(table: Table, ids: list[Column], rows: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return the number of each row's series, and the series' names."""
    if not ids:
        return np.zeros(len(rows), np.int64), [""]
    codes = pd.factorize(combined(*(column.codes[rows] for column in ids)))[0]
    firsts = rows[np.unique(codes, return_index=True)[1]]
    names = ["/".join(filter(None, parts)) for parts in zip(*(column.texts[firsts] for column in ids), strict=True)]
    if "" in names:
        raise ValueError(f"the series has no name in {table.where(ids[0], firsts[names.index('')])}")
    return codes, names


def _value_names(values: list[Column]) -> list[str]:
    """Name a series after its column, leaving out a header row that all the columns share."""
    if len(values) == 1:
        return [values[0].name if values[0].titles else "y"]
    shared = set.intersection(*(set(column.titles) for column in values))
    short = [" ".join(title for title in column.titles if title not in shared) for column in values]
    fits = shared and all(short) and all(name in column.name for name, column in zip(short, values, strict=True))
    return short if fits and len(set(short)) == len(short) else [column.name for column in values]


def _long_frame(table: Table, roles: _Roles) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows in the file's order, with series numbered, and the series' names."""
    rows, count = roles.rows, len(roles.values)
    if roles.ds is not None:
        rows = rows[np.asarray(roles.ds.notna())[rows]]
    codes, names = _series(table, roles.ids, rows)
    if roles.ds is None:
        table.notes.append(f"found no times, so numbered the rows; see {option('time_column')}")
    ds = roles.ds[rows] if roles.ds is not None else pd.Index(pd.Series(codes).groupby(codes).cumcount() + 1)
    if table.options.timezone:
        ds = in_zone(ds, codes, table.options.timezone)
    columns = _value_names(roles.values)
    if len(names) == 1 and (count > 1 or not roles.ids):
        names = columns
    elif count > 1:
        names = [f"{name}/{column}" for name in names for column in columns]
    again = np.tile(np.arange(len(rows)), count)
    frame = {
        "unique_id": codes[again] * count + np.arange(count).repeat(len(rows)),
        "ds": ds[again],
        "y": np.concatenate([table.numbers(column)[rows] for column in roles.values]),
    }
    for name, column in roles.covariates.items():
        frame[name] = table.numbers(column, truths=True)[rows][again]
        if (lacking := np.isnan(frame[name]) & ~np.isnan(frame["y"])).any():
            raise ValueError(f"the covariate is missing in {table.where(column, rows[again[lacking.argmax()]])}")
    return pd.DataFrame(frame, index=table.rows[rows][again]), names
