"""The genetic algorithm that evolves a CTRNN's weights, wiring, size and time step.

Section and equation numbers are those of Hulthén, "Improving Time Series Prediction using Recurrent Neural Networks
and Evolutionary Algorithms".
"""

import math
from functools import lru_cache, partial
from typing import Any

import torch
from torch import Tensor, nn

from tsnets._checks import between, one_of, positive, whole
from tsnets.networks import CTRNN
from tsnets.trainers.algorithms.base import Tensors
from tsnets.trainers.algorithms.genetic import Generational
from tsnets.trainers.algorithms.operators.randomness import Draws
from tsnets.trainers.algorithms.operators.selection import pick, tournament
from tsnets.trainers.algorithms.operators.structural import among, chances, edit, evolved_part, put_rows, take_rows


class CTRNNGA(Generational):
    """Tournament selection, elitism and four kinds of mutation, with no crossover (Section 2.2.2).

    Every offspring has either one gene crept or one unit mutated at full scale. It may also change its time step and
    lose or gain a neuron, at multiples of its own rate p = `mutations` / (the genes that its network uses).

    Args:
        net: A `CTRNN`, or a `ClosedLoop` around one. Its capacity is the most neurons that can evolve.
        population: Individuals in each run.
        initial: "random" for random chromosomes with the center's size and time step, or "center" for copies of the
            center with one gene crept, which suits a trained network such as `CTRNN.from_mlp` gives (Section 3.5).
        tournament: Entrants in a tournament; by default 15% of the population, and at least 2 (Eq. 2.23).
        tournament_probability: The chance p_t that the best entrant wins.
        mutations: The numerator of the rate p (Eq. 2.24).
        creep: The largest relative change c of a creep mutation (Eq. 2.25).
        removal: The chance of losing a neuron, as a multiple of p.
        addition: The chance of gaining a neuron, as a multiple of p.
        gentleness: The largest weight gene on the connections that leave a new neuron.
        spread: The largest weight or bias gene of a random chromosome.
    """

    def __init__(
        self,
        net: nn.Module,
        population: int = 100,
        *,
        initial: str = "random",
        tournament: int | None = None,
        tournament_probability: float = 0.7,
        mutations: float = 10.0,
        creep: float = 0.05,
        removal: float = 0.3,
        addition: float = 0.1,
        gentleness: float = 0.05,
        spread: float = 1.0,
    ) -> None:
        super().__init__(population, spread=positive("spread", spread))
        self.net = evolved_part(net, CTRNN, type(self).__name__)
        self.initial = one_of("initial", initial, ("random", "center"))
        default_size = max(2, round(0.15 * self.population))  # Eq. 2.23
        self.tournament = default_size if tournament is None else whole("tournament", tournament)
        self.tournament_probability = between("tournament_probability", tournament_probability, 0, 1)
        self.mutations = between("mutations", mutations, 0)
        self.creep = between("creep", creep, 0, 1)
        self.removal = between("removal", removal, 0, 1)
        self.addition = between("addition", addition, 0, 1)
        self.gentleness = between("gentleness", gentleness, 0, 1)

    def _check_size(self, runs: int, size: int) -> None:
        if size != self.net.genes.numel():
            raise ValueError(f"center has {size} parameters, but this CTRNN has {self.net.genes.numel()}")
        super()._check_size(runs, size)

    def _layout(self) -> dict[str, Any]:
        shape = {name: getattr(self.net, name) for name in ("inputs", "outputs", "capacity", "connections")}
        return super()._layout() | shape

    def _scatter(self, center: Tensor, random: Draws) -> Tensor:
        count = self.population - 1
        if self.initial == "center":
            vectors = center.repeat(1, count, 1)
            copies, (place, amount) = vectors.flatten(0, 1), chances(random, 2, count)
            creep_gene(copies, self._positions(place, self.net.size(copies)), amount, self.creep)
            return vectors
        vectors = random.uniform(count, center.shape[2], low=-1)
        genes, given = self.net.split(vectors), self.net.split(center)
        genes.size.copy_(given.size)
        genes.time_step.copy_(given.time_step)
        genes.weight.mul_(self.spread)
        genes.bias.mul_(self.spread)
        return vectors

    def _propose(self, state: Tensors, random: Draws) -> Tensors:
        parents, losses = state["vectors"], state["losses"]
        winners = tournament(
            losses, self.population, random, size=self.tournament, probability=self.tournament_probability
        )
        vectors = pick(parents, winners)
        self._mutate(vectors.flatten(0, 1), random)
        vectors[:, 0] = pick(parents, losses.argmin(dim=1))  # Elitism
        return {"vectors": vectors}

    def _offspring(self, parents: Tensor, places: Tensor, random: Draws) -> Tensor:
        return self._propose(self._begin(parents, places, random), random)["vectors"]

    def _mutate(self, vectors: Tensor, random: Draws) -> None:
        net, count, length = self.net, self.population, _unit_length(self.net)
        kind, place, amount, for_time, direction, for_removal, which, for_addition = chances(random, 8, count)
        for_genes, values = chances(random, 2, count, length)
        size = net.size(vectors)
        rate = (self.mutations / used_genes(net, vectors, size)).clamp_(max=1)  # Eq. 2.24

        position, full_scale = self._positions(place, size), kind < 0.5
        creep_gene(vectors, position, amount.masked_fill(full_scale, 0.5), self.creep)  # A draw of 0.5 is no change.
        fresh = values.mul_(2).sub_(1)
        redraw_unit(net, vectors, position, for_genes.lt_(rate.unsqueeze(1)), fresh, full_scale)
        change_substeps(net, vectors, (direction - 0.5).sign_().mul_(for_time.lt_(rate)))

        removes = (for_removal < self.removal * rate) & (size > net.outputs)
        edit(vectors, removes, partial(remove_neuron, net), which)
        newcomer = random.uniform(count, length, low=-1).flatten(0, 1)
        adds = (for_addition < self.addition * rate) & (size < net.capacity)
        edit(vectors, adds, partial(add_neuron, net, gentleness=self.gentleness), newcomer)

    def _positions(self, draws: Tensor, size: Tensor) -> Tensor:
        """Choose a gene of an input or a neuron. All are as likely, whether or not they are in use."""
        return 2 + among(draws, (self.net.inputs + size) * _unit_length(self.net))


def used_genes(net: CTRNN, vectors: Tensor, size: Tensor) -> Tensor:
    """N_G: the size, the time step, and three genes for each neuron and for each connection that is in use."""
    # A unit is three constants and then three genes for each connection. Reading all as triples keeps the loops long.
    flag, target, _ = vectors[:, 2:].unflatten(1, (-1, 3)).unbind(2)
    reach = _reach(net.inputs, net.capacity, net.connections, vectors.device).index_select(0, size)
    connections = reach.gt_(target.abs()).mul_(flag).gt_(0).sum(1)
    return 2 + 3 * connections.add_(size)


@lru_cache(maxsize=32)
def _reach(inputs: int, capacity: int, connections: int, device: torch.device) -> Tensor:
    """For each size and triple of genes, the bound on a target that exists (Eq. 2.22); 0 if there is no connection."""
    reach = torch.zeros(capacity + 1, inputs + capacity, 1 + connections, dtype=torch.float32, device=device)
    for size in range(capacity + 1):
        reach[size, : inputs + size, 1:] = size / capacity if size < capacity else math.inf
    return reach.flatten(1)


def creep_gene(vectors: Tensor, position: Tensor, draws: Tensor, creep: float) -> None:
    """Eq. 2.25, kept within [-1, 1]. A gene that gradients have taken outside may only move inwards."""
    position = position.unsqueeze(1)
    gene = vectors.gather(1, position)
    bound = gene.abs().clamp_(min=1)
    vectors.scatter_(1, position, gene.mul_(1 + creep * (1 - 2 * draws.unsqueeze(1))).clamp_(-bound, bound))


def redraw_unit(net: CTRNN, vectors: Tensor, position: Tensor, hit: Tensor, fresh: Tensor, chosen: Tensor) -> None:
    """Where `chosen`, give `fresh` values to the gene at `position`, and to those of its unit where `hit` is 1."""
    units, length, offset = _units(net, vectors), _unit_length(net), position - 2
    unit = offset // length
    hit = hit.scatter(1, offset.sub_(unit, alpha=length).unsqueeze(1), 1.0).mul_(chosen.to(hit.dtype).unsqueeze(1))
    put_rows(units, unit, take_rows(units, unit).to(hit.dtype).lerp_(fresh, hit))


def change_substeps(net: CTRNN, vectors: Tensor, change: Tensor) -> None:
    """Eq. 2.26: add -1, 0 or 1 to the number of Euler steps between samples."""
    substeps = (change + net.substeps(vectors)).clamp_(1, net.max_substeps)
    vectors[:, 1] = torch.where(change.bool(), substeps.reciprocal_(), vectors[:, 1])


def remove_neuron(net: CTRNN, vectors: Tensor, draws: Tensor) -> None:
    """Drop a neuron that is not an output, and turn off the connections to it. The last neuron takes its place."""
    genes, units, last = net.split(vectors), _units(net, vectors), net.size(vectors) - 1
    neuron = last - among(draws, last + 1 - net.outputs)
    targets, gone = net.targets(genes.target), neuron.view(-1, 1, 1)
    genes.flag.masked_fill_(targets == gone, -0.5)
    renumbered = net.target_gene(gone.to(vectors.dtype))
    genes.target.copy_(torch.where(targets == last.view(-1, 1, 1), renumbered, genes.target))
    put_rows(units, net.inputs + neuron, take_rows(units, net.inputs + last))
    genes.size.copy_(net.size_gene(last))


def add_neuron(net: CTRNN, vectors: Tensor, fresh: Tensor, gentleness: float) -> None:
    """Append a neuron with the genes `fresh`, and scale down the weights that leave it (Fig. 2.7)."""
    neuron = net.size(vectors).clamp_(max=net.capacity - 1)
    fresh = fresh.clone()
    fresh[:, 5::3].mul_(gentleness)
    put_rows(_units(net, vectors), net.inputs + neuron, fresh)
    vectors[:, 0] = net.size_gene(neuron + 1)


def _unit_length(net: CTRNN) -> int:
    return 3 + 3 * net.connections


def _units(net: CTRNN, vectors: Tensor) -> Tensor:
    """View the genes of the inputs and neurons as `[individuals, units, genes]`."""
    return vectors[:, 2:].unflatten(1, (-1, _unit_length(net)))
