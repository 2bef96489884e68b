"""The moves of the swarms and evolution strategies, on float32 populations `[runs, count, size]`.

A kernel first writes its random numbers into the rows of its results, and then works on them in place.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from tsnets.population.cpu.compiling import routine
from tsnets.trainers.algorithms.operators.fused import formulas
from tsnets.trainers.algorithms.operators.fused.launching import (
    SIZE,
    launch,
    locate,
    next_row,
    row_of,
    settings_of,
    stream_of,
)
from tsnets.trainers.algorithms.operators.kernels import Pointer, fill_uniform
from tsnets.trainers.algorithms.operators.randomness import Draws

_LANES = 16  # A loop of a multiple of this length leaves no remainder to scalar code.


def fly(swarm: dict[str, Tensor], limit: Tensor, pulls: tuple[float, ...], random: Draws, out: Tensor) -> Tensor:
    """Write the particles' next positions to `out`, and return their velocities.

    `pulls` are the inertia and the cognitive and social factors. `limit` is `[size]`.
    """
    velocity = torch.empty_like(out, memory_format=torch.contiguous_format)
    particles = [_rows(swarm[name], out.shape) for name in ("vectors", "velocity", "own_best")]
    tensors = [*particles, *(_rows(each, out.shape[::2]) for each in (swarm["best"], limit)), velocity, out]
    launch(_fly, out.shape, tensors, pulls, (random.next_key(), random.next_key()))
    return velocity


def _fly(job: Pointer) -> None:
    inertia, cognitive, social = settings_of(job)[0], settings_of(job)[1], settings_of(job)[2]
    size, row = job[SIZE], next_row(job, -1)
    while row >= 0:
        run, place = locate(job, row)
        position, before, own_best = row_of(job, 0, run, place), row_of(job, 1, run, place), row_of(job, 2, run, place)
        best, limit = row_of(job, 3, run, 0), row_of(job, 4, run, 0)
        velocity, moved = row_of(job, 5, run, place), row_of(job, 6, run, place)
        for draw in range(2):
            fill_uniform(moved if draw else velocity, size, stream_of(job, draw, run), place * size)
        for index in range(size):
            here = position[index]
            speed = cognitive * velocity[index] * (own_best[index] - here) + social * moved[index] * (
                best[index] - here
            )
            speed = min(max(speed + inertia * before[index], -limit[index]), limit[index])
            velocity[index], moved[index] = speed, here + speed
        row = next_row(job, row)


def mutate(vectors: Tensor, steps: Tensor, tau: float, random: Draws, out: Tensor) -> Tensor:
    """Write self-adaptive offspring to `out`, and return their steps."""
    new_steps = torch.empty_like(out, memory_format=torch.contiguous_format)
    keys = random.next_key(), random.next_key()
    launch(_mutate, out.shape, [_rows(vectors, out.shape), _rows(steps, out.shape), new_steps, out], [tau], keys)
    return new_steps


def _mutate(job: Pointer) -> None:
    tau, size, row = settings_of(job)[0], job[SIZE], next_row(job, -1)
    while row >= 0:
        run, place = locate(job, row)
        parent, before = row_of(job, 0, run, place), row_of(job, 1, run, place)
        steps, child = row_of(job, 2, run, place), row_of(job, 3, run, place)
        for draw in range(2):
            _fill_normal(child if draw else steps, size, stream_of(job, draw, run), place * size)
        for index in range(size):
            step = before[index] * formulas.exp(tau * steps[index])
            steps[index], child[index] = step, parent[index] + step * child[index]
        row = next_row(job, row)


def perturb(parent: Tensor, steps: Tensor, random: Draws, out: Tensor) -> None:
    """Write Gaussian mutants of each run's parent to the first columns of `out`. Both others are `[runs, columns]`."""
    shape = len(out), min(parent.shape[1], out.shape[2])
    tensors = [_rows(parent, shape), _rows(steps, shape), out.new_full((len(out), 1), shape[1], dtype=torch.int32), out]
    launch(_perturb, out.shape, tensors, keys=(random.next_key(), 0))


def _perturb(job: Pointer) -> None:
    row = next_row(job, -1)
    while row >= 0:
        run, place = locate(job, row)
        parent, steps, child = row_of(job, 0, run, 0), row_of(job, 1, run, 0), row_of(job, 3, run, place)
        columns = _whole(row_of(job, 2, run, 0), 0)
        padded = min((columns + _LANES - 1) // _LANES * _LANES, job[SIZE])
        _fill_normal(child, padded, stream_of(job, 0, run), place * columns)
        for index in range(columns):
            child[index] = parent[index] + steps[index] * child[index]
        row = next_row(job, row)


def pick_either(first: Tensor, second: Tensor, index: Tensor) -> Tensor:
    """Return the rows `index` `[runs, count]` of `first` and `second` joined, without joining them."""
    out = first.new_empty(*index.shape, first.shape[2])
    from_the_seam = (index - first.shape[1]).to(torch.int32, memory_format=torch.contiguous_format)
    first, second = (_rows(each, (len(out), each.shape[1], out.shape[2])) for each in (first, second))
    launch(_pick_either, out.shape, [first[:, -1], second, from_the_seam, out])
    return out


def _pick_either(job: Pointer) -> None:
    row = next_row(job, -1)
    while row >= 0:
        run, place = locate(job, row)
        chosen, out = _whole(row_of(job, 2, run, 0), place), row_of(job, 3, run, place)
        # The first tensor is the last row of `first`, from which the others lie backwards.
        source = row_of(job, 0, run, chosen + 1) if chosen < 0 else row_of(job, 1, run, chosen)
        for index in range(job[SIZE]):
            out[index] = source[index]
        row = next_row(job, row)


@routine
def _fill_normal(out: Pointer, count: int, seed: np.uint64, start: int) -> None:
    fill_uniform(out, count, seed, start)
    half = count // 2  # Two at a time: each is a long chain of operations, and the processor overlaps the two.
    for index in range(half):
        pair = formulas.normal_quantile(out[index]), formulas.normal_quantile(out[half + index])
        out[index], out[half + index] = pair
    if count % 2:
        out[count - 1] = formulas.normal_quantile(out[count - 1])


@routine
def _whole(numbers: Pointer, index: int) -> Any:
    """Read an element of an int32 tensor."""
    return np.int64(np.float32(numbers[index]).view(np.int32))


def _rows(values: Tensor, shape: tuple[int, ...]) -> Tensor:
    """The values in float32 and in this shape, with each run contiguous. A kernel checks nothing that it reads."""
    if values.shape != shape or values.dtype != torch.float32:
        values = values.float().expand(shape)
    by_row = (*shape[2:], 1)
    return values if values.stride()[1:] == by_row else values.contiguous()
