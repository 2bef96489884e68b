"""Reading format 1, which named its members without their kinds and left its tuned numbers in the code.

The numbers below are those that such a file was made with. They are history, and must not follow today's defaults.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

_WINDOWING = {
    "width": 256,
    "change_memory": 24.0,
    "least_change": 0.02,
    "volatility_range": (0.002, 0.5),
    "season_values": 1000,
    "season_cycles": (6, 24),
    "season_decays": (0.55, 0.8, 0.97),
    "season_caution": 1.6,
    "least_cycles": 2,
}
_POOL: dict[str, Any] = {
    "windowing": _WINDOWING,
    "shock_rule": None,
    "region": None,
    "periods": [],
    "seasons": [],
    "static_centre": 0.0,
    "static_scale": 1.0,
    "dropped": [],
}
_FEATURES = {
    "covariate_lags": 24,
    "warmup": 8,
    "scored": 24,
    "unit": 2.0,
    "inertia_span": 96,
    "linear_range": 1.5,
    "spans": (24, 48, 96),
    "calm_memory": 200.0,
    "least_calm": 0.1,
    "usual_volatility": -3.0,
}
_FEATURE_KINDS = {"level": "level", "local": "scaled", "rich": "rich"}
_SMOOTHING = {
    "level_gains": (0.01, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0),
    "span": 256,
    "jump": 3.0,
    "slope_cost": 3.0,
}
_TRENDS = ((0.0, 0.0), (0.0, 1.0), (0.03, 0.98), (0.1, 0.95), (0.3, 0.9), (0.6, 0.8))
_BASELINES = {
    "naive": {"kind": "naive", "state": {}},
    "seasonal naive": {"kind": "seasonal-naive", "state": {}},
    "theta": {"kind": "theta", "state": _SMOOTHING | {"trends": _TRENDS[:1]}},
    "damped trend": {"kind": "damped-trend", "state": _SMOOTHING | {"trends": _TRENDS}},
}


def upgrade(tree: dict[str, Any]) -> dict[str, Any]:
    """Return the tree of format 2."""
    uncleaned = {"closures": {"occasions": [], "flags": []}, "events": {}, "lent": []}
    series = len(tree["preparations"]["periods"])
    return tree | {
        "settings": tree["settings"] | {"static_covariates": [], "holidays": None, "bounds": None, "effort": 1.0},
        "layout": {"labels": [], "tidy": False},
        "preparations": tree["preparations"] | {key: [value] * series for key, value in uncleaned.items()},
        "pool": _POOL,
        "members": [{"name": name, **_member(tree, number)} for number, name in enumerate(tree["members"])],
        "tolerances": np.full(len(tree["members"]), np.inf),
        "calibration": tree["calibration"] | {"skew": 0.0, "median": 0.0, "compound": 20.0},
        "mixture": {"shares": {}, "stretches": {}},
        "evidence": tree["evidence"] | {"shocks": []},
    }


def _member(tree: Mapping[str, Any], number: int) -> Mapping[str, Any]:
    """A name with no ensemble is a baseline, or else networks that were dropped or had nothing to learn from.

    Those have no weight, unless there is no other member to give it to.
    """
    name = tree["members"][number]
    if name in tree["ensembles"]:
        return {"kind": "ensemble", "state": _ensemble(tree["ensembles"][name])}
    if name in _BASELINES:
        return _BASELINES[name]
    others_fitted = any(other in tree["ensembles"] or other in _BASELINES for other in tree["members"])
    return {"kind": name if others_fitted and tree["weights"][:, number].any() else None}


def _ensemble(saved: Mapping[str, Any]) -> dict[str, Any]:
    view = saved["view"]
    network = {"config": saved["config"], "class": saved["kind"], "weights": saved["state"], "frozen": saved["frozen"]}
    return {
        "network": network,
        "vectors": saved["vectors"],
        "features": _FEATURES | view | {"kind": _FEATURE_KINDS[view["kind"]], "block": view["reach"]},
        "stretch": saved["stretch"],
        "owners": saved["owners"],
    }
