"""A fitted forecaster as primitives and arrays, and back."""

import copy
import os
from collections.abc import Hashable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import nn

from tsnets import networks
from tsnets.datasets.calendars import Calendar
from tsnets.datasets.panel import Series
from tsnets.datasets.transforms import Transform, make_transform
from tsnets.forecast import archive
from tsnets.forecast.committee import Committee
from tsnets.forecast.fitting import Evidence, Fitted
from tsnets.forecast.intervals import Calibration
from tsnets.forecast.members import Ensemble
from tsnets.forecast.preparation import Preparation
from tsnets.forecast.settings import Settings, Unsaved, describe
from tsnets.forecast.views import View

_CODE = ("model", "trainer", "loss")
_NUMBERS = ("centre", "scale", "change", "step", "covariate_centre", "covariate_scale", "effect")


def save(path: str | os.PathLike[str], settings: Settings, fitted: Fitted, panel: Sequence[Series]) -> None:
    tree = {
        "settings": _pack_settings(settings),
        "panel": _pack_panel(panel),
        "preparations": _pack_preparations(fitted.preparations),
        "members": fitted.committee.names,
        "ensembles": {name: _pack_ensemble(ensemble) for name, ensemble in fitted.committee.ensembles.items()},
        "weights": fitted.weights,
        "calibration": vars(fitted.calibration),
        "evidence": vars(fitted.evidence),
    }
    archive.write(path, tree)


def load(path: str | os.PathLike[str], device: str, model: nn.Module | None) -> tuple[Settings, Fitted, list[Series]]:
    tree = archive.read(path)
    try:
        panel = _unpack_panel(tree["panel"])
        ensembles = {name: _unpack_ensemble(saved, model) for name, saved in tree["ensembles"].items()}
        fitted = Fitted(
            [series.name for series in panel],
            _unpack_preparations(tree["preparations"]),
            Committee(tuple(tree["members"]), ensembles),
            tree["weights"],
            Calibration(**tree["calibration"]),
            Evidence(**tree["evidence"]),
        )
        return _unpack_settings(tree["settings"], device, model), fitted, panel
    except (KeyError, IndexError, TypeError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from error


def _pack_settings(settings: Settings) -> dict[str, Any]:
    saved = {name: value for name, value in vars(settings).items() if name != "device"}
    if not isinstance(settings.transform, str):
        saved["transform"] = _pack_transform(make_transform(settings.transform))
    return saved | {name: {"unsaved": describe(saved[name])} for name in _CODE if not isinstance(saved[name], str)}


def _unpack_settings(saved: dict[str, Any], device: str, model: nn.Module | None) -> Settings:
    saved = saved | {name: Unsaved(saved[name]["unsaved"]) for name in _CODE if isinstance(saved[name], dict)}
    if isinstance(saved["transform"], dict):
        saved["transform"] = Transform.from_dict(saved["transform"])
    settings = Settings(**saved, device=device)
    return replace(settings, model=model) if model is not None and isinstance(settings.model, Unsaved) else settings


def _pack_transform(transform: Transform) -> dict[str, Any]:
    for step in getattr(transform, "steps", [transform]):
        if type(step).__module__ != Transform.__module__:
            raise ValueError(f"a file holds no code, so the transform {type(step).__name__} cannot be saved")
    return transform.to_dict()


def _pack_preparations(preparations: Sequence[Preparation]) -> dict[str, Any]:
    return {name: np.array([getattr(each, name) for each in preparations]) for name in _NUMBERS} | {
        "periods": [each.periods for each in preparations],
        "transforms": [_pack_transform(each.transform) for each in preparations],
    }


def _unpack_preparations(saved: dict[str, Any]) -> list[Preparation]:
    return [
        Preparation(tuple(periods), Transform.from_dict(transform), **{name: saved[name][row] for name in _NUMBERS})
        for row, (periods, transform) in enumerate(zip(saved["periods"], saved["transforms"], strict=True))
    ]


def _pack_ensemble(ensemble: Ensemble) -> dict[str, Any]:
    net: Any = ensemble.net
    return {
        "config": net.config() if type(net) in networks.BUILT_IN.values() else None,
        "kind": type(net).__name__,
        "state": {name: value.detach().cpu().numpy() for name, value in net.state_dict().items()},
        "frozen": [name for name, value in net.named_parameters() if not value.requires_grad],
        "vectors": ensemble.vectors.numpy(),
        "view": asdict(ensemble.view),
        "stretch": ensemble.stretch,
        "owners": ensemble.owners,
    }


def _unpack_ensemble(saved: dict[str, Any], model: nn.Module | None) -> Ensemble:
    if saved["config"] is not None:
        net: nn.Module = networks.build(saved["config"])
    elif model is not None:
        net = copy.deepcopy(model).cpu()
    else:
        raise ValueError(f"the forecaster uses a {saved['kind']} of your own: pass one to load as model")
    vectors = torch.tensor(saved["vectors"])
    try:
        net.to(vectors.dtype).load_state_dict({name: torch.tensor(value) for name, value in saved["state"].items()})
    except RuntimeError as error:
        raise ValueError(f"the model does not match the saved {saved['kind']}: {error}") from error
    for name, value in net.named_parameters():
        value.requires_grad_(name not in saved["frozen"])
    return Ensemble(net, vectors, View(**saved["view"]), saved["stretch"], saved["owners"])


def _pack_panel(panel: Sequence[Series]) -> dict[str, Any]:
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
        "names": [_pack_name(series.name) for series in panel],
        "grids": grids,
        "grid_of": grid_of,
        "y": np.concatenate([series.y for series in panel]),
        "covariates": np.concatenate([series.covariates for series in panel]),
    }


def _unpack_panel(saved: dict[str, Any]) -> list[Series]:
    grids = [(_unpack_dates(grid), Calendar.from_dict(grid["calendar"])) for grid in saved["grids"]]
    panel, start = [], 0
    for name, place in zip(saved["names"], saved["grid_of"], strict=True):
        ds, calendar = grids[place]
        rows, start = slice(start, start + len(ds)), start + len(ds)
        panel.append(Series(_unpack_name(name), ds, saved["y"][rows], saved["covariates"][rows], calendar))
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


def _pack_name(name: Any) -> Any:
    if isinstance(name, tuple):
        return [_pack_name(part) for part in name]
    if isinstance(name, pd.Timestamp):
        return {"timestamp": name.isoformat()}
    return name if isinstance(name, str | int | float | np.number | np.bool_) else str(name)


def _unpack_name(saved: Any) -> Hashable:
    if isinstance(saved, list):
        return tuple(_unpack_name(part) for part in saved)
    return pd.Timestamp(saved["timestamp"]) if isinstance(saved, dict) else saved
