"""The (1+λ) evolution strategy with Rechenberg's 1/5 success rule."""

import torch
from torch import Tensor

from tsnets._checks import between, positive
from tsnets.trainers.algorithms.base import Algorithm, Tensors
from tsnets.trainers.algorithms.operators.randomness import Draws, fused, worth_fusing
from tsnets.trainers.algorithms.space import Bounds, PerParameter


class OneFifthES(Algorithm):
    """Gaussian mutants of the best vector so far. The step grows if over a fifth succeed, and shrinks if fewer do.

    Args:
        population: Mutants λ in each run.
        shrink: The factor by which the step σ shrinks; it grows by the inverse.
        max_step: The limit on σ. With a spread for each parameter, it is a multiple of that.
        spread: Half the width of the first population, and the first σ: one number, or one for each parameter.
        bounds: The lowest and highest values, `(low, high)`: each a number, one for each parameter, or `None`.
    """

    _takes_float64 = True

    def __init__(
        self,
        population: int = 32,
        *,
        shrink: float = 0.85,
        max_step: float = 10.0,
        spread: PerParameter = 1.0,
        bounds: Bounds | None = None,
    ) -> None:
        super().__init__(population, spread=spread, least=1, bounds=bounds)
        self.shrink = between("shrink", positive("shrink", shrink), 0, 1)
        self.max_step = between("max_step", max_step, self._space.step)

    def _begin(self, vectors: Tensor, losses: Tensor, random: Draws) -> Tensors:
        return {"step": torch.full_like(vectors[:, 0, 0], self._space.step)}

    def _propose(self, state: Tensors, random: Draws) -> Tensors:
        return {"vectors": self._mutants(state["best"], state["best"].shape[1], state["step"], random)}

    def _update(self, state: Tensors, proposal: Tensors, losses: Tensor) -> Tensors:
        return {"step": self._adapt(state["step"], succeeded(losses, state["best_loss"]).sum(1), self.population)}

    def _mutants(self, parent: Tensor, columns: int, step: Tensor, random: Draws) -> Tensor:
        """Return mutants of the first `columns` of each run's parent. Any others are left for the caller to fill."""
        mutants = self._spares.empty(parent, len(parent), self.population, parent.shape[1])
        weights, steps = parent[:, :columns], self._space.scaled(step.unsqueeze(1).expand(-1, columns))
        if worth_fusing(mutants):
            fused().perturb(weights, steps, random, mutants[..., :columns])
        else:
            noise = random.normal(self.population, columns).mul_(steps.unsqueeze(1))
            torch.add(noise, weights.unsqueeze(1), out=mutants[..., :columns])
        return mutants

    def _adapt(self, step: Tensor, successes: Tensor, trials: Tensor | int) -> Tensor:
        """The 1/5 rule. With exactly a fifth, or with no trials, the step stays."""
        surplus = 5 * successes - trials
        step = torch.where(surplus > 0, step / self.shrink, torch.where(surplus < 0, step * self.shrink, step))
        return step.clamp(self._space.step * torch.finfo(step.dtype).eps, self.max_step)


def succeeded(losses: Tensor, parent_loss: Tensor) -> Tensor:
    """Mark the mutants no worse than their parent. A tie counts, so that σ grows on a plateau, unless at infinity."""
    return losses - parent_loss.unsqueeze(1) <= 0
