"""Differential evolution. Equation numbers are those of Pavlidis and Vrahatis, "Time Series Forecasting Using
Computational Intelligence Methods".
"""

import torch
from torch import Tensor

from tsnets._checks import between, one_of, positive
from tsnets.trainers.algorithms.base import Algorithm, Tensors
from tsnets.trainers.algorithms.operators.differences import STRATEGIES, base_and_difference
from tsnets.trainers.algorithms.operators.randomness import Draws, can_fuse, fused
from tsnets.trainers.algorithms.operators.selection import keep_best, pick
from tsnets.trainers.algorithms.space import Bounds, PerParameter


class DifferentialEvolution(Algorithm):
    """Moves each individual by differences between others, and keeps the move if it lowers the loss.

    Args:
        population: Individuals in each run.
        strategy: "best/1", "rand/1", "current-to-best/1", "best/2", "rand/2" or "trigonometric".
        mutation: The factor μ on a difference.
        crossover: The chance ρ that a component of the trial comes from the mutant.
        trigonometric: The chance τ that the "trigonometric" strategy uses Eq. 6 and not Eq. 2.
        spread: Half the width of the first population: one number, or one for each parameter.
        bounds: The lowest and highest values, `(low, high)`: each a number, one for each parameter, or `None`.
    """

    _takes_float64 = True

    def __init__(
        self,
        population: int = 30,
        *,
        strategy: str = "best/1",
        mutation: float = 0.5,
        crossover: float = 0.7,
        trigonometric: float = 0.1,
        spread: PerParameter = 1.0,
        bounds: Bounds | None = None,
    ) -> None:
        self.strategy = one_of("strategy", strategy, STRATEGIES)
        super().__init__(population, spread=spread, least=STRATEGIES[strategy] + 1, bounds=bounds)
        self.mutation = positive("mutation", mutation)
        self.crossover = between("crossover", positive("crossover", crossover), 0, 1)
        self.trigonometric = between("trigonometric", trigonometric, 0, 1)

    def _begin(self, vectors: Tensor, losses: Tensor, random: Draws) -> Tensors:
        return {"vectors": vectors, "losses": losses}

    def _propose(self, state: Tensors, random: Draws) -> Tensors:
        current = state["vectors"]
        partners = random.others(STRATEGIES[self.strategy], self.population)
        if self.strategy != "trigonometric" and can_fuse(current):
            settings = self.strategy, self.mutation, self.crossover
            return {"vectors": fused().cross_differences(current, state["best"], partners, *settings, random)}
        mutants = self._mutate(state, partners, random)
        return {"vectors": current.lerp(mutants, random.flags(*current.shape[1:], probability=self.crossover))}

    def _mutate(self, state: Tensors, partners: Tensor, random: Draws) -> Tensor:
        w = pick(state["vectors"], partners).unbind(1)
        base, difference = base_and_difference(self.strategy, state["vectors"], state["best"].unsqueeze(1), w)
        mutants = base.add(difference, alpha=self.mutation)
        if self.strategy != "trigonometric":
            return mutants
        chosen = random.flags(self.population, 1, probability=self.trigonometric)
        return mutants.lerp(_trigonometric(w, pick(state["losses"], partners)), chosen)

    def _confine(self, proposal: Tensors) -> Tensors:
        """Clipping could put all the individuals on one wall, and leave no difference to move them off it."""
        return proposal | {"vectors": self._space.reflected(proposal["vectors"])}

    def _update(self, state: Tensors, proposal: Tensors, losses: Tensor) -> Tensors:
        vectors, losses = keep_best(proposal["vectors"], losses, state["vectors"], state["losses"])
        return {"vectors": vectors, "losses": losses}


def _trigonometric(w: tuple[Tensor, ...], losses: Tensor) -> Tensor:
    """Eq. 6: the centre of three partners, shifted towards those with the lower `losses` `[runs, 3, population]`."""
    limits = torch.finfo(losses.dtype)
    sizes = losses.abs().clamp(limits.tiny, limits.max / 4).unsqueeze(3).unbind(1)  # Zero or infinite sums give NaN.
    total = sizes[0] + sizes[1] + sizes[2]
    p = [(size / total).to(w[0].dtype) for size in sizes]
    shift = (p[1] - p[0]) * (w[0] - w[1]) + (p[2] - p[1]) * (w[1] - w[2]) + (p[0] - p[2]) * (w[2] - w[0])
    return (w[0] + w[1] + w[2]) / 3 + shift
