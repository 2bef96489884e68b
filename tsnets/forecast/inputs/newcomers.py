"""Series that have no values yet. Each is given a first, empty row at the date from which it is forecast."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tsnets.datasets.panel import Series
from tsnets.forecast.inputs.categories import UNSEEN
from tsnets.forecast.inputs.layout import Layout


def has_values(series: Series) -> bool:
    return not (np.isnan(series.y[0]) and np.isnan(series.y).all())


def with_origins(panel: Sequence[Series], fitted: Sequence[Series]) -> list[Series]:
    """A series with no values starts after the last value of the others, or at its first row if that is later."""
    if all(map(has_values, panel)):
        return list(panel)
    others = list(filter(has_values, panel)) or list(filter(has_values, fitted))
    latest = max((series.trimmed() for series in others), key=lambda series: series.ds[-1])
    return [series if has_values(series) else _from_origin(series, latest) for series in panel]


def announced_in(future: Any, known: Sequence[Series], fitted: Iterable[Any], layout: Layout) -> list[Series]:
    """The series that only `future` has, if it also says what they are like by their static covariates.

    `fitted` are the names of the fitted series, some of which other ranks may hold.
    """
    settings = layout.settings
    if not (settings.static_covariates and isinstance(future, pd.DataFrame)):
        return []
    if not {"unique_id", "ds", *settings.static_covariates} <= set(future):
        return []
    rows = future[~future["unique_id"].isin([*fitted, *(series.name for series in known)])]
    if rows.empty:
        return []
    rows = rows.reindex(columns=["unique_id", "ds", *settings.covariates]).assign(y=np.nan)
    return layout.series(rows, known[0].calendar, keep_empty=True)


def warn_of_unseen_labels(panel: Sequence[Series], layout: Layout) -> None:
    for name in set(layout.settings.static_covariates) & layout.categories.labels.keys():
        column = layout.settings.covariates.index(name)
        if names := [series.name for series in panel if UNSEEN in series.covariates[:, column]]:
            more = f" (and {len(names) - 1:,} more)" * (len(names) > 1)
            warnings.warn(
                f"series {names[0]!r}{more} has a label of {name!r} that the fit never saw, "
                "so it gets the panel's average in that respect",
                stacklevel=4,
            )


def _from_origin(series: Series, latest: Series) -> Series:
    if series.ds.dtype.kind != latest.ds.dtype.kind:
        raise ValueError(f"series {series.name!r} has no values, and its times are of another kind than the others'")
    is_coming, calendar = series.ds > latest.ds[-1], latest.calendar
    ds, places = calendar.grid(latest.ds[-1:].append(series.ds[is_coming]))
    covariates = np.full((len(ds), series.covariates.shape[1]), np.nan)
    covariates[places[1:]] = series.covariates[is_coming]
    origin = places[1] - 1 if is_coming.all() else 0
    covariates[origin] = np.fmax.reduce(series.covariates)  # This is for the static ones.
    return replace(
        series, ds=ds[origin:], y=np.full(len(ds) - origin, np.nan), covariates=covariates[origin:], calendar=calendar
    )
