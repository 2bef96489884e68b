"""The model in a file of format 2."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from torch import nn

from tsnets._arrays import Array
from tsnets.datasets.panel import Series
from tsnets.datasets.transforms import Transform
from tsnets.forecast.account.shocks import ShockRule
from tsnets.forecast.account.summary import Findings
from tsnets.forecast.inputs.frames import Request
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.layout import Layout
from tsnets.forecast.model.evidence import Evidence
from tsnets.forecast.settings import Settings
from tsnets.forecast.storage.format_2 import baselines, closed_loops, ensembles  # noqa: F401 (they register kinds)
from tsnets.forecast.storage.format_2.cleaning import Closures, Preparation
from tsnets.forecast.storage.format_2.combination import Combination
from tsnets.forecast.storage.format_2.intervals import Calibration, Mixture
from tsnets.forecast.storage.format_2.lending import SharedSeason
from tsnets.forecast.storage.format_2.members import FittedMembers, unpack_member
from tsnets.forecast.storage.format_2.pool import Pool
from tsnets.forecast.storage.format_2.renaming import with_todays_names
from tsnets.forecast.storage.format_2.windowing import Windowing
from tsnets.forecast.storage.format_2.zeros import launch

_PREPARATION = ("centre", "scale", "change", "step", "covariate_centre", "covariate_scale", "effect")
_WINDOWING = (
    *("width", "change_memory", "least_change", "volatility_range"),
    *("season_values", "season_cycles", "season_decays", "season_caution", "least_cycles"),
)
_SHOCK_RULE = ("deviations", "restlessness", "recent", "rarity", "jumps", "jump_share", "brief", "longest")
_POOL = ("region", "static_centre", "static_scale")
_CLOSURES = ("occasions", "flags")
_CALIBRATION = ("growth", "factors", "scores", "evidence", "skew", "median", "compound")
_MIXTURE = ("shares", "stretches")


class EarlierModel:
    """Answers for a fit that an earlier release made. It is saved again as it was read.

    Args:
        tree: The contents of its file, as format 2 has them.
        layout, panel: How the fitted series are read, and those series.
        module: The user's own network, if one was given to `load`.
    """

    version = 2

    def __init__(self, tree: dict[str, Any], layout: Layout, panel: Sequence[Series], module: nn.Module | None) -> None:
        self._tree, self.evidence = tree, Evidence.from_state(tree["evidence"])
        preparations, panel = _unpack_preparations(tree["preparations"]), panel[: len(tree["weights"]) - 1]
        if region := tree["pool"]["region"]:
            histories = (layout.history(series.trimmed()) for series in panel)
            preparations = [with_todays_names(*each, region) for each in zip(preparations, histories, strict=True)]
        self._combination = Combination(
            names=[series.name for series in panel],
            preparations=preparations,
            pool=_unpack_pool(tree["pool"]),
            members=FittedMembers({saved["name"]: unpack_member(saved, module) for saved in tree["members"]}),
            weights=tree["weights"],
            tolerances=tree["tolerances"],
            calibration=Calibration(**_unpack(tree["calibration"], _CALIBRATION)),
            mixture=Mixture(**_unpack(tree["mixture"], _MIXTURE)),
        )

    @property
    def weights(self) -> dict[str, float]:
        """Each member's mean weight."""
        return dict(zip(self._combination.members.by_name, self._combination.weights[:-1].mean(0), strict=True))

    @property
    def networks(self) -> dict[str, list[nn.Module]]:
        return {name: member.networks for name, member in self._combination.members.present.items()}

    def forecast(self, histories: Sequence[History], settings: Settings, request: Request) -> dict[str, Array]:
        usual = self._combination.pool.static_centre  # stands in for a label that the fit never saw
        histories = [replace(each, static=np.where(np.isnan(each.static), usual, each.static)) for each in histories]
        if self._tree["layout"]["tidy"]:
            histories = [history.since(launch(history.y)) for history in histories]
        return request.columns(*self._combination.forecast(histories, settings, request.probabilities))

    def findings(self) -> Findings:
        """What the preparation of the series found, the commonest first."""
        fitted = self._combination
        events = Counter(name for each in fitted.preparations for name in each.events)
        closures = Counter(name for each in fitted.preparations for name in each.closures.occasions)
        lists = {
            "special days": [name for name, _ in events.most_common()],
            "always zero on": [name for name, _ in closures.most_common()],
            "too short to show a season, and given the panel's": [
                str(name) for name, each in zip(fitted.names, fitted.preparations, strict=True) if len(each.lent)
            ],
            "dropped, as the covariate did not help": list(fitted.pool.dropped),
        }
        seasons = [max(each.periods, default=1) for each in fitted.preparations]
        transforms = [each.transform.name for each in fitted.preparations]
        return Findings(seasons, transforms, self._tree["evidence"]["shocks"], lists)

    def state(self) -> dict[str, Any]:
        return self._tree


def _unpack(saved: Mapping[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    return {key: saved[key] for key in keys}


def _unpack_pool(saved: Mapping[str, Any]) -> Pool:
    seasons = {
        (tuple(suggested), labels and tuple(labels)): [SharedSeason(*each) for each in found]
        for suggested, labels, found in saved["seasons"]
    }
    return Pool(
        windowing=Windowing(**_unpack(saved["windowing"], _WINDOWING)),
        shock_rule=saved["shock_rule"] and ShockRule(**_unpack(saved["shock_rule"], _SHOCK_RULE)),
        periods={tuple(suggested): tuple(found) for suggested, found in saved["periods"]},
        seasons=seasons,
        dropped=tuple(saved["dropped"]),
        **_unpack(saved, _POOL),
    )


def _unpack_preparations(saved: Mapping[str, Any]) -> list[Preparation]:
    return [
        Preparation(
            periods=tuple(periods),
            transform=Transform.from_dict(saved["transforms"][row]),
            closures=Closures(**_unpack(saved["closures"][row], _CLOSURES)),
            events=saved["events"][row],
            lent=[np.array(pattern) for pattern in saved["lent"][row]],
            **{name: saved[name][row] for name in _PREPARATION},
        )
        for row, periods in enumerate(saved["periods"])
    ]
