"""One pass over past origins of the panel, from which every member takes what it will learn from."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from tsnets.forecast.budget import Budget
from tsnets.forecast.inputs.origins import Origins, spread_out
from tsnets.forecast.members.base import Lessons, Plan
from tsnets.forecast.members.study import Study
from tsnets.forecast.settings import Settings

_FIRST_ORIGIN = 4
_SPREAD = 8  # A series' origins come from its last values: at least this many for each origin, or a horizon.


@torch.no_grad()
def gather_lessons(
    plans: Sequence[Plan], study: Study, settings: Settings, budget: Budget, effort: float
) -> list[Lessons]:
    """The lessons of each plan. The ranks each read their share of the origins, and all get the whole.

    `effort` is a factor on the time that may be spent on reading.
    """
    wanted = min(max((plan.origins for plan in plans), default=0), study.affordable_origins(settings, effort))
    stride = min((plan.stride for plan in plans if plan.origins), default=1)
    origins, horizon = past_origins(study.panel.lengths, wanted, stride, settings.horizon), settings.horizon
    horizon = max([horizon, *(plan.reach for plan in plans)])
    numbers, progress = np.arange(len(origins.series)), origins.position / study.panel.lengths[origins.series]
    chosen = [_thinned(numbers, plan.origins) for plan in plans]

    own, done = study.panel.histories.own_tasks(origins.series), 0
    kept: list[list[tuple[np.ndarray, list[Tensor]]]] = [[] for _ in plans]
    for rows, reading in study.readings(origins.take(own), horizon):
        budget.report(done / len(own), "gathering examples")
        truth, done = study.panel.around(origins.take(own[rows]), 0, horizon).to(reading.history), done + len(rows)
        for plan, is_chosen, parts in zip(plans, chosen, kept, strict=True):
            if (taken := is_chosen[own[rows]]).any():
                parts.append((own[rows][taken], [part.cpu()[taken] for part in plan.lessons(reading, truth)]))
    return [_in_order(study.panel.ranks.chained(parts), origins.series, progress) for parts in kept]


def past_origins(lengths: np.ndarray, total: int, stride: int, horizon: int) -> Origins:
    """About `total` origins: all there are if there is room, and otherwise a spread of each series' later ones."""
    first = np.minimum(_FIRST_ORIGIN, lengths // 2).clip(1)
    supply = -(-(lengths - first) // stride)
    each = fair_share(supply, total) if total else 0
    first = np.maximum(first, lengths - each * max(_SPREAD, horizon, stride))
    origins = spread_out(first, lengths, np.minimum(supply, each), staggered=True)
    return origins.take(_thinned(np.arange(len(origins.series)), total))


def fair_share(supply: np.ndarray, total: int) -> int:
    """The largest number that can be taken from each series, where it has as many, within `total`."""
    ordered = np.sort(supply.clip(0))
    taken_by_shorter = ordered.cumsum() - ordered
    shares = (total - taken_by_shorter) // np.arange(len(ordered), 0, -1)
    binding = shares[shares < ordered]
    return max(1, int(binding[0] if len(binding) else ordered[-1]))


def _thinned(numbers: np.ndarray, most: int) -> np.ndarray:
    """Mark at most `most` of the numbers, evenly."""
    return (numbers + 1) * most // max(len(numbers), most, 1) > numbers * most // max(len(numbers), most, 1)


def _in_order(parts: list[tuple[np.ndarray, list[Tensor]]], series: np.ndarray, progress: np.ndarray) -> Lessons:
    numbers = np.concatenate([np.empty(0, int), *(each for each, _ in parts)])
    order = numbers.argsort()
    columns = [torch.cat(column)[order] for column in zip(*(tensors for _, tensors in parts), strict=True)]
    parts.clear()
    return Lessons(columns, series[numbers[order]], progress[numbers[order]])
