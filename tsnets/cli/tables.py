"""Frames as tables for people."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from tsnets.cli.console import note, show_table
from tsnets.forecast.evaluation.backtesting import interval_columns

MOST_ROWS = 500
_PREVIEW_ROWS = 24  # When the whole result is in a file.
_MOST_DECIMALS = 8
_QUANTILE = "forecast-q-"


def format_number(value: float, change: float | None = None) -> str:
    """Write `value` finely enough to show a hundredth of `change` or, without one, with four significant digits."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else str(value)
    size = max(abs(value), change or 0) or 1
    step = change or size / 10
    decimals = max(0, 2 - math.floor(math.log10(step)))
    if decimals > _MOST_DECIMALS or size >= 1e15:
        return f"{value:.{min(15, 2 + math.floor(math.log10(size)) - math.floor(math.log10(step)))}e}"
    return f"{value:,.{decimals}f}"


def format_times(times: pd.Series | pd.Index) -> list[str]:
    """Write times as plain dates unless some have a time of day."""
    index = pd.Index(times)
    if isinstance(index, pd.DatetimeIndex):
        clock = index.tz_localize(None)
        return list((clock if (clock == clock.normalize()).all() else index).astype(str))
    return [f"{time:.12g}" if isinstance(time, float) else str(time) for time in index]


def show_values(frame: pd.DataFrame, columns: Mapping[str, str], history: pd.DataFrame, output: str | None) -> None:
    """Show dated rows of `frame`, with `columns` under their headings, as finely as each series of `history` moves."""
    if output == "-":
        return
    shown = frame.head(MOST_ROWS if output is None else _PREVIEW_ROWS)
    past = history[history["unique_id"].isin(shown["unique_id"])].dropna(subset="y")
    typical = {name: np.abs(np.diff(y, prepend=y.iloc[0])).mean() for name, y in past.groupby("unique_id")["y"]}
    changes = [typical.get(name) for name in shown["unique_id"]]
    table = {"series": list(map(str, shown["unique_id"]))} if history["unique_id"].nunique() > 1 else {}
    table["date" if shown["ds"].dtype.kind == "M" else "time"] = format_times(shown["ds"])
    for column, heading in columns.items():
        is_count = shown[column].dtype.kind == "i"
        table[heading] = list(map(str, shown[column]) if is_count else map(format_number, shown[column], changes))
    show_table(table, left=("series", "date"))
    if len(shown) < len(frame):
        where = f"are in {output}" if output else "need --output FILE, or --output - for standard output"
        note(f"These are the first {len(shown)} rows; all {len(frame):,} {where}.")


def show_forecast(forecast: pd.DataFrame, history: pd.DataFrame, output: str | None) -> None:
    """Show a forecast and its intervals, or any other answer about the same steps."""
    columns = {name: name for name in ("sample", "y", "forecast") if name in forecast}
    for level, (low, high) in interval_columns(forecast).items():
        columns |= {low: f"{level:g}% low", high: f"{level:g}% high"}
    columns |= {name: f"{name.removeprefix(_QUANTILE)}% quantile" for name in forecast if name.startswith(_QUANTILE)}
    others = [name for name in forecast if name not in ("unique_id", "ds", *columns)]
    columns |= {name: str(name).removeprefix("forecast-").replace("by-", "by ", 1) for name in others}
    show_values(forecast, columns, history, output)
