"""Particle swarm optimisation. Equation numbers are those of Cai, Zhang, Venayagamoorthy and Wunsch, "Time Series
Prediction with Recurrent Neural Networks Using a Hybrid PSO-EA Algorithm".
"""

from typing import ClassVar

import torch
from torch import Tensor

from tsnets._checks import between, positive
from tsnets.trainers.algorithms.base import Algorithm, Tensors
from tsnets.trainers.algorithms.operators.randomness import Draws, fused, worth_fusing
from tsnets.trainers.algorithms.operators.selection import keep_best
from tsnets.trainers.algorithms.space import Bounds, PerParameter

_REBOUND = 0.5
"""The share of its speed with which a particle bounces off a bound. One that flew on would stick to it."""


class ParticleSwarm(Algorithm):
    """Particles fly with momentum, each drawn to the best place it has seen and to the best that any has seen.

    The paper's settings (40 particles, inertia 0.8, both pulls 2, max_velocity 2, spread 1) never let the swarm settle,
    so the defaults differ.

    Args:
        population: Particles in each run.
        inertia: The share w of its velocity that a particle keeps.
        cognitive: The pull c1 towards a particle's own best.
        social: The pull c2 towards the swarm's best.
        max_velocity: The limit on each component of a velocity. With a spread for each parameter, it is a share of
            that.
        spread: Half the width of the first population, and of its velocities: one number, or one for each parameter.
        bounds: The lowest and highest values, `(low, high)`: each a number, one for each parameter, or `None`.
    """

    _survivors: ClassVar = {"own_best": "own_loss"}
    _takes_float64 = True

    def __init__(
        self,
        population: int = 32,
        *,
        inertia: float = 0.73,
        cognitive: float = 1.5,
        social: float = 1.5,
        max_velocity: float = 0.1,
        spread: PerParameter = 0.5,
        bounds: Bounds | None = None,
    ) -> None:
        super().__init__(population, spread=spread, bounds=bounds)
        self.inertia = between("inertia", inertia, 0)
        self.cognitive = between("cognitive", cognitive, 0)
        self.social = between("social", social, 0)
        self.max_velocity = positive("max_velocity", max_velocity)

    def _begin(self, vectors: Tensor, losses: Tensor, random: Draws) -> Tensors:
        velocity = self._within_spread(vectors.shape[1], vectors.shape[2], random)
        return {"vectors": vectors, "velocity": velocity, "own_best": vectors, "own_loss": losses}

    def _propose(self, state: Tensors, random: Draws) -> Tensors:
        vectors = state["vectors"].new_empty(state["vectors"].shape)
        return {"vectors": vectors, "velocity": self._fly(state, random, vectors)}

    def _fly(self, state: Tensors, random: Draws, out: Tensor) -> Tensor:
        """Write the particles' next positions to `out`, and return their velocities."""
        position = state["vectors"]
        shape, limit = position.shape[1:], self._limit(state["best"])
        if worth_fusing(out):
            return fused().fly(state, limit, self._pulls, random, out)
        velocity = random.uniform(*shape, high=self.cognitive).mul_(state["own_best"] - position)
        velocity.addcmul_(random.uniform(*shape, high=self.social), state["best"].unsqueeze(1) - position)
        velocity.add_(state["velocity"], alpha=self.inertia).clamp_(-limit, limit)  # Eq. 1
        torch.add(position, velocity, out=out)  # Eq. 2
        return velocity

    @property
    def _pulls(self) -> tuple[float, float, float]:
        return self.inertia, self.cognitive, self.social

    def _limit(self, best: Tensor) -> Tensor:
        """The greatest speed in each parameter of `best`."""
        return self._space.scaled(best.new_full(best.shape[1:], self.max_velocity))

    def _confine(self, proposal: Tensors) -> Tensors:
        confined, velocity = super()._confine(proposal), proposal["velocity"]
        hit = (confined["vectors"] != proposal["vectors"])[:, : velocity.shape[1]]
        return confined | {"velocity": torch.where(hit, -_REBOUND * velocity, velocity)}

    def _update(self, state: Tensors, proposal: Tensors, losses: Tensor) -> Tensors:
        own_best, own_loss = keep_best(proposal["vectors"], losses, state["own_best"], state["own_loss"])
        return proposal | {"own_best": own_best, "own_loss": own_loss}
