"""The moves of the particle swarms, on float32 `[runs, count, size]`.

A swarm is its tensors by name. `limit` is the greatest speed, `[runs, size]`, and `pulls` are the inertia and the
cognitive and social factors.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from tsnets.population.cpu.memory import Chunk, Pointer
from tsnets.population.cpu.rows import Indices, Numbers, Row, as_rows, row_kernel
from tsnets.population.cpu.values import Integer, Number, Vector
from tsnets.trainers.algorithms.operators.fused.moves import Mutation
from tsnets.trainers.algorithms.operators.fused.streams import Stream
from tsnets.trainers.algorithms.operators.randomness import Draws


class _Flight(NamedTuple):
    """What steers one particle."""

    best: Pointer
    limit: Pointer
    inertia: Number
    cognitive: Number
    social: Number
    own_draws: Stream
    shared_draws: Stream

    def velocity(self, here: Vector, before: Vector, own_best: Vector, chunk: Chunk) -> Vector:
        pull = self.own_draws.uniform(chunk) * self.cognitive * (own_best - here)
        pull += self.shared_draws.uniform(chunk) * self.social * (self.best[chunk] - here)
        return (pull + before * self.inertia).clamp(-self.limit[chunk], self.limit[chunk])


def fly(swarm: dict[str, Tensor], limit: Tensor, pulls: tuple[float, ...], random: Draws, out: Tensor) -> Tensor:
    """Write the particles' next positions to `out`, and return their velocities."""
    shape, velocity = out.shape, torch.empty_like(out, memory_format=torch.contiguous_format)
    particles = [as_rows(swarm[name], shape) for name in ("vectors", "velocity", "own_best")]
    shared = [as_rows(each, shape[::2]) for each in (swarm["best"], limit)]
    _fly(shape, *particles, *shared, *pulls, random.next_key(), random.next_key(), velocity, out)
    return velocity


@row_kernel
def _fly(
    row: Row,
    position: Numbers,
    before: Numbers,
    own_best: Numbers,
    best: Numbers,
    limit: Numbers,
    inertia: Number,
    cognitive: Number,
    social: Number,
    own_key: Integer,
    shared_key: Integer,
    velocity: Numbers,
    moved: Numbers,
) -> None:
    place = row.place
    flight = _Flight(best[0], limit[0], inertia, cognitive, social, Stream(row, own_key), Stream(row, shared_key))
    for chunk in row.chunks():
        here = position[place][chunk]
        speed = flight.velocity(here, before[place][chunk], own_best[place][chunk], chunk)
        velocity[place][chunk], moved[place][chunk] = speed, here + speed


def fly_and_mutate(
    swarm: dict[str, Tensor], population: int, limit: Tensor, pulls: tuple[float, ...], tau: float, random: Draws
) -> dict[str, Tensor]:
    """Return the proposal of PSO-EA. Its winners are read where they lie, and each has its offspring as it lands."""
    (runs, size), winners = swarm["best"].shape, (population + 1) // 2
    counts = {"vectors": population, "steps": population, "velocity": winners, "own_best": winners}
    if "winners" in swarm:
        rows, chosen = counts, [swarm[name] for name in ("winners", "parents", "records")]
    else:
        rows, chosen = dict.fromkeys(counts, winners), [torch.arange(winners, device="cpu").expand(runs, -1)] * 3
    old = [as_rows(swarm[name], (runs, count, size)) for name, count in rows.items()]
    # One block, since malloc would hand several back to the system, and fault their pages in again each generation.
    lengths = [runs * count for count in counts.values()]
    new = [part.view(runs, -1, size) for part in old[0].new_empty(sum(lengths), size).split_with_sizes(lengths)]
    shared, keys = (
        [as_rows(each, (runs, size)) for each in (swarm["best"], limit)],
        [random.next_key() for _ in range(4)],
    )
    _fly_and_mutate((runs, winners, size), *old, *chosen, *shared, *pulls, tau, *keys, population, *new)
    return dict(zip(counts, new, strict=True))


@row_kernel
def _fly_and_mutate(
    row: Row,
    old_vectors: Numbers,
    old_steps: Numbers,
    old_velocity: Numbers,
    old_own_best: Numbers,
    winners: Indices,
    parents: Indices,
    records: Indices,
    best: Numbers,
    limit: Numbers,
    inertia: Number,
    cognitive: Number,
    social: Number,
    tau: Number,
    own_key: Integer,
    shared_key: Integer,
    step_key: Integer,
    move_key: Integer,
    population: Integer,
    vectors: Numbers,
    steps: Numbers,
    velocity: Numbers,
    own_best: Numbers,
) -> None:
    place, half = row.place, (population + 1) // 2
    winner, parent, record = (each[place][0] for each in (winners, parents, records))
    own = (record < half).select(old_own_best[record], old_vectors[record - half])
    flight = _Flight(best[0], limit[0], inertia, cognitive, social, Stream(row, own_key), Stream(row, shared_key))
    mutation = Mutation(tau, Stream(row, step_key), Stream(row, move_key))
    for chunk in row.chunks():
        here, step = old_vectors[winner][chunk], old_steps[winner][chunk]
        speed = flight.velocity(here, old_velocity[parent][chunk], own[chunk], chunk)
        vectors[place][chunk], steps[place][chunk] = here + speed, step
        velocity[place][chunk], own_best[place][chunk] = speed, own[chunk]
        with row.code.when(half + place < population):
            vectors[half + place][chunk], steps[half + place][chunk] = mutation.of(here + speed, step, chunk)
