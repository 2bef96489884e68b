"""Ranking by several objectives. Losses are `[runs, count, objectives]`, and are finite or plus infinity.

A set of points is a row of bits, as in Moreno, Rodriguez, Nebro and Lozano, "Merge Nondominated Sorting Algorithm for
Many-Objective Optimization". Those that dominate a point are then an intersection of one set for each objective.
"""

import math
from functools import lru_cache, reduce

import torch
from torch import Tensor

from tsnets.trainers.algorithms.operators.randomness import has_address

_BITS = 63  # in a word; the sign is left alone


def best_spread(losses: Tensor, count: int) -> Tensor:
    """Return the indices `[runs, count]` of the best: front by front, and within a front the least crowded first."""
    ranking = Ranking(losses)
    fronts = ranking.fronts(count)
    crowdedness = ranking.crowding_distances(fronts).add_(2).reciprocal_()  # from 0 to a half
    return (crowdedness + fronts).argsort(dim=1, stable=True)[:, :count]


def non_dominated(losses: Tensor) -> Tensor:
    """Return the indices of the first front of `[count, objectives]`, in the order of the first objective."""
    first = (Ranking(losses.unsqueeze(0)).fronts(1)[0] == 0) & losses.isfinite().all(1)
    return first.nonzero()[:, 0][losses[first, 0].argsort(stable=True)]


class Ranking:
    """The points of each run, sorted by each objective."""

    def __init__(self, losses: Tensor) -> None:
        self._values, self._order = losses.mT.contiguous().sort(dim=2, stable=True)  # [runs, objectives, count]
        self._alone, self._from_itself_on = _sets(losses.shape[1], losses.device)

    def fronts(self, enough: int) -> Tensor:
        """Return the front `[runs, count]` of each point: 0 if none dominates it, 1 if only those do, and so on.

        Of equal points the earlier dominates the later, so that copies cannot fill a front. Once each run has `enough`
        points in numbered fronts, the rest may share the next number.
        """
        dominators = self._dominators()
        left = dominators.amax(1).clamp_(max=1)
        fronts, spare = left.clone(), left.shape[1] - enough
        for _ in range(enough - 1):
            if has_address(left) and int(left.sum(1).max()) <= spare:  # A GPU would stall to look.
                break
            those_left = (left.unsqueeze(1) * self._alone).sum(2, keepdim=True)
            left = (dominators & those_left).amax(1).clamp_(max=1)
            fronts += left
        return fronts

    def crowding_distances(self, fronts: Tensor) -> Tensor:
        """Return the room `[runs, count]` between each point's neighbours in its front; it is infinite at the ends.

        Each objective's share is relative to its range in that front.
        """
        fronts, by_front = fronts.unsqueeze(1).expand_as(self._order).gather(2, self._order).sort(dim=2, stable=True)
        values = self._values.gather(2, by_front)
        gaps = values.diff().masked_fill_(fronts.diff().bool(), math.nan)
        ranges = torch.zeros_like(values).scatter_add_(2, fronts[..., 1:], gaps.nan_to_num(0, 0))
        gaps /= ranges.gather(2, fronts[..., 1:]).clamp_(min=torch.finfo(values.dtype).tiny)
        gaps = torch.nn.functional.pad(gaps, (1, 1), value=math.nan).nan_to_num_(math.inf, math.inf)
        room = gaps[..., 1:] + gaps[..., :-1]
        return torch.empty_like(room).scatter_(2, self._order.gather(2, by_front), room).sum(1)

    def _dominators(self) -> Tensor:
        """The set `[runs, words, count]` of the points that dominate each."""
        runs, objectives, count = self._order.shape
        shape = runs, objectives, len(self._alone), count
        levels = torch.nn.functional.pad(self._values[..., 1:] != self._values[..., :-1], (1, 0)).cumsum(2)
        levels = torch.empty_like(levels).scatter_(2, self._order, levels).unsqueeze(2).expand(shape)
        at_level = levels.new_zeros(shape).scatter_add_(3, levels, self._alone.expand(shape))
        equal = reduce(torch.bitwise_and, at_level.gather(3, levels).unbind(1))
        no_worse = reduce(torch.bitwise_and, at_level.cumsum(3).gather(3, levels).unbind(1))
        return no_worse - (equal & self._from_itself_on)


@lru_cache(maxsize=8)
def _sets(count: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """For each point, `[words, count]`: the set of itself alone, and that of itself and all later points."""
    points = torch.arange(count, device=device)
    words = torch.arange(-(-count // _BITS), device=device).unsqueeze(1)
    alone = (points // _BITS == words) * 2 ** (points % _BITS)
    return alone, alone.flip(1).cumsum(1).flip(1)
