"""Newer rows beside the series that a forecaster holds."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tsnets.datasets.frames import to_rows
from tsnets.datasets.panel import Series, on_calendars
from tsnets.forecast.inputs.frames import long_frame
from tsnets.forecast.inputs.layout import Layout


def extended(panel: Sequence[Series], rows: Any, layout: Layout) -> list[Series]:
    """The series with `rows` added. A row replaces one of the same date, and a new series goes last."""
    covariates = list(layout.settings.covariates)
    given = layout.given(rows, keep_empty=True)
    names = [panel[0].name] if len(panel) == len(given) == 1 else [each.name for each in given]
    touched = set(names)
    older = [series for series in panel if series.name in touched]
    if older and isinstance(given[0].ds, pd.DatetimeIndex) != isinstance(older[0].ds, pd.DatetimeIndex):
        raise ValueError("the new rows and the history must both have dates, or both have numbers for their times")
    if older and not isinstance(rows, pd.DataFrame | pd.Series | dict):
        raise ValueError("the new rows need their times: give a frame with a column ds, or a Series")

    both: list[Any] = [*older, *given]
    values = dict(zip(covariates, np.concatenate([each.covariates for each in both]).T, strict=True))
    frame = long_frame(
        [*(series.name for series in older), *names],
        [each.ds for each in both],
        y=np.concatenate([each.y for each in both]),
        **values,
    )
    frame = frame.drop_duplicates(["unique_id", "ds"], keep="last")
    joined = on_calendars(to_rows(frame, covariates, keep_empty=True), calendars_of(panel))
    newer = {series.name: series for series in joined}
    return [*(newer.pop(series.name, series) for series in panel), *newer.values()]


def calendars_of(panel: Sequence[Series]) -> Any:
    """The calendars to read newer data with: that of the only series, or else that of each by its name."""
    return panel[0].calendar if len(panel) == 1 else {series.name: series.calendar for series in panel}


def warn_if_only_new_rows(given: Sequence[Series], fitted: Sequence[Series]) -> None:
    """A few rows that go on where a fitted series ended were probably meant to be added to it."""
    known = {series.name: series for series in fitted}
    for series in given:
        earlier = fitted[0] if len(given) == len(fitted) == 1 else known.get(series.name)
        if (
            earlier is None
            or earlier.ds.dtype.kind != series.ds.dtype.kind
            or len(series.trimmed().y) >= len(earlier.trimmed().y) / 2
        ):
            continue
        if (
            getattr(earlier.ds, "tz", None) == getattr(series.ds, "tz", None)
            and series.ds[0] > earlier.trimmed().ds[-1]
        ):
            warnings.warn(
                f"series {series.name!r} is forecast from its {len(series.y)} new rows alone: give predict the whole "
                "history, or add the rows to the fitted one with update",
                stacklevel=4,
            )
            return
