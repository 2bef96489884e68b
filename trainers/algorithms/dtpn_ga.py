"""The evolutionary algorithm that evolves a DTPN's weights, size, order of evaluation and squashing functions.

Section 4 of Forsberg and Wahde, "Macroeconomic time series prediction using prediction networks and evolutionary
algorithms". The paper names the operators but gives no rates, selection or population size: those are ours.

An individual's neurons fill its first places, and every entry for an empty place is zero. Each random choice is made
among the neurons that exist, so the capacity, which all runs share, has no effect on any of them.
"""

import math
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from tsnets._checks import between, positive, whole
from tsnets.networks import DTPN
from tsnets.networks.activations import SQUASHING
from tsnets.networks.dtpn import HEADER
from tsnets.trainers.algorithms.base import Algorithm, Tensors
from tsnets.trainers.algorithms.operators.randomness import Draws
from tsnets.trainers.algorithms.operators.selection import pick, tournament
from tsnets.trainers.algorithms.operators.structural import among, chances, edit, evolved_part, put_rows, take_rows

ALIVE, ORDER, FUNCTION, CONSTANT, BIAS = range(HEADER)
"""Where these stand in a neuron's gene. Its input weights follow, then its weights from the neurons."""

_TUNED, _SWAPPED, _FINEST_STEP = 0.5, 0.3, 0.003
"""For several objectives: the share of offspring that are only tuned, the share of those in which a weight also moves,
and the least relative step."""


class DTPNGA(Algorithm):
    """Tournament selection, elitism, crossover between networks of equal size, and mutations of every part.

    The vectors grow longer whenever a network needs room for another neuron; see `Algorithm.widen`.

    Args:
        net: A `DTPN`, or a `ClosedLoop` around one.
        population: Individuals in each run. The first are random networks with the center's number of neurons.
        tournament: Entrants in a tournament.
        tournament_probability: The chance that the best entrant wins.
        crossover: The chance that two parents of equal size are crossed, at a cut between two neurons.
        mutations: The most weights, biases and constants that mutate in an offspring; any number from 1 is as likely.
        zero_toggle: The chance that such a mutation sets a weight or bias to exactly zero (P_zero).
        full_range: The chance that it otherwise draws a new value.
        creep: The standard deviation of the step that it takes if it does neither.
        reorder: The chance that an offspring has a neuron given a new evaluation order tag.
        retype: The chance that it has a neuron given a new squashing function.
        removal: The chance that it loses a neuron. It keeps its outputs, and at least two neurons.
        addition: The chance that it gains a neuron.
        gentleness: The largest weight on the connection that leaves a new neuron.
        max_neurons: A size at which networks stop growing. The paper has none.
        spread: The largest new weight or bias. A new constant c lies between 0 and twice this.
    """

    _takes_float64 = True

    def __init__(
        self,
        net: nn.Module,
        population: int = 100,
        *,
        tournament: int = 5,
        tournament_probability: float = 0.75,
        crossover: float = 0.3,
        mutations: int = 3,
        zero_toggle: float = 0.1,
        full_range: float = 0.2,
        creep: float = 0.1,
        reorder: float = 0.05,
        retype: float = 0.05,
        removal: float = 0.05,
        addition: float = 0.02,
        gentleness: float = 0.1,
        max_neurons: int | None = None,
        spread: float = 1.0,
    ) -> None:
        super().__init__(population, spread=positive("spread", spread))
        self.net = evolved_part(net, DTPN, type(self).__name__)
        self.tournament = whole("tournament", tournament)
        self.tournament_probability = between("tournament_probability", tournament_probability, 0, 1)
        self.crossover = between("crossover", crossover, 0, 1)
        self.mutations = whole("mutations", mutations, 0)
        self.zero_toggle = between("zero_toggle", zero_toggle, 0, 1)
        self.full_range = between("full_range", full_range, 0, 1)
        self.creep = between("creep", creep, 0)
        self.reorder = between("reorder", reorder, 0, 1)
        self.retype = between("retype", retype, 0, 1)
        self.removal = between("removal", removal, 0, 1)
        self.addition = between("addition", addition, 0, 1)
        self.gentleness = between("gentleness", gentleness, 0)
        self.max_neurons = None if max_neurons is None else whole("max_neurons", max_neurons, self.net.fewest)

    def _check_size(self, runs: int, size: int) -> None:
        self.net.capacity_of(size)
        super()._check_size(runs, size)

    def _layout(self) -> dict[str, Any]:
        return super()._layout() | {"inputs": self.net.inputs, "outputs": self.net.outputs}

    def _widen(self, vectors: Tensor, size: int) -> Tensor:
        return self.net.widen(vectors, self.net.capacity_of(size))

    def _scatter(self, center: Tensor, random: Draws) -> Tensor:
        net, count = self.net, self.population - 1
        sizes = net.alive(center).sum(2).expand(-1, count).flatten()
        vectors = center.new_zeros(len(sizes), center.shape[2])
        rows, weight = net.rows(vectors), net.split(vectors).weight
        for neuron in range(rows.shape[1]):  # More places only add draws at the end, which `packed` then clears.
            (draws,) = chances(random, 1, count, HEADER + net.inputs)
            rows[:, neuron, : draws.shape[1]] = self._new_genes(draws, sizes)
            rows[:, neuron, ALIVE] = neuron < sizes
            links = random.uniform(count, 2, neuron + 1, low=-self.spread, high=self.spread).flatten(0, 1)
            weight[:, neuron, : neuron + 1], weight[:, : neuron + 1, neuron] = links.unbind(1)
        return packed(net, vectors).unflatten(0, (-1, count))

    def _begin(self, vectors: Tensor, losses: Tensor, random: Draws) -> Tensors:
        return {"vectors": packed(self.net, vectors), "sizes": self.net.alive(vectors).sum(2), "losses": losses}

    def _propose(self, state: Tensors, random: Draws) -> Tensors:
        shape, elite = state["losses"].shape, state["losses"].argmin(dim=1)
        vectors, sizes = self._breed(state, random)
        self._mutate_parameters(vectors, sizes, random)
        self._mutate_choices(vectors, sizes, random)
        vectors, sizes = (part.unflatten(0, shape) for part in self._resize(vectors, sizes, random))
        vectors[:, 0] = self.widen(pick(state["vectors"], elite), vectors.shape[2])
        sizes[:, 0] = pick(state["sizes"], elite)
        return {"vectors": vectors, "sizes": sizes}

    def _update(self, state: Tensors, proposal: Tensors, losses: Tensor) -> Tensors:
        return proposal | {"losses": losses}

    def _offspring(self, parents: Tensor, places: Tensor, random: Draws) -> Tensor:
        """In a sparse network most mutations add a weight, so some of the offspring keep their parent's size."""
        state = self._begin(parents, places, random)
        children = self._propose(state, random)["vectors"]
        count = round(_TUNED * self.population)
        tuned = self._tuned(pick(state["vectors"], tournament(places, count, random)), random)
        children[:, :count] = self.widen(tuned, children.shape[2])  # The first is the elite, which survives anyway.
        return children

    def _tuned(self, vectors: Tensor, random: Draws) -> Tensor:
        """Rescale all the weights of `[runs, count, parameters]` a little. Some also swap two weights of a neuron."""
        count, size = vectors.shape[1:]
        steps = random.uniform(count, 1, low=math.log(_FINEST_STEP), high=0).exp_()
        factors = random.normal(count, size).mul_(steps).exp_()
        self.net.rows(factors)[..., :CONSTANT] = 1
        rows = self.net.rows((vectors * factors).flatten(0, 1))
        sizes = self.net.alive(vectors).sum(2).flatten()
        for_swap, which, first, second = chances(random, 4, count)
        neuron = among(which.square(), sizes)  # The outputs, which come first, are the likeliest to be in use.
        entries = BIAS + among(torch.stack([first, second], 1), 1 + self.net.inputs + sizes.unsqueeze(1))
        gene = take_rows(rows, neuron)
        swapped = gene.scatter(1, entries, gene.gather(1, entries.flip(1)))
        put_rows(rows, neuron, torch.where((for_swap < _SWAPPED).unsqueeze(1), swapped, gene))
        return rows.view_as(vectors)

    def _breed(self, state: Tensors, random: Draws) -> tuple[Tensor, Tensor]:
        """Return the offspring of tournament winners and their sizes, with the runs merged."""
        count, odds = self.population, self.tournament_probability
        winners = tournament(state["losses"], 2 * count, random, size=self.tournament, probability=odds)
        first, second = winners.chunk(2, dim=1)
        sizes, others = state["sizes"].gather(1, winners).chunk(2, dim=1)
        chance, place = (draws.view_as(first) for draws in chances(random, 2, count))
        second = torch.where((chance < self.crossover) & (sizes == others), second, first)
        children = crossed(self.net.rows(state["vectors"]), first, second, 1 + among(place, sizes - 1))
        return children.flatten(0, 1), sizes.flatten()

    def _mutate_parameters(self, vectors: Tensor, sizes: Tensor, random: Draws) -> None:
        """Mutate up to `mutations` of each individual's constants, biases and weights."""
        count, events, sizes = self.population, self.mutations, sizes.unsqueeze(1)
        which, place, for_zero, for_new, value = chances(random, 5, count, events)
        entry = among(place, sizes + (HEADER - CONSTANT + self.net.inputs))  # Counted from the constant.
        position = (entry + CONSTANT).add_(among(which, sizes), alpha=self.net.rows(vectors).shape[2])
        is_weight = entry.clamp_(max=1).to(value.dtype)
        zero, new = for_zero.lt_(self.zero_toggle).mul_(is_weight), for_new.lt_(self.full_range)
        step = random.normal(count, events).flatten(0, 1).to(value.dtype).mul_(self.creep)
        added = step.lerp_(value.mul_(2).sub_(is_weight).mul_(self.spread), new).mul_(1 - zero)
        happens = chances(random, 1, count, 1)[0].mul_(events) - torch.arange(events, device=vectors.device)
        happens.ge_(0)
        overwrite(vectors, position, zero.clamp_(min=new).mul_(happens), added.mul_(happens))

    def _mutate_choices(self, vectors: Tensor, sizes: Tensor, random: Draws) -> None:
        """Draw a new order tag for a neuron that is not an output, and a new squashing function for any neuron."""
        length = self.net.rows(vectors).shape[2]
        kinds = (ORDER, self.reorder, self.net.outputs, sizes), (FUNCTION, self.retype, 0, len(SQUASHING))
        for entry, rate, exempt, options in kinds:
            chance, which, value = chances(random, 3, self.population, 1)
            neuron = sizes - 1 - among(which[:, 0], sizes - exempt)
            position, hit = (neuron * length + entry).unsqueeze(1), chance.lt_(rate)
            overwrite(vectors, position, hit, among(value[:, 0], options).unsqueeze(1) * hit)

    def _resize(self, vectors: Tensor, sizes: Tensor, random: Draws) -> tuple[Tensor, Tensor]:
        """Remove and add neurons. Return the vectors, widened if one outgrew them, and the new sizes."""
        net, count = self.net, self.population
        for_removal, which, for_addition = chances(random, 3, count)
        removes = (for_removal < self.removal) & (sizes > net.fewest)
        edit(vectors, removes, partial(remove_neuron, net), sizes, which)
        sizes = sizes - removes.long()
        adds = for_addition < self.addition
        if self.max_neurons is not None:
            adds &= sizes < self.max_neurons
        vectors = self._with_room(vectors, sizes + adds)
        edit(vectors, adds, self._grow, sizes, *chances(random, 1, count, HEADER + net.inputs + 4))
        return vectors, sizes + adds

    def _with_room(self, vectors: Tensor, sizes: Tensor) -> Tensor:
        """Widen `vectors` if a network is about to outgrow them. This is the one step that must read a value."""
        capacity = self.net.capacity_of(vectors.shape[1])
        if (self.max_neurons is not None and capacity >= self.max_neurons) or int(sizes.max()) <= capacity:
            return vectors
        self._check_size(len(vectors) // self.population, (capacity + 1) * (HEADER + self.net.inputs + capacity + 1))
        return self.net.widen(vectors, capacity + 1)

    def _grow(self, vectors: Tensor, sizes: Tensor, draws: Tensor) -> None:
        """Add a random neuron that reads every input and one neuron, and feeds one neuron weakly."""
        source, target, strong, weak = draws[:, -4:].unbind(1)
        reads = among(source, sizes), (2 * strong - 1) * self.spread
        feeds = among(target, sizes), (2 * weak - 1) * self.gentleness
        add_neuron(self.net, vectors, sizes, self._new_genes(draws[:, :-4], sizes), reads, feeds)

    def _new_genes(self, draws: Tensor, sizes: Tensor) -> Tensor:
        """Make a neuron's gene, as far as its input weights, from as many `chances`."""
        genes = (2 * draws - 1) * self.spread
        genes[:, ALIVE] = 1
        genes[:, ORDER] = among(draws[:, ORDER], sizes)
        genes[:, FUNCTION] = among(draws[:, FUNCTION], len(SQUASHING))
        genes[:, CONSTANT] += self.spread
        return genes


def packed(net: DTPN, vectors: Tensor) -> Tensor:
    """Return the same networks with their neurons in the first places, and zeros elsewhere."""
    alive, place = net.alive(vectors).sort(dim=-1, descending=True, stable=True)
    rows = net.rows(vectors).take_along_dim(place.unsqueeze(-1), dim=-2)
    weight = rows[..., HEADER + net.inputs :]
    weight.copy_(torch.where(alive.unsqueeze(-2), weight.take_along_dim(place.unsqueeze(-2), dim=-1), 0))
    rows[..., ALIVE] = 1
    return torch.where(alive.unsqueeze(-1), rows, 0).flatten(-2)


def crossed(rows: Tensor, first: Tensor, second: Tensor, cut: Tensor) -> Tensor:
    """Breed from `[runs, population, capacity, gene]`: `cut` neurons of parent `first`, then the rest of `second`."""
    neuron = torch.arange(rows.shape[2], device=rows.device)
    parent = torch.where(neuron < cut.unsqueeze(2), first.unsqueeze(2), second.unsqueeze(2))
    return pick(rows.flatten(1, 2), neuron.add(parent, alpha=len(neuron))).flatten(2)


def overwrite(vectors: Tensor, positions: Tensor, cleared: Tensor, added: Tensor) -> None:
    """For each of `[individuals, events]` in turn, as two may coincide: zero the entry if `cleared` is 1, then add."""
    for position, kept, add in zip(*(part.split(1, dim=1) for part in (positions, 1 - cleared, added)), strict=True):
        vectors.scatter_(1, position, vectors.gather(1, position).mul_(kept).add_(add))


def remove_neuron(net: DTPN, vectors: Tensor, sizes: Tensor, draws: Tensor) -> None:
    """Drop a neuron that is not an output, with its connections. The last neuron takes its place."""
    rows, last = net.rows(vectors), sizes - 1
    neuron = last - among(draws, sizes - net.outputs)
    for tables in (rows, rows[..., HEADER + net.inputs :].mT):  # What it reads, then what reads it.
        moved = take_rows(tables, last)
        put_rows(tables, neuron, moved)
        put_rows(tables, last, moved.zero_())


def add_neuron(
    net: DTPN, vectors: Tensor, sizes: Tensor, genes: Tensor, reads: tuple[Tensor, Tensor], feeds: tuple[Tensor, Tensor]
) -> None:
    """Append a neuron whose gene starts with `genes`. `reads` and `feeds` are each another neuron and a weight."""
    rows, start = net.rows(vectors), HEADER + net.inputs
    new = sizes.clamp(max=rows.shape[1] - 1)
    put_rows(rows[..., :start], new, genes)
    for to, source, weight in ((new, *reads), (feeds[0], new, feeds[1])):
        put_rows(vectors.unsqueeze(2), to * rows.shape[2] + start + source, weight.unsqueeze(1))
