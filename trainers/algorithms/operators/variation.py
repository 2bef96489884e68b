"""NSGA-II's crossover and mutation of real genes, on `[runs, count, size]`."""

from typing import NamedTuple

import torch
from torch import Tensor

from tsnets.trainers.algorithms.operators.randomness import Draws


class Variation(NamedTuple):
    """The settings of the two operators. Each power is 1 / (η + 1), for the operator's distribution index η."""

    crossover_power: float
    mutation_power: float
    mutation_chance: float  # for each gene

    def crossed(self, first: Tensor, second: Tensor, random: Draws) -> Tensor:
        """Simulated binary crossover: a gene lands β times as far from its parents' middle as they are.

        Half of the genes stay as in `first`, and a quarter land on each parent's side.
        """
        spread, side = (random.uniform(*first.shape[1:], low=-1) for _ in range(2))
        beta = spread.abs() ** (spread.sign() * self.crossover_power)  # as often above 1 as below
        share = torch.where(side >= 0.5, 0.5 - 0.5 * beta, torch.where(side >= 0, 0.5 + 0.5 * beta, 0))
        return first + (second - first) * share

    def mutated(self, children: Tensor, widths: Tensor, random: Draws) -> Tensor:
        """Polynomial mutation: a gene moves by up to its width, but mostly by far less."""
        change = random.uniform(*children.shape[1:], low=-1)
        draws = (change.abs() / self.mutation_chance).clamp_(max=1)  # even from 0 to 1 where a gene mutates
        return children + (1 - draws**self.mutation_power).copysign(change) * widths
