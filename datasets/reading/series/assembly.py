"""Build the long frame from a table."""

from functools import partial

import numpy as np
import pandas as pd

from tsnets.datasets.reading.cells.kinds import Kind
from tsnets.datasets.reading.cells.numbers import is_missing
from tsnets.datasets.reading.cells.vocabulary import is_id, key_of
from tsnets.datasets.reading.columns import Column, Table
from tsnets.datasets.reading.layout.across import lengthened
from tsnets.datasets.reading.layout.blocks import stacked
from tsnets.datasets.reading.options import counted, listing, option, setting
from tsnets.datasets.reading.report import Report
from tsnets.datasets.reading.series.blanks import summands
from tsnets.datasets.reading.series.covariates import covariate_cells
from tsnets.datasets.reading.series.id_columns import combined, count_repeats, find_ids, ids_of_log, time_codes
from tsnets.datasets.reading.series.roles import Roles
from tsnets.datasets.reading.series.split_time import goes_round, whole_times
from tsnets.datasets.reading.series.tidying import tidied
from tsnets.datasets.reading.series.value_columns import find_values
from tsnets.datasets.reading.times.divisions import composed_times
from tsnets.datasets.reading.times.time_columns import find_time_columns
from tsnets.datasets.reading.times.zones import in_zone


def interpret(table: Table, source: str, form: str) -> Report:
    """Return the series in a table."""
    if not table.columns:
        raise ValueError("it is empty")
    across = lengthened(table)
    table = across or (None if table.options.time_column else stacked(table)) or table
    roles = _find_roles(table, across=across is not None)
    frame, names = _long_frame(table, roles)
    padded = (across is not None or len(roles.values) > 1) and not roles.covariates
    frame = tidied(frame, names, table, roles, padded=padded)
    used = {*roles.times, *roles.ids, *roles.values, *roles.covariates.values()}
    several = "wide" if len(roles.values) > 1 else "long" if len(names) > 1 else "single"
    return Report(
        frame=frame,
        source=source,
        form=form,
        layout="dates across" if across else several,
        columns=tuple(column.name for column in roles.values),
        time_column=None if roles.ds is None else " + ".join(c.name for c in roles.times if not c.is_index) or None,
        id_columns=tuple(column.name for column in roles.ids),
        ignored=tuple(column.name for column in table.columns if column not in used and not column.is_index),
        notes=tuple(dict.fromkeys(table.notes)),
    )


def _find_roles(table: Table, *, across: bool) -> Roles:
    options = table.options
    covariates = {name: table.require(name, "covariates") for name in options.covariates}
    found = {name: _columns_named(table, name, across=across) for name in options.column}
    values = list(dict.fromkeys(column for columns in found.values() for column in columns))
    values = table.columns[-1:] if across else [c for c in values if c.kind is not Kind.DATE] or values
    if both := [column.name for column in covariates.values() if column in values]:
        raise ValueError(f"{listing(both)} is given as both {option('column')} and {option('covariates')}")
    taken = {*values, *covariates.values()}
    times, ds, ids = _times_and_ids(table, taken, list(covariates.values()), across=across)
    taken.update(times)
    if not values and options.aggregate == "count":
        values = [Column("count", np.ones(len(table.rows)), ("count",))]
    if not values and not any(c.kind is Kind.NUMBER and c not in {*taken, *ids} for c in table.columns):
        ids = [column for column in ids if column.kind is not Kind.NUMBER or options.id_column]
    if across and not ids and ds is not None and not ds.dropna().is_unique and len(times) == 1:
        ids = [Column("row", table.rows, ("row",))]
    rows = _rows_named(table, [name for name, columns in found.items() if not columns], ids, taken)
    taken.update(ids)
    long = any(len(set(column.codes[rows])) > 1 for column in ids)
    values = values or find_values(
        table, [column for column in table.columns if column not in taken], times, ds, long=long
    )
    return Roles(times, ds, ids, values, covariates, rows)


def _times_and_ids(
    table: Table, taken: set[Column], covariates: list[Column], *, across: bool
) -> tuple[list[Column], pd.Index | None, list[Column]]:
    """Return the time columns, each row's time and the id columns. These decide each other, so are found together."""
    options, ids_among = table.options, partial(find_ids, table, across=across)
    declared = {column for name in options.id_column for column in table.find(name)}
    times = find_time_columns(table, taken | declared)
    free = [column for column in table.columns if column not in taken and column not in times]
    if not times:
        table.notes.append(
            "numbered the rows"
            if options.time_column
            else f"found no times, so numbered the rows; see {option('time_column')}"
        )
        return times, None, ids_among(free, None)
    times, ds, ids = whole_times(
        table, times, composed_times(table, times), [c for c in free if c not in declared], ids_among
    )
    if not ids and not options.time_column and not options.aggregate and goes_round(times, ds):
        table.notes.append(f"numbered the rows in the file's order, as {times[0].name!r} starts again")
        return times, None, ids
    free = [column for column in free if column not in times]
    labels = [column for column in covariates if is_id(column.key)]
    if labels and not options.aggregate and count_repeats(time_codes(ds), ids):
        ids = ids_among([*free, *labels], ds)  # The shop may both name a series and be kept as a covariate.
    if options.every and not options.id_column and not across:
        ids = ids_of_log(ids, free, ds)
        _note_grouping(table, ids, free)
    return times, ds, ids


def _note_grouping(table: Table, ids: list[Column], free: list[Column]) -> None:
    """A log can be totalled whole or by any of its labels, so say how to get the other."""
    labels = [c for c in free if c.kind is Kind.TEXT and 1 < c.distinct <= len(table.rows) / 2 and all(c.texts)]
    if any(column.distinct > 1 for column in ids):
        table.notes.append(f"{setting('id_column', 'none')} combines the series into one")
    elif labels:
        fewest = min(labels, key=lambda column: column.distinct).name
        table.notes.append(f"{setting('id_column', fewest)} gives a series for each {fewest!r}")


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
    key = key_of(name)
    tests = (
        lambda text: text == name != "",
        lambda text: key_of(text) == key != "",
        lambda text: key != "" and key in map(key_of, text.split(",")),  # One cell may hold several codes: M,PC,BB.
    )
    for matches in tests:
        for texts in columns:
            codes, distinct = pd.factorize(texts)
            if (hits := np.array(list(map(matches, distinct)))).any():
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


def _values(table: Table, roles: Roles, column: Column) -> np.ndarray:
    """Return a column's numbers or, for a count, 1 for each cell that holds something."""
    if table.options.aggregate == "sum":
        return summands(table, roles, column)
    if table.options.aggregate != "count":
        return table.numbers(column)
    codes, distinct = pd.factorize(column.texts)
    return np.array([not is_missing(text) and text not in table.options.missing for text in distinct], float)[codes]


def _without_skipped_times(table: Table, ds: pd.Index, local: pd.Index, values: list[np.ndarray]) -> np.ndarray:
    """Mark the rows to keep. An export may list the hour that the clocks skip, but then it has no value."""
    skipped, zone = np.asarray(local.isna()), table.options.timezone
    if (used := skipped & np.nan_to_num(values).any(axis=0)).any():
        raise ValueError(f"the clocks of {zone} skipped {ds[used][0]}, which has a value; check {option('timezone')}")
    if skipped.any():
        table.notes.append(f"left out {counted(int(skipped.sum()), 'empty row')} for times that the clocks skipped")
    return ~skipped


def _long_frame(table: Table, roles: Roles) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows in the file's order, with series numbered, and the series' names."""
    rows, count = roles.rows, len(roles.values)
    if roles.ds is not None:
        rows = rows[np.asarray(roles.ds.notna())[rows]]
    codes, names = _series(table, roles.ids, rows)
    ds = roles.ds[rows] if roles.ds is not None else pd.Index(pd.Series(codes).groupby(codes).cumcount() + 1)
    values = [_values(table, roles, column)[rows] for column in roles.values]
    if zone := table.options.timezone:
        local = in_zone(ds, codes, zone)
        real = _without_skipped_times(table, ds, local, values)
        rows, codes, ds, values = rows[real], codes[real], local[real], [column[real] for column in values]
    columns = _value_names(roles.values)
    if len(names) == 1 and (count > 1 or not roles.ids):
        names = columns
    elif count > 1:
        names = [f"{name}/{column}" for name in names for column in columns]
    again = np.tile(np.arange(len(rows)), count)
    frame = {
        "unique_id": codes[again] * count + np.arange(count).repeat(len(rows)),
        "ds": ds[again],
        "y": np.concatenate(values),
    }
    for name, column in roles.covariates.items():
        frame[name] = covariate_cells(table, column)[rows][again]
        if (lacking := pd.isna(frame[name]) & ~np.isnan(frame["y"])).any():
            raise ValueError(f"the covariate is missing in {table.where(column, rows[again[lacking.argmax()]])}")
    return pd.DataFrame(frame, index=table.rows[rows][again]), names
