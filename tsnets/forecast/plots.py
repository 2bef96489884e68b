"""Pictures of forecasts, backtests, filled gaps and training.

Each function returns a matplotlib `Figure` that pyplot knows nothing of: call its `savefig`, or show it in a notebook.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tsnets._checks import whole
from tsnets.forecast.evaluation.backtesting import interval_columns
from tsnets.forecast.model.explaining import LEVEL

__all__ = ["plot_backtest", "plot_explanation", "plot_filled", "plot_forecast", "plot_training"]

_ACTUAL, _FORECAST, _NAIVE = "#333333", "#0072b2", "#d55e00"
_PARTS = "#9ad0f3", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#d55e00", "#999999"
_BAR, _VISIBLE = 0.7, 1e-3  # the width of a bar, in steps; the least part that is drawn, as a share of the forecast
_MOST_PANELS = 6
_MOST_MARKERS = 30
_LEAST_CONTEXT = 60


def plot_forecast(
    history: pd.DataFrame, forecast: pd.DataFrame, *, series: Sequence[Hashable] = (), context: int | None = None
) -> Figure:
    """Draw the end of each series, and then its forecast and intervals.

    Args:
        history: The series, as `unique_id`, `ds` and `y`.
        forecast: What `Forecaster.predict` or `forecast_from_checkpoint` returned.
        series: The names of those to draw; by default the first six.
        context: How many past values to show; by default five horizons, and at least 60.
    """
    figure = Figure(layout="constrained")
    for axes, name, rows in _panels(figure, forecast, series):
        past = _rows_of(history, name)
        past = past[past["ds"] < rows["ds"].iloc[0]].tail(_context(context, 5 * len(rows)))
        _draw_line(axes, past, "y", "history", _ACTUAL)
        _draw_forecast(axes, rows)
    return _with_legend(figure)


def plot_backtest(
    history: pd.DataFrame, frame: pd.DataFrame, *, series: Sequence[Hashable] = (), context: int | None = None
) -> Figure:
    """Draw what happened, and over it the forecasts of each window of a backtest.

    Args:
        history: The series, as `unique_id`, `ds` and `y`.
        frame: That of a `Backtest`, or what `Forecaster.cross_validation` returned.
        series: The names of those to draw; by default the first six.
        context: How many values to show before the first window; by default as many as the windows cover, and at
            least 60.
    """
    figure = Figure(layout="constrained")
    for axes, name, rows in _panels(figure, frame, series):
        actual = _rows_of(history, name)
        start = (actual["ds"] < rows["ds"].min()).sum() - _context(context, rows["ds"].nunique())
        _draw_line(axes, actual.iloc[max(0, start) :], "y", "actual", _ACTUAL)
        windows = [window for _, window in rows.groupby("cutoff")]
        for window in [rows] if len(windows) == len(rows) else windows:  # One-step forecasts make one line.
            if "naive" in window:
                axes.plot(_times(window), window["naive"], "--", color=_NAIVE, linewidth=1, label="naive")
            _draw_forecast(axes, window)
    return _with_legend(figure)


def plot_explanation(parts: pd.DataFrame, *, series: Sequence[Hashable] = ()) -> Figure:
    """Draw each forecast as its level and trend, with what the other parts add or take away as bars on top of that.

    Args:
        parts: What `Forecaster.explain` returned.
        series: The names of those to draw; by default the first six.
    """
    if not isinstance(parts, pd.DataFrame) or LEVEL not in parts:
        raise ValueError("plot_explanation needs the frame that Forecaster.explain returns")
    figure, names = Figure(layout="constrained"), parts.columns.drop(["unique_id", "ds", "forecast", LEVEL])
    for axes, _, rows in _panels(figure, parts, series):
        times, top, bottom = _times(rows), rows[LEVEL], rows[LEVEL]
        width = _BAR * np.diff(times).min() if len(rows) > 1 else _BAR
        for name, color in zip(names, cycle(_PARTS)):
            if rows[name].abs().max() > _VISIBLE * rows["forecast"].abs().max():
                axes.bar(times, rows[name], width, top.where(rows[name] > 0, bottom), color=color, label=str(name))
                top, bottom = top + rows[name].clip(lower=0), bottom + rows[name].clip(upper=0)
        axes.use_sticky_edges = False
        axes.plot(times, rows[LEVEL], "--", color=_ACTUAL, linewidth=1.3, label=LEVEL)
        _draw_line(axes, rows, "forecast", "forecast", _FORECAST)
    return _with_legend(figure)


def plot_filled(frame: pd.DataFrame, *, series: Sequence[Hashable] = ()) -> Figure:
    """Draw series with their gaps filled.

    Args:
        frame: What `Forecaster.fill` returned.
        series: The names of those to draw; by default the first six that had gaps.
    """
    figure = Figure(layout="constrained")
    with_gaps = frame.loc[frame["filled"], "unique_id"].unique()[:_MOST_PANELS]
    for axes, _, rows in _panels(figure, frame, series if len(series) else list(with_gaps)):
        _draw_line(axes, rows.assign(y=rows["y"].mask(rows["filled"])), "y", "known", _ACTUAL)
        axes.plot(_times(rows), rows["y"].where(rows["filled"]), ".-", color=_NAIVE, markersize=4, label="filled")
    return _with_legend(figure)


def plot_training(curve: pd.DataFrame) -> Figure:
    """Draw the training loss of each ensemble.

    Args:
        curve: `network`, `step` and `loss`, as in `Forecaster.summary().curve`.
    """
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    for name, rows in curve.groupby("network", sort=False):
        axes.plot(rows["step"], rows["loss"], linewidth=1.3, label=str(name))
    if curve.empty:
        axes.text(0.5, 0.5, "No network was trained", ha="center", transform=axes.transAxes)
    elif curve["loss"].max() > 10 * curve["loss"].min() > 0:
        axes.set_yscale("log")
    axes.set(xlabel="step", ylabel="training loss")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _tidy(axes)
    return _with_legend(figure)


def _panels(figure: Figure, frame: pd.DataFrame, series: Any) -> Iterator[tuple[Axes, Hashable, pd.DataFrame]]:
    """Yield titled axes, with the name and rows of its series, for each series to draw."""
    chosen = [series] if isinstance(series, str) else list(series)
    everything = frame["unique_id"].unique()
    names = chosen or list(everything[:_MOST_PANELS])
    columns = 1 if len(names) < 4 else 2
    rows = math.ceil(len(names) / columns)
    figure.set_size_inches(7 + 2.5 * columns, 1.8 + 2.7 * rows)
    if len(names) < len(everything):
        figure.suptitle(f"{len(names)} of {len(everything):,} series", fontsize="medium")
    for number, name in enumerate(names, 1):
        axes, own = figure.add_subplot(rows, columns, number), _rows_of(frame, name)
        axes.set_title(str(name), loc="left", parse_math=False, usetex=False)
        if _times(own).dtype.kind == "M":
            locator = AutoDateLocator(minticks=3, maxticks=9)
            axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
        elif _times(own).dtype.kind == "i":
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        _tidy(axes)
        yield axes, name, own


def _rows_of(frame: pd.DataFrame, name: Hashable) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame) or not {"unique_id", "ds"} <= set(frame):
        raise ValueError("a plot needs a long frame of unique_id, ds and y, such as Forecaster.history")
    rows = frame[frame["unique_id"] == name]
    if rows.empty:
        raise ValueError(f"there is no series named {name!r} to draw")
    return rows.sort_values("ds", kind="stable")


def _context(given: int | None, wanted: int) -> int:
    return max(_LEAST_CONTEXT, wanted) if given is None else whole("context", given, 0)


def _times(rows: pd.DataFrame) -> np.ndarray:
    """Return the times, as the local clock shows them if they have a zone."""
    times = rows["ds"]
    return (times.dt.tz_localize(None) if isinstance(times.dtype, pd.DatetimeTZDtype) else times).to_numpy()


def _draw_line(axes: Axes, rows: pd.DataFrame, column: str, label: str, color: str) -> None:
    """Draw a line, with a dot on each point if there are few, and otherwise on those that have no neighbour."""
    values = rows[column]
    alone = values.notna() & values.shift(1).isna() & values.shift(-1).isna()
    dots = None if len(rows) <= _MOST_MARKERS else np.flatnonzero(alone).tolist()
    axes.plot(_times(rows), values, ".-", markevery=dots, markersize=4, color=color, linewidth=1.3, label=label)


def _draw_forecast(axes: Axes, rows: pd.DataFrame) -> None:
    _draw_line(axes, rows, "forecast", "forecast", _FORECAST)
    for rank, (level, (low, high)) in enumerate(interval_columns(rows).items(), 1):
        draw: Any = axes.fill_between if len(rows) > 1 else axes.vlines
        look = {"color": _FORECAST, "alpha": 0.25 / rank, "linewidth": 0 if len(rows) > 1 else 8}
        draw(_times(rows), rows[low], rows[high], label=f"{level:g}% interval", **look)


def _tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def _with_legend(figure: Figure) -> Figure:
    """Add one legend, with each label once."""
    handles = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if handles:
        legend = figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=5, frameon=False)
        for text in legend.get_texts():
            text.set(parse_math=False, usetex=False)
    return figure
