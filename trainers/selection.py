"""Choosing individuals from populations shaped `[runs, population, ...]`, separately in each run."""

import math
from functools import lru_cache
from itertools import accumulate

import torch
from torch import Tensor

from tsnets.trainers.randomness import Draws


def pick(values: Tensor, index: Tensor) -> Tensor:
    """Return `values[run, index[run]]`: `[runs, n, *rest]` and `[runs, *shape]` -> `[runs, *shape, *rest]`."""
    runs, count, *rest = values.shape
    if runs > 1:
        starts = torch.arange(0, runs * count, count, device=index.device)
        index = index + starts.view(runs, *[1] * (index.ndim - 1))
    # Copying whole rows is several times as fast as `gather`.
    return values.flatten(0, 1).index_select(0, index.flatten()).view(*index.shape, *rest)


def fittest(losses: Tensor, count: int) -> Tensor:
    """Return the indices `[runs, count]` of the lowest losses, best first; of equals, the earlier comes first."""
    return losses.argsort(dim=1, stable=True)[:, :count]


def tournament(losses: Tensor, count: int, random: Draws, *, size: int = 2, probability: float = 1.0) -> Tensor:
    """Return the indices `[runs, count]` of the winners of `count` tournaments among `size` different individuals.

    The best entrant wins with `probability`, and otherwise any of the others with equal chance, as in Hulthén's GA.
    The winner's rank is drawn straight from its distribution, so the cost does not grow with `size`.
    """
    population = losses.shape[1]
    bounds = _rank_bounds(population, min(size, population), probability, losses.device)
    return fittest(losses, population).gather(1, torch.bucketize(random.uniform(count), bounds))


@lru_cache(maxsize=32)
def _rank_bounds(population: int, size: int, probability: float, device: torch.device) -> Tensor:
    """Return the chance that the winner's rank is at most 0, 1, ... `population - 2`."""
    draws = math.comb(population, size)
    chances = [0.0] * population
    for place in range(size if probability < 1 else 1):
        wins = (1 - probability) / (size - 1) if place else (probability if size > 1 else 1)
        for rank in range(place, population):
            # The share of draws with this individual, `place` better ones, and the rest worse.
            ways = math.comb(rank, place) * math.comb(population - 1 - rank, size - 1 - place)
            chances[rank] += wins * (ways / draws)
    return torch.tensor(list(accumulate(chances[:-1])), dtype=torch.float32, device=device)


def distinct_others(losses: Tensor, count: int, random: Draws) -> Tensor:
    """Return indices `[runs, count, population]`: for each individual, `count` others, all different."""
    population = losses.shape[1]
    # The k-th partner is drawn as a position among those not yet taken, then stepped past each earlier choice.
    chosen = [torch.arange(population, device=losses.device)]
    chosen += [random.integers(population, below=population - taken) for taken in range(1, count + 1)]
    for earlier in reversed(range(count)):
        for later in chosen[earlier + 1 :]:
            later += later >= chosen[earlier]
    return torch.stack(chosen[1:], dim=1)
