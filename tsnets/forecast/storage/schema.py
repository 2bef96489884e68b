"""What a forecaster's file holds.

Every key is spelt out here or in a `state` method, so that renaming a field in the code cannot change a file. The file
holds every weight and tuned number of its members. To change what is written, raise `Fitted.version`, and turn the tree
of the version before into the new one in `load`.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from torch import nn

from tsnets.datasets.panel import Series
from tsnets.datasets.transforms import Transform, make_transform
from tsnets.forecast.inputs.categories import Categories
from tsnets.forecast.inputs.layout import Layout
from tsnets.forecast.members import defaults  # noqa: F401 (importing a member is what registers its kind)
from tsnets.forecast.members.chronos import OnDisk
from tsnets.forecast.members.networks.windows import pack_transform
from tsnets.forecast.model.fitted import Fitted
from tsnets.forecast.settings import Settings, Unsaved, describe
from tsnets.forecast.storage import archive
from tsnets.forecast.storage.series import pack_name, pack_panel, unpack_name, unpack_panel

if TYPE_CHECKING:
    from tsnets.forecast.storage.format_2.reading import EarlierModel

_SETTINGS = (
    *("horizon", "model", "trainer", "seed", "season", "lags", "hidden", "transform", "strategy", "pooling", "loss"),
    *("quantile", "baselines", "members", "steps", "past_covariates", "future_covariates", "time_budget", "backend"),
    *("static_covariates", "holidays", "bounds", "effort"),
)
_CODE = ("model", "trainer", "loss")  # the settings that may be objects, of which only a name is kept


class Fit(NamedTuple):
    """How the data were read, what was fitted to them, and the series themselves."""

    layout: Layout
    model: "Fitted | EarlierModel"
    panel: list[Series]

    @property
    def slots(self) -> dict[int, int]:
        """For each place in the panel that has a fitted series, its row in the model's tables."""
        if not isinstance(self.model, Fitted):
            return {place: place for place in range(len(self.model.evidence.errors))}
        rows = self.model.slots
        return {place: rows[series.name] for place, series in enumerate(self.panel) if series.name in rows}

    @property
    def is_share(self) -> bool:
        """Whether the panel lacks some of the fitted series, which other ranks kept."""
        return len(self.slots) < len(self.model.evidence.errors)


def save(path: str | os.PathLike[str], fit: Fit) -> None:
    layout, model, panel = fit
    tree = model.state() | {
        "settings": _pack_settings(layout.settings),
        "layout": {"labels": list(layout.categories.labels.items()), "tidy": layout.tidy},
        "panel": pack_panel(panel),
    }
    if fit.is_share and isinstance(model, Fitted):
        tree["fitted_names"] = [pack_name(name) for name in model.names]
    archive.write(path, tree, model.version)


def load(path: str | os.PathLike[str], device: str, module: nn.Module | None, extra_members: Sequence[Any]) -> Fit:
    tree, version = archive.read(path, Fitted.version)
    try:
        if version < Fitted.version:
            from tsnets.forecast.storage.format_2 import reading, version_1

            tree = version_1.upgrade(tree) if version == 1 else tree
        settings, panel = _unpack_settings(tree["settings"], device, module), unpack_panel(tree["panel"])
        given = replace(settings, extra_members=extra_members).extra_members
        settings = replace(settings, extra_members=_extra_members(tree["settings"].get("extra_members", ()), given))
        layout = Layout(settings, Categories(dict(tree["layout"]["labels"])), tree["layout"]["tidy"])
        names = [unpack_name(name) for name in tree.get("fitted_names", ())] or [series.name for series in panel]
        if version < Fitted.version:
            return Fit(layout, reading.EarlierModel(tree, layout, panel, module), panel)
        return Fit(layout.among(panel), Fitted.from_state(tree, names, settings, module), panel)
    except (KeyError, IndexError, TypeError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from error


def _pack_settings(settings: Settings) -> dict[str, Any]:
    saved = {name: getattr(settings, name) for name in _SETTINGS}
    saved["signs"], saved["multivariate"] = list(settings.signs.items()), bool(settings.multivariate)
    saved["extra_members"] = [
        {"name": describe(each), "is_chronos": isinstance(each, str)} for each in settings.extra_members
    ]
    if not isinstance(settings.transform, str):
        saved["transform"] = pack_transform(make_transform(settings.transform))
    return saved | {name: {"unsaved": describe(saved[name])} for name in _CODE if not isinstance(saved[name], str)}


def _unpack_settings(tree: Mapping[str, Any], device: str, module: nn.Module | None) -> Settings:
    saved = {name: tree[name] for name in _SETTINGS}
    saved |= {name: Unsaved(saved[name]["unsaved"]) for name in _CODE if isinstance(saved[name], dict)}
    if isinstance(saved["transform"], dict):
        saved["transform"] = Transform.from_dict(saved["transform"])
    settings = Settings(
        **saved, device=device, signs=dict(tree.get("signs", ())), multivariate=tree.get("multivariate", False)
    )
    return replace(settings, model=module) if module is not None and isinstance(settings.model, Unsaved) else settings


def _extra_members(saved: Sequence[Mapping[str, Any]], given: Sequence[Any]) -> list[Any]:
    """Those given take the saved ones' places in order: of all, of only the Chronos models, or of only the others."""
    members: list[Any] = [OnDisk(each["name"]) if each["is_chronos"] else Unsaved(each["name"]) for each in saved]
    kinds = {isinstance(each, str) for each in given}
    places = [place for place, each in enumerate(saved) if len(given) == len(saved) or each["is_chronos"] in kinds]
    if len(places) != len(given):
        names = ", ".join(each["name"] for each in saved) or "none"
        raise ValueError(f"{len(given)} extra members were given, and those of the forecaster are: {names}")
    for place, each in zip(places, given, strict=True):
        members[place] = each
    return members
