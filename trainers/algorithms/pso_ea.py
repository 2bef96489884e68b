"""The hybrid of Cai, Zhang, Venayagamoorthy and Wunsch, "Time Series Prediction with Recurrent Neural Networks Using a
Hybrid PSO-EA Algorithm", Section III-C.
"""

import torch
from torch import Tensor

from tsnets._checks import positive
from tsnets.trainers.algorithms.base import Tensors
from tsnets.trainers.algorithms.operators.randomness import Draws, fused, worth_fusing
from tsnets.trainers.algorithms.operators.selection import fittest, pick, pick_either
from tsnets.trainers.algorithms.particle_swarm import ParticleSwarm
from tsnets.trainers.algorithms.self_adaptive import mutate, step_rate
from tsnets.trainers.algorithms.space import Bounds, PerParameter


class PSOEA(ParticleSwarm):
    """The better half of the population flies as a swarm; self-adaptive mutants of it replace the other half.

    An offspring inherits its parent's velocity and own best, which the paper leaves open.

    Args:
        population: Particles and offspring in each run.
        inertia: The share w of its velocity that a particle keeps.
        cognitive: The pull c1 towards a particle's own best.
        social: The pull c2 towards the swarm's best.
        max_velocity: The limit on each component of a velocity. With a spread for each parameter, it is a share of
            that.
        step: The largest first mutation step, as a share of `spread`. The paper has 1.
        spread: Half the width of the first population, and of its velocities: one number, or one for each parameter.
        bounds: The lowest and highest values, `(low, high)`: each a number, one for each parameter, or `None`.
    """

    def __init__(
        self,
        population: int = 32,
        *,
        inertia: float = 0.73,
        cognitive: float = 1.5,
        social: float = 1.5,
        max_velocity: float = 0.1,
        step: float = 0.1,
        spread: PerParameter = 0.5,
        bounds: Bounds | None = None,
    ) -> None:
        super().__init__(
            population,
            inertia=inertia,
            cognitive=cognitive,
            social=social,
            max_velocity=max_velocity,
            spread=spread,
            bounds=bounds,
        )
        self.step = positive("step", step)
        self._winners = (self.population + 1) // 2  # A saved state holds only these.

    def _begin(self, vectors: Tensor, losses: Tensor, random: Draws) -> Tensors:
        winners = fittest(losses, self._winners)
        swarm = super()._begin(pick(vectors, winners), pick(losses, winners), random)
        steps = random.uniform(self._winners, vectors.shape[2], high=self.step * self._space.step)
        return swarm | {"steps": self._space.scaled(steps)}

    def _propose(self, state: Tensors, random: Draws) -> Tensors:
        runs, size = state["best"].shape
        winners, losers = self._winners, self.population - self._winners
        if worth_fusing(state["vectors"], losers):
            is_single = all(state[name].dtype == torch.float32 for name in ("losses", "own_loss") if name in state)
            swarm = state if is_single else self._settled(state)
            settings = self._limit(state["best"]), self._pulls, step_rate(size)
            return fused().fly_and_mutate(swarm, self.population, *settings, random, self._spares)
        state, vectors = self._settled(state), state["vectors"].new_empty(runs, self.population, size)
        velocity = self._fly(state, random, vectors[:, :winners])
        steps = mutate(vectors[:, :losers], state["steps"][:, :losers], random, vectors[:, winners:])
        moved = {"vectors": vectors, "steps": torch.cat([state["steps"], steps], dim=1), "velocity": velocity}
        return moved | {"own_best": state["own_best"], "own_loss": state["own_loss"]}

    def _update(self, state: Tensors, proposal: Tensors, losses: Tensor) -> Tensors:
        """Only note the winners. Copying their rows would take as long as their next move, which can read them here."""
        return proposal | {"losses": losses, "winners": fittest(losses, self._winners)}

    def _settled(self, state: Tensors) -> Tensors:
        if "winners" not in state:
            return state
        rest = dict(state)
        winners = rest.pop("winners")
        parents = winners % self._winners  # A particle that flew is its own parent.
        reached, inherited = rest.pop("losses").gather(1, winners), state["own_loss"].gather(1, parents)
        records = torch.where(reached < inherited, self._winners + winners, parents)
        return rest | {
            "vectors": pick(state["vectors"], winners),
            "steps": pick(state["steps"], winners),
            "velocity": pick(state["velocity"], parents),
            "own_best": pick_either(state["own_best"], state["vectors"], records),
            "own_loss": torch.minimum(reached, inherited),
        }
