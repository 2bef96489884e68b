"""The members that a fit considers."""

from collections.abc import Mapping, Sequence
from typing import Any

from torch import nn

from tsnets.forecast.members.autoregression import Autoregression
from tsnets.forecast.members.base import Member, Plan, unpack_member
from tsnets.forecast.members.evolved import EvolvedNetworks
from tsnets.forecast.members.naive import Naive, SeasonalNaive
from tsnets.forecast.members.networks.named import Advisers, NamedNetworks
from tsnets.forecast.members.networks.quantile import QuantileNetworks
from tsnets.forecast.members.networks.window import WindowNetworks
from tsnets.forecast.members.outside import Outside, outside_plans
from tsnets.forecast.members.pretrained import Pretrained
from tsnets.forecast.members.state_space.member import StateSpaceNetworks
from tsnets.forecast.members.study import Study
from tsnets.forecast.settings import Settings

PLANS: list[type[Plan]] = [
    Pretrained,
    QuantileNetworks,
    WindowNetworks,
    StateSpaceNetworks,
    EvolvedNetworks,
    NamedNetworks,
    Autoregression,
    Naive,
    SeasonalNaive,
]


def plan(study: Study, settings: Settings) -> list[Plan]:
    """Return those of `PLANS` that suit the panel and the settings. Of two with one name, the first is kept."""
    plans: dict[str, Plan] = {}
    for kind in [StateSpaceNetworks] if settings.lags == 0 else PLANS:
        if (found := kind.of(study, settings.usual)) is not None:
            plans.setdefault(found.name, found)
    if settings.decides and (found := Advisers.of(study, settings)):
        plans[found.name] = found
    return [*plans.values(), *outside_plans(settings, list(plans.values()))]


def unpack_members(
    saved: Sequence[Mapping[str, Any]], settings: Settings, module: nn.Module | None
) -> dict[str, Member]:
    """The members of a file, by name. Those from outside get their code from the settings."""
    members: dict[str, Member] = {}
    for each in saved:
        if each["kind"] == Outside.kind:
            members[each["name"]] = Outside.given_again(each["state"], settings.extra_members[each["state"]["place"]])
        else:
            members[each["name"]] = unpack_member(each, module)
    return members
