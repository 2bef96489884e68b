"""All that another program needs to build the inputs of an exported module, as JSON."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tsnets.datasets.calendars.clock import Clock
from tsnets.datasets.calendars.even import Even
from tsnets.datasets.calendars.holidays import holidays_between
from tsnets.datasets.calendars.ticks import DAY
from tsnets.datasets.panel import Series
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.layout import Layout
from tsnets.forecast.model.exporting import OUTPUT
from tsnets.forecast.model.fitted import Fitted
from tsnets.forecast.model.signature import Signature
from tsnets.networks.prior_fitted.decomposition import CONTEXT

_DAYS_AHEAD = 3653  # Special days are listed for ten years after the fit.
_VARIABLES = {
    "day": "the whole days from 1970-01-01 to the step, in local time",
    "hour": "its hours since midnight, with their fraction",
    "weekday": "0 for Monday",
    "since": "the days since the first of its month",
    "until": "the days until the last of its month",
    "holidays": "the days that are listed under that name",
}


def _waves(turns: str, harmonics: int) -> list[str]:
    return [f"{wave}({2 * n} * pi * {turns})" for n in range(1, harmonics + 1) for wave in ("sin", "cos")]


FORMULAS = {
    "time of day": _waves("hour / 24", 3),
    "weekday": [f"weekday == {day}" for day in range(7)],
    "day of month": ["exp(-since / 2)", "exp(-until / 2)", *_waves("since / (since + until + 1)", 1)],
    "day of year": _waves("day / 365.2425", 2),
    "holidays": ["day - 1 in holidays", "day in holidays", "day + 1 in holidays"],
}
"""The columns of each calendar feature."""


def describe_inputs(signature: Signature, fitted: Fitted, layout: Layout, panel: Sequence[Series]) -> dict[str, Any]:
    """The name, type, shape and meaning of each tensor, with the tables that it is made from."""
    example, settings = layout.history(panel[0].trimmed()), layout.settings
    timed = (*settings.past_covariates, *settings.future_covariates)
    details = {
        "series": lambda: {"names": [str(name) for name in signature.names]},
        "phase": lambda: _phase(example, panel[0]),
        "covariates": lambda: {"columns": list(_columns(layout, timed))},
        "static": lambda: {"columns": list(_columns(layout, settings.static_covariates))},
        "occasions": lambda: _occasions(fitted, example),
        "dates": lambda: _dates(fitted, example),
    }
    inputs = [
        {
            "name": name,
            "type": str(each.dtype).removeprefix("torch."),
            "shape": list(each.axes),
            "meaning": each.meaning,
        }
        | (details[name]() if name in details else {})
        for name, each in signature.inputs.items()
    ]
    output = {"name": OUTPUT, "type": "float64", "shape": ["series", signature.horizon, 9]}
    steps = (
        f"The steps are {panel[0].calendar}, on the local clock. One with no row, such as a holiday or the hour that "
        f"the clocks skip, is a gap; of two rows for one step, the later counts. The last {CONTEXT} are read."
    )
    return {
        "steps": steps,
        "inputs": inputs,
        "outputs": [output | {"meaning": "the quantiles from 10% to 90%, in the data's units"}],
    }


def _phase(example: History, series: Series) -> dict[str, Any]:
    return {"rule": "it rises by one with each step", "known": {"ds": str(series.ds[0]), "phase": example.number}}


def _columns(layout: Layout, covariates: Sequence[str]) -> Iterator[dict[str, Any]]:
    """A covariate with labels has a column for each label but its commonest, which is 1 for that label and else 0."""
    for name in covariates:
        about = {"covariate": str(name), "known ahead": name not in layout.settings.past_covariates}
        if name in layout.categories.labels:
            yield from (about | {"is 1 for the label": label} for label in layout.categories.labels[name][1:])
        else:
            yield about


def _occasions(fitted: Fitted, example: History) -> dict[str, Any]:
    """The row of each date. Occasions that matter to no series are left out, as 0."""
    assert example.clock is not None
    clock = example.clock.later(len(example.y))
    if clock.step <= DAY:
        clock = Clock(Even(DAY), clock.start // DAY * DAY)
    days_before = min(CONTEXT, 2 * len(example.y)) * example.clock.step // DAY + _DAYS_AHEAD // 10
    before, after = (days * DAY // clock.step + 1 for days in (days_before, _DAYS_AHEAD))
    clock, occasions = clock.later(-before), fitted.calendar.occasions
    keys, dates = occasions.keys(clock, before + after), _as_text(clock.times(np.arange(before + after)) // DAY)
    keys = keys * np.isin(keys, fitted.combination.effects.tables.keys.cpu().numpy())
    return {
        "rule": "a step takes the row of its date, and zeros if that is not listed",
        "listed between": [dates[0], dates[-1]],
        "rows": {date: row.tolist() for date, row in zip(dates, keys, strict=True) if row.any()},
        "numbers": {int(key): occasions.names[key] for key in np.unique(keys) if key},
    }


def _dates(fitted: Fitted, example: History) -> dict[str, Any]:
    columns = [formula for name in fitted.calendar.features for formula in FORMULAS[name]]
    region, holidays = fitted.calendar.occasions.region, []
    if example.clock is not None and region is not None:
        first, last = (example.clock.times(np.array([0, len(example.y)])) // DAY).tolist()
        holidays = sorted({int(day) for day, _ in holidays_between(region, first, last + _DAYS_AHEAD)})
    return {"columns": columns, "variables": _VARIABLES, "holidays": holidays}


def _as_text(days: np.ndarray) -> list[str]:
    return days.astype("datetime64[D]").astype(str).tolist()
