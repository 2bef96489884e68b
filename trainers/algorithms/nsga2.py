"""NSGA-II: Deb, Pratap, Agarwal and Meyarivan, "A Fast and Elitist Multiobjective Genetic Algorithm" (2002)."""

import math
from typing import Any

import torch
from torch import Tensor

from tsnets._checks import between, positive, whole
from tsnets.trainers.algorithms.base import Algorithm, Tensors, as_losses
from tsnets.trainers.algorithms.operators.pareto import best_spread, non_dominated
from tsnets.trainers.algorithms.operators.randomness import Draws, can_fuse, fused
from tsnets.trainers.algorithms.operators.selection import pick
from tsnets.trainers.algorithms.operators.variation import Variation
from tsnets.trainers.algorithms.space import Bounds, PerParameter


class NSGA2(Algorithm):
    """Minimises several objectives at once, and finds their front: the vectors that no other beats in all of them.

    `tell` takes `[runs, population, objectives]`. `best` and `best_loss` follow the first objective. Parents and
    children compete for survival by their fronts, and within a front by their distance from their neighbours.

    Args:
        population: Survivors in each run, and children in each generation.
        crossover: The chance that a child has two parents, by simulated binary crossover of half their genes.
        crossover_index: The paper's η_c. The larger it is, the nearer children lie to their parents.
        mutations: How many of a child's genes get a polynomial mutation, on average; never more than half of them.
        mutation_index: The paper's η_m. The larger it is, the smaller the mutations.
        spread: For a parameter without two bounds: half the width of the first population, and of the largest
            mutation. One with two bounds starts anywhere between them, and may mutate by their distance.
        bounds: The lowest and highest values, `(low, high)`: each a number, one for each parameter, or `None`.
    """

    _takes_float64 = True

    def __init__(
        self,
        population: int = 100,
        *,
        crossover: float = 0.9,
        crossover_index: float = 15.0,
        mutations: float = 1.0,
        mutation_index: float = 20.0,
        spread: PerParameter = 1.0,
        bounds: Bounds | None = None,
    ) -> None:
        super().__init__(population, spread=spread, least=4, bounds=bounds)
        self.crossover = between("crossover", crossover, 0, 1)
        self.crossover_index = positive("crossover_index", crossover_index)
        self.mutations = positive("mutations", mutations)
        self.mutation_index = positive("mutation_index", mutation_index)
        self._breeder: Algorithm | None = None  # one that evolves structure, whose operators then replace these

    def front(self, run: int = 0) -> tuple[Tensor, Tensor]:
        """Return a run's front as vectors `[count, parameters]` and losses `[count, objectives]`.

        They are in the order of the first objective. No two have the same losses, and none has one that is not finite.

        Args:
            run: The run, counted from 0.
        """
        state = self._started().tensors
        if whole("run", run, 0) >= len(state["best"]):
            raise ValueError(f"run must be below the number of runs, {len(state['best'])}, not {run}")
        if "losses" not in state:
            raise ValueError("there is no front until a generation has been told")
        kept = non_dominated(state["losses"][run])
        return state["vectors"][run, kept], state["losses"][run, kept]

    def _read_losses(self, given: Any, vectors: Tensor) -> Tensor:
        losses = as_losses(given, vectors)
        if losses.shape[:2] != vectors.shape[:2] or losses.ndim > 3 or losses.numel() == 0:
            runs, count = vectors.shape[:2]
            raise ValueError(
                f"losses must be [runs, population, objectives] = [{runs}, {count}, ...], not {list(losses.shape)}"
            )
        losses = losses if losses.ndim == 3 else losses.unsqueeze(2)
        earlier = self._state.tensors.get("losses", losses)
        if losses.shape[2] != earlier.shape[2]:
            raise ValueError(f"losses have {losses.shape[2]} objectives, but earlier ones had {earlier.shape[2]}")
        return losses.masked_fill(losses.amax(2, keepdim=True) == math.inf, math.inf)  # One failure spoils all.

    def _first_population(self, state: Tensors, random: Draws) -> Tensor:
        return self._space.just_inside(super()._first_population(state, random))

    def _scatter(self, center: Tensor, random: Draws) -> Tensor:
        if self._breeder is not None:
            return self._breeder._scatter(center, random)
        shares = random.uniform(self.population - 1, center.shape[2], low=-0.5, high=0.5)
        return self._space.middle(center) + shares * self._space.widths(center)

    def _begin(self, vectors: Tensor, losses: Tensor, random: Draws) -> Tensors:
        return self._survivors_of(vectors, losses)

    def _propose(self, state: Tensors, random: Draws) -> Tensors:
        """The survivors are in order of merit, so the winner of a binary tournament is the lower of two places."""
        survivors = state["vectors"]
        if self._breeder is not None:
            places = torch.arange(self.population, device=survivors.device).expand(len(survivors), -1)
            return {"vectors": self._breeder._offspring(survivors, places, random)}
        draws = random.uniform(3, self.population)
        # The lower of two even draws from 0 to 1 is distributed as 1 minus the root of one.
        first, second = ((1 - draws[:, :2].float().sqrt()) * self.population).long().unbind(1)
        couples = torch.stack([first, torch.where(draws[:, 2] < self.crossover, second, first)], dim=1)
        couples.clamp_(max=self.population - 1)
        widths, chance = self._space.widths(survivors), min(0.5, self.mutations / survivors.shape[2])
        variation = Variation(1 / (self.crossover_index + 1), 1 / (self.mutation_index + 1), chance)
        if can_fuse(survivors):
            return {"vectors": fused().cross_and_mutate(survivors, couples, widths, variation, random)}
        parents = pick(survivors, couples)
        children = variation.crossed(parents[:, 0], parents[:, 1], random)
        return {"vectors": variation.mutated(children, widths, random)}

    def _confine(self, proposal: Tensors) -> Tensors:
        """Stop just short of a bound. On one, rounding can flip an objective's sign, as it does that of cos(π/2).

        The worse such a vector is, the better it then looks, and vectors like it take over the front.
        """
        return proposal | {"vectors": self._space.just_inside(proposal["vectors"])}

    def _update(self, state: Tensors, proposal: Tensors, losses: Tensor) -> Tensors:
        """Children come first, so one that equals its parent replaces it, and unused genes can drift."""
        children = proposal["vectors"]
        everyone = torch.cat([children, self.widen(state["vectors"], children.shape[2])], dim=1)
        return self._survivors_of(everyone, torch.cat([losses, state["losses"]], dim=1))

    def _survivors_of(self, vectors: Tensor, losses: Tensor) -> Tensors:
        kept = best_spread(losses, self.population)
        return {"vectors": pick(vectors, kept), "losses": pick(losses, kept)}

    def _widen(self, vectors: Tensor, size: int) -> Tensor:
        return super()._widen(vectors, size) if self._breeder is None else self._breeder._widen(vectors, size)

    def _layout(self) -> dict[str, Any]:
        if self._breeder is None:
            return super()._layout()
        return self._breeder._layout() | {"operators": type(self._breeder).__name__}

    def _check_size(self, runs: int, size: int) -> None:
        super()._check_size(runs, size)
        if self._breeder is not None:
            self._breeder._check_size(runs, size)
        if runs * (2 * self.population) ** 2 > self.max_values:
            raise ValueError(
                f"comparing all pairs in {runs:,} runs of {self.population:,} vectors exceeds the limit of "
                f"{self.max_values:,} numbers: use fewer runs or a smaller population, or raise max_values"
            )
