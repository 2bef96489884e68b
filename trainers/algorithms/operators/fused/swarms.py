"""The moves of the particle swarms, on float32 `[runs, count, size]`.

A swarm is its tensors by name. `limit` is the greatest speed, `[size]`, and `pulls` are the inertia and the
cognitive and social factors.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from tsnets.compiler.cpu.memory import Chunk, Pointer
from tsnets.compiler.cpu.rows import Indices, Numbers, Row, as_rows, row_kernel
from tsnets.compiler.cpu.values import Integer, Number, Vector
from tsnets.trainers.algorithms.operators.fused.moves import Mutation
from tsnets.trainers.algorithms.operators.fused.streams import Stream
from tsnets.trainers.algorithms.operators.randomness import Draws
from tsnets.trainers.algorithms.operators.spares import Spares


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
    swarm: dict[str, Tensor],
    population: int,
    limit: Tensor,
    pulls: tuple[float, ...],
    tau: float,
    random: Draws,
    spares: Spares,
) -> dict[str, Tensor]:
    """Return the proposal of PSO-EA, in which each winner has its offspring as it lands.

    The swarm is the winners themselves, or the last proposal with its float32 `losses` and the places of its `winners`.
    """
    (runs, size), half = swarm["best"].shape, (population + 1) // 2
    counts = {"vectors": population, "steps": population, "velocity": half, "own_best": half}
    inherited = as_rows(swarm["own_loss"], (runs, half))
    if is_proposal := "winners" in swarm:
        chosen = swarm["winners"], swarm["losses"]
    else:
        chosen = torch.arange(half, device="cpu").expand(runs, -1), inherited
    old = [as_rows(swarm[name], (runs, count if is_proposal else half, size)) for name, count in counts.items()]
    lengths, own_loss = [runs * count for count in counts.values()], torch.empty_like(inherited)
    new = [part.view(runs, -1, size) for part in spares.empty(old[0], sum(lengths), size).split_with_sizes(lengths)]
    shared = [as_rows(each, (runs, size)) for each in (swarm["best"], limit)]
    settings = *pulls, tau, *(random.next_key() for _ in range(4)), population
    _fly_and_mutate((runs, half, size), *old, inherited, *chosen, *shared, *settings, *new, own_loss)
    return dict(zip(counts, new, strict=True)) | {"own_loss": own_loss if is_proposal else swarm["own_loss"]}


@row_kernel
def _fly_and_mutate(
    row: Row,
    old_vectors: Numbers,
    old_steps: Numbers,
    old_velocity: Numbers,
    old_own_best: Numbers,
    old_own_loss: Numbers,
    winners: Indices,
    losses: Numbers,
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
    own_loss: Numbers,
) -> None:
    place, half = row.place, (population + 1) // 2
    winner = winners[place][0]
    parent = winner % half
    reached, inherited = losses[winner][0], old_own_loss[parent][0]
    is_record = reached.holds("<", inherited)
    own = is_record.select(old_vectors[winner], old_own_best[parent])
    own_loss[place][0] = is_record.select(reached, inherited)
    flight = _Flight(best[0], limit[0], inertia, cognitive, social, Stream(row, own_key), Stream(row, shared_key))
    mutation = Mutation(tau, Stream(row, step_key), Stream(row, move_key))
    for chunk in row.chunks():
        here, step = old_vectors[winner][chunk], old_steps[winner][chunk]
        speed = flight.velocity(here, old_velocity[parent][chunk], own[chunk], chunk)
        vectors[place][chunk], steps[place][chunk] = here + speed, step
        velocity[place][chunk], own_best[place][chunk] = speed, own[chunk]
        with row.code.when(half + place < population):
            vectors[half + place][chunk], steps[half + place][chunk] = mutation.of(here + speed, step, chunk)
