"""Choosing individuals from populations shaped `[runs, population, ...]`, separately in each run."""

import math
from functools import lru_cache
from itertools import accumulate

import torch
from torch import Tensor

from tsnets.trainers.algorithms.operators.randomness import Draws, can_fuse, fused, worth_fusing

_ROUNDING = 100
"""Units in the last place by which one vector's loss may differ between batches of different shapes."""


def pick(values: Tensor, index: Tensor) -> Tensor:
    """Return `values[run, index[run]]`: `[runs, n, *rest]` and `[runs, *shape]` -> `[runs, *shape, *rest]`."""
    runs, count, *rest = values.shape
    if runs > 1:
        starts = torch.arange(0, runs * count, count, device=index.device)
        index = index + starts.view(runs, *[1] * (index.ndim - 1))
    # Copying whole rows is several times as fast as `gather`.
    return values.flatten(0, 1).index_select(0, index.flatten()).view((*index.shape, *rest))


def pick_either(first: Tensor, second: Tensor, index: Tensor) -> Tensor:
    """Return `pick` of two populations `[runs, n, size]` laid end to end."""
    if worth_fusing(first):
        return fused().pick_either(first, second, index)
    return pick(torch.cat([first, second], dim=1), index)


def ranked(losses: Tensor) -> Tensor:
    """Return losses in which whatever is not finite ranks last."""
    return losses.nan_to_num(nan=math.inf, posinf=math.inf, neginf=math.inf)


def renewed(old: Tensor, new: Tensor) -> Tensor:
    """Return the `new` losses, but the `old` ones where the two differ only by rounding."""
    eps = max(torch.finfo(old.dtype).eps, torch.finfo(new.dtype).eps)
    tolerance = min(_ROUNDING * eps, math.sqrt(eps) / 10)  # Half precision has no hundred units to spare.
    return torch.where((new - old).abs() < tolerance * old.abs(), old, new)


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
    enters = leads = size / population  # The chances that a rank is among the entrants, and is the best of them.
    chances = []
    for worse in range(population - 1, 0, -1):
        chances.append(probability * leads + (1 - probability) * (enters - leads) / (size - 1) if size > 1 else enters)
        leads *= max(worse + 1 - size, 0) / worse
    return torch.tensor(list(accumulate(chances)), dtype=torch.float32, device=device)


def keep_best(vectors: Tensor, losses: Tensor, held: Tensor, held_losses: Tensor) -> tuple[Tensor, Tensor]:
    """Return `held` `[..., size]` and its losses, with each vector replaced by its best rival if that is better.

    `vectors` are the rivals: one for each, `[..., size]`, or several, `[..., rivals, size]`. No loss may be NaN.
    """
    given = vectors, losses, held, held_losses
    places, size = held_losses.numel(), held.shape[-1]
    rivals = losses.numel() // places
    fits = held.numel() == places * size and vectors.numel() == places * rivals * size
    if fits and all(can_fuse(part) and part.is_contiguous() for part in given):
        return fused().keep_best(*given)
    if vectors.ndim > held.ndim:
        losses, index = losses.min(dim=-1)
        vectors = vectors.take_along_dim(index[..., None, None], dim=-2).squeeze(-2)
    return keep_better(vectors, losses, held, held_losses)


def keep_better(vectors: Tensor, losses: Tensor, held: Tensor, held_losses: Tensor) -> tuple[Tensor, Tensor]:
    """`keep_best` for one rival each, in plain torch, so that training by gradients need not load the kernels."""
    return torch.where((losses < held_losses).unsqueeze(-1), vectors, held), torch.minimum(losses, held_losses)
