"""How much is spent on a fit, given the data and what the user asked for."""

import math
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from tsnets.forecast.settings import Settings
from tsnets.trainers.hybrid.blueprints import blueprint_of

_LAGS, _WARMUP, _VALUES_FOR_A_LAG = 40, 40, 8
_INPUT_LAGS, _MOST_INPUTS = 4, 12  # of each covariate that is known in advance, and of all together
_SEARCHED_UNITS, _UNITS, _WIDEST = 128, 224, 448
_VALUES_FOR_A_UNIT, _FEWEST_UNITS = 2, 16
_GENERATIONS, _NETWORKS = 15, 5
_MOST_WEIGHTS = 50_000_000


@dataclass(frozen=True)
class Sizes:
    """Genes are evolved on `searched` units, and bred into `networks` of `hidden`, or of `widest` if that pays."""

    lags: int
    input_lags: int
    warmup: int
    searched: tuple[int, ...]
    hidden: tuple[int, ...]
    widest: tuple[int, ...]
    generations: int
    networks: int


def sizes_for(lengths: Tensor, past: int, known: int, module: Any, settings: Settings) -> Sizes:
    """The sizes for series of these lengths, with `past` and `known` covariates. `module` is the user's, if any."""
    room = max(2, int(lengths.median()) // _VALUES_FOR_A_LAG)
    lags, input_lags = settings.lags or min(_LAGS, room), min(_INPUT_LAGS, max(1, _MOST_INPUTS // max(known, 1)))
    units = max(_FEWEST_UNITS, int(lengths.sum()) // _VALUES_FOR_A_UNIT)
    hidden: tuple[int, ...] = (min(_UNITS, units),)
    widest: tuple[int, ...] = (min(_WIDEST, units),)
    if module is not None:
        blueprint, input_lags = blueprint_of(module, known), 1
        if blueprint.variables != 1 + past:
            raise ValueError(
                f"the hybrid trainer needs a model with {1 + past} outputs, one for the series and one for each past "
                f"covariate, not {blueprint.variables}"
            )
        lags, hidden, widest = blueprint.lags, tuple(blueprint.hidden), tuple(blueprint.hidden)
    elif settings.hidden and not settings.automatic:
        hidden = widest = tuple(settings.hidden)

    generations = math.ceil(_GENERATIONS * settings.effort)
    if settings.steps:  # Unless this trainer was asked for, they may be meant as hundreds of gradient updates.
        generations = settings.steps if settings.trainer == "hybrid" else min(settings.steps, generations)
    networks = settings.members or max(1, round(_NETWORKS * math.sqrt(settings.effort)))
    if networks * sum(layer * (layer + lags) for layer in hidden) > _MOST_WEIGHTS:
        raise ValueError(
            f"{networks:,} networks with hidden={list(hidden)} exceed the limit of {_MOST_WEIGHTS:,} weights in an "
            "ensemble: use fewer members or hidden units"
        )
    searched = hidden if module is not None else tuple(min(layer, _SEARCHED_UNITS) for layer in hidden)
    return Sizes(lags, input_lags, min(_WARMUP, room), searched, hidden, widest, generations, networks)
