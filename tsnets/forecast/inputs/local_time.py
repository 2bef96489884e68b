"""Laying a series on the steps of its local clock, so that its seasons keep their phase."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tsnets._arrays import Array
from tsnets.datasets.calendars.clock import Clock
from tsnets.datasets.calendars.sessions import Sessions
from tsnets.datasets.calendars.ticks import DAY, HOUR
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.rows import mean_known

_MOST_SHARED = 0.02  # If more rows than this share a step with another, the clock does not describe the series.
_LEAST_FILLED = 0.5  # Nor does it if fewer of its steps than this have a row.
_DAYS_COMPARED = 3  # after each change of the clocks
_CLEARLY = 0.8  # Human activity follows the clock, so elapsed time must fit better by this factor.
_FURTHEST = 2  # horizons; dates that are further ahead on the clock get the forecast of that step


def on_clock(history: History, clock: Clock, ds: pd.DatetimeIndex, ahead: pd.Index | None) -> History:
    """Give the history a step for each tick of the clock. `ds` dates its values, and `ahead` the rest of its rows."""
    timed = replace(history, clock=clock, number=clock.number)
    if not clock.may_skip(ds):
        return timed
    steps = clock.steps_of(ds if ahead is None else ds.append(ahead))
    past, length = steps[: len(ds)], int(steps[: len(ds)].max()) + 1
    if (np.diff(steps) == 1).all() or (clock.calendar.has_gaps and _keeps_elapsed_time(history.y, past, clock)):
        return timed
    distinct = len(np.unique(past))
    if distinct < _LEAST_FILLED * length or len(past) - distinct > _MOST_SHARED * len(past) + DAY // 24 // clock.step:
        return history
    wanted = (steps[len(ds) :] - length).clip(0, _FURTHEST * (len(steps) - len(ds)) + DAY // clock.step)
    y, rows = np.full(length, np.nan), np.searchsorted(np.maximum.accumulate(past), np.arange(length))
    observed = ~np.isnan(history.y)
    y[past[observed]] = history.y[observed]
    covariates = np.full((length + wanted.max(initial=-1) + 1, history.covariates.shape[1]), np.nan)
    covariates[np.append(past, length + wanted)] = history.covariates
    return replace(timed, y=y, covariates=covariates, rows=rows, wanted=None if ahead is None else wanted)


def most_steps(clock: Clock, horizon: int) -> int:
    """How many steps the dates of a horizon may cover, if holidays or a change of the clocks skip some."""
    if isinstance(clock.calendar, Sessions):
        return _FURTHEST * horizon + DAY // clock.step + 1
    return horizon + HOUR // clock.step


def _keeps_elapsed_time(y: Array, steps: np.ndarray, clock: Clock) -> bool:
    """Whether the pattern ignored earlier changes of the clocks, as sunshine does."""
    day, moves = DAY // clock.step, np.diff(steps) - 1
    by_elapsed, by_clock = [], []
    for change in (np.flatnonzero(moves) + 1).tolist():
        lag = day * (7 if change > 8 * day else _DAYS_COMPARED)
        rows = np.arange(max(change, lag + day), min(change + _DAYS_COMPARED * day - day // 2, len(y)))
        by_elapsed.append(y[rows] - y[rows - lag])
        by_clock.append(y[rows] - y[rows - lag + moves[change - 1]])
    if sum(map(len, by_clock)) < day:
        return False
    elapsed, local = (mean_known(np.abs(np.concatenate(errors))) for errors in (by_elapsed, by_clock))
    return bool(elapsed < _CLEARLY * local)
