"""The self-adaptive evolutionary algorithm. Equation numbers are those of Cai, Zhang, Venayagamoorthy and Wunsch, "Time
Series Prediction with Recurrent Neural Networks Using a Hybrid PSO-EA Algorithm".
"""

import math

import torch
from torch import Tensor

from tsnets._checks import positive
from tsnets.trainers.algorithms.base import Algorithm, Tensors
from tsnets.trainers.algorithms.operators.randomness import Draws, fused, worth_fusing
from tsnets.trainers.algorithms.operators.selection import fittest, pick_either
from tsnets.trainers.algorithms.space import Bounds, PerParameter


class SelfAdaptiveEA(Algorithm):
    """Each weight carries its own mutation step, which evolves with it.

    Every parent has one offspring, and the better half of parents and offspring together are the next parents. Only
    the offspring are scored, so the paper's 40 individuals are `population=20`.

    Args:
        population: Parents in each run.
        step: The largest first step, as a share of `spread`. The paper has 1.
        spread: Half the width of the first population: one number, or one for each parameter.
        bounds: The lowest and highest values, `(low, high)`: each a number, one for each parameter, or `None`.
    """

    _takes_float64 = True

    def __init__(
        self, population: int = 32, *, step: float = 0.1, spread: PerParameter = 0.5, bounds: Bounds | None = None
    ) -> None:
        super().__init__(population, spread=spread, bounds=bounds)
        self.step = positive("step", step)

    def _begin(self, vectors: Tensor, losses: Tensor, random: Draws) -> Tensors:
        steps = self._space.scaled(random.uniform(*vectors.shape[1:], high=self.step * self._space.step))
        return {"vectors": vectors, "steps": steps, "losses": losses}

    def _propose(self, state: Tensors, random: Draws) -> Tensors:
        vectors = state["vectors"].new_empty(state["vectors"].shape)
        return {"vectors": vectors, "steps": mutate(state["vectors"], state["steps"], random, vectors)}

    def _update(self, state: Tensors, proposal: Tensors, losses: Tensor) -> Tensors:
        pool = torch.cat([state["losses"], losses], dim=1)
        survivors = fittest(pool, self.population)
        kept = {name: pick_either(state[name], proposal[name], survivors) for name in ("vectors", "steps")}
        return kept | {"losses": pool.gather(1, survivors)}


def step_rate(size: int) -> float:
    """The τ of Eq. 3, for vectors of this length."""
    return 1 / math.sqrt(2 * math.sqrt(size))


def mutate(vectors: Tensor, steps: Tensor, random: Draws, out: Tensor) -> Tensor:
    """Write one offspring of each vector to `out`, and return their steps."""
    _, count, size = vectors.shape
    tau = step_rate(size)
    if worth_fusing(out):
        return fused().mutate(vectors, steps, tau, random, out)
    steps = random.normal(count, size).mul_(tau).exp_().mul_(steps)  # Eq. 3
    torch.addcmul(vectors, steps, random.normal(count, size), out=out)  # Eq. 4
    return steps
