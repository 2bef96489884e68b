"""The fitted series, with their names and dates, as primitives and arrays."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tsnets.datasets.calendars import Calendar
from tsnets.datasets.panel import Series


def pack_panel(panel: Sequence[Series]) -> dict[str, Any]:
    """Series often share their dates and their calendar, and each distinct pair is saved once."""
    places: dict[Hashable, int] = {}
    grids: list[dict[str, Any]] = []
    grid_of = []
    for series in panel:
        key = series.calendar, series.ds.dtype, _ticks(series.ds).tobytes()
        if key not in places:
            places[key] = len(grids)
            grids.append({"calendar": series.calendar.to_dict(), **_pack_dates(series.ds)})
        grid_of.append(places[key])
    return {
        "names": [pack_name(series.name) for series in panel],
        "grids": grids,
        "grid_of": grid_of,
        "y": np.concatenate([series.y for series in panel]),
        "covariates": np.concatenate([series.covariates for series in panel]),
    }


def unpack_panel(saved: dict[str, Any]) -> list[Series]:
    grids = [(_unpack_dates(grid), Calendar.from_dict(grid["calendar"])) for grid in saved["grids"]]
    panel, start = [], 0
    for name, place in zip(saved["names"], saved["grid_of"], strict=True):
        ds, calendar = grids[place]
        rows, start = slice(start, start + len(ds)), start + len(ds)
        panel.append(Series(unpack_name(name), ds, saved["y"][rows], saved["covariates"][rows], calendar))
    return panel


def _ticks(ds: pd.Index) -> np.ndarray:
    return ds.asi8 if isinstance(ds, pd.DatetimeIndex) else ds.to_numpy()


def _pack_dates(ds: pd.Index) -> dict[str, Any]:
    if not isinstance(ds, pd.DatetimeIndex):
        return {"ticks": _ticks(ds), "unit": None, "zone": None}
    zone = ds.tz
    name = None if zone is None else getattr(zone, "key", None) or getattr(zone, "zone", None)
    if zone is not None and name is None:  # a fixed offset, or a zone with no name
        name = ds[-1].strftime("%z")
        name = "UTC" if name == "+0000" else f"{name[:3]}:{name[3:5]}"
    return {"ticks": _ticks(ds), "unit": ds.unit, "zone": name}


def _unpack_dates(saved: dict[str, Any]) -> pd.Index:
    if saved["unit"] is None:
        return pd.Index(saved["ticks"])
    dates = pd.DatetimeIndex(saved["ticks"].view(f"datetime64[{saved['unit']}]"))
    return dates if saved["zone"] is None else dates.tz_localize("UTC").tz_convert(saved["zone"])


def pack_name(name: Any) -> Any:
    if isinstance(name, tuple):
        return [pack_name(part) for part in name]
    if isinstance(name, pd.Timestamp):
        return {"timestamp": name.isoformat()}
    return name if isinstance(name, str | int | float | np.number | np.bool_) else str(name)


def unpack_name(saved: Any) -> Hashable:
    if isinstance(saved, list):
        return tuple(unpack_name(part) for part in saved)
    return pd.Timestamp(saved["timestamp"]) if isinstance(saved, dict) else saved
