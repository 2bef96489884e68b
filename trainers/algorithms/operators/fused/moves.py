"""The moves of differential evolution, NSGA-II and the evolution strategies, on float32 `[runs, count, size]`."""

from typing import NamedTuple

import torch
from torch import Tensor

from tsnets.compiler.cpu.memory import Chunk
from tsnets.compiler.cpu.rows import Indices, Numbers, Row, as_rows, row_kernel
from tsnets.compiler.cpu.values import Integer, Number, Vector
from tsnets.trainers.algorithms.operators.differences import STRATEGIES, base_and_difference
from tsnets.trainers.algorithms.operators.fused import formulas
from tsnets.trainers.algorithms.operators.fused.streams import Stream
from tsnets.trainers.algorithms.operators.randomness import Draws
from tsnets.trainers.algorithms.operators.variation import Variation


def cross_differences(
    current: Tensor, best: Tensor, partners: Tensor, strategy: str, mutation: float, crossover: float, random: Draws
) -> Tensor:
    """Return the trials of differential evolution. `partners` are from `Draws.others`."""
    shape = len(partners), partners.shape[2], current.shape[2]
    current = as_rows(current, shape)
    trials, given = torch.empty_like(current), (current, as_rows(best, shape[::2]), partners)
    _cross_differences(shape, *given, mutation, crossover, random.next_key(), trials, strategy=strategy)
    return trials


@row_kernel
def _cross_differences(
    row: Row,
    current: Numbers,
    best: Numbers,
    partners: Indices,
    mutation: Number,
    crossover: Number,
    key: Integer,
    trials: Numbers,
    *,
    strategy: str,
) -> None:
    others, stream = [current[partners[number][row.place]] for number in range(STRATEGIES[strategy])], Stream(row, key)
    for chunk in row.chunks():
        own = current[row.place][chunk]
        base, difference = base_and_difference(strategy, own, best[0][chunk], [other[chunk] for other in others])
        mutant = difference.times_plus(mutation, base)
        trials[row.place][chunk] = (stream.uniform(chunk) + crossover).where(">=", 1, mutant, own)


def cross_and_mutate(parents: Tensor, couples: Tensor, widths: Tensor, variation: Variation, random: Draws) -> Tensor:
    """Return a child of each of the `couples` `[runs, 2, count]`, as `Variation` breeds it."""
    shape = len(couples), couples.shape[2], parents.shape[2]
    children, keys = parents.new_empty(shape), [random.next_key() for _ in range(3)]
    given = as_rows(parents, parents.shape), couples, as_rows(widths, shape[::2])
    _cross_and_mutate(shape, *given, *variation, *keys, children)
    return children


@row_kernel
def _cross_and_mutate(
    row: Row,
    parents: Numbers,
    couples: Indices,
    widths: Numbers,
    crossover_power: Number,
    mutation_power: Number,
    mutation_chance: Number,
    spread_key: Integer,
    side_key: Integer,
    mutation_key: Integer,
    children: Numbers,
) -> None:
    first, second = (parents[couples[number][row.place]] for number in range(2))
    streams = [Stream(row, key) for key in (spread_key, side_key, mutation_key)]
    for chunk in row.chunks():
        spread, side, change = (stream.uniform(chunk).times_plus(2, -1) for stream in streams)
        narrower = formulas.power(abs(spread), crossover_power)
        beta = spread.where(">=", 0, narrower, 1 / narrower)
        share = side.where(">=", 0.5, 0.5 - 0.5 * beta, side.where(">=", 0, 0.5 + 0.5 * beta, 0))
        move = (1 - formulas.power(abs(change) / mutation_chance, mutation_power)) * widths[0][chunk]
        move = abs(change).where(">=", mutation_chance, 0, change.where(">=", 0, move, -move))
        children[row.place][chunk] = first[chunk] + (second[chunk] - first[chunk]) * share + move


class Mutation(NamedTuple):
    """The self-adaptive mutation of one row."""

    tau: Number
    step_draws: Stream
    move_draws: Stream

    def of(self, parent: Vector, step: Vector, chunk: Chunk) -> tuple[Vector, Vector]:
        """The offspring and its steps."""
        step *= formulas.exp(self.step_draws.normal(chunk) * self.tau)
        return parent + step * self.move_draws.normal(chunk), step


def mutate(vectors: Tensor, steps: Tensor, tau: float, random: Draws, out: Tensor) -> Tensor:
    """Write self-adaptive offspring to `out`, and return their steps."""
    shape, new_steps = out.shape, torch.empty_like(out, memory_format=torch.contiguous_format)
    keys = random.next_key(), random.next_key()
    _mutate(shape, as_rows(vectors, shape), as_rows(steps, shape), tau, *keys, new_steps, out)
    return new_steps


@row_kernel
def _mutate(
    row: Row,
    parent: Numbers,
    before: Numbers,
    tau: Number,
    step_key: Integer,
    move_key: Integer,
    steps: Numbers,
    child: Numbers,
) -> None:
    place, mutation = row.place, Mutation(tau, Stream(row, step_key), Stream(row, move_key))
    for chunk in row.chunks():
        child[place][chunk], steps[place][chunk] = mutation.of(parent[place][chunk], before[place][chunk], chunk)


def perturb(parent: Tensor, steps: Tensor, random: Draws, out: Tensor) -> None:
    """Write Gaussian mutants of each run's parent to `out`. Both others are `[runs, size]`."""
    _perturb(out.shape, as_rows(parent, out.shape[::2]), as_rows(steps, out.shape[::2]), random.next_key(), out)


@row_kernel
def _perturb(row: Row, parent: Numbers, steps: Numbers, key: Integer, child: Numbers) -> None:
    stream = Stream(row, key)
    for chunk in row.chunks():
        child[row.place][chunk] = parent[0][chunk] + steps[0][chunk] * stream.normal(chunk)
