"""How the gradient kernel divides a job: among lanes, among threads, and into segments that fit in memory."""

import math
from functools import lru_cache
from typing import NamedTuple

from tsnets.population.cpu.jobs import Shape, regions

STEPS_AT_A_TIME = 2048  # Losses and gradients are summed in two stages, which keeps float32 accurate on long series.
STEPS_IN_A_TILE = 256  # An individual's sequences are shared among lanes only while each gets about this many steps,
MOST_TILES = 64  # and only until there are this many tiles. Neither depends on the threads.
WORK_FOR_THREADS = 100_000  # weights times steps, over all tiles: below this, waking a thread costs more


class Schedule(NamedTuple):
    """The first five fields are those of the `GradientJob`."""

    parts: int
    turns: int
    segment: int
    segments: int
    checkpoints: int
    threads: int
    numbers: int  # in the memory of all the threads
    steps: int  # that the tiles take, in all


def parts_wanted(individuals: int, steps: int, lanes: int) -> int:
    """Among how many lanes to share each individual's `steps`, so that a few individuals still fill the machine."""
    tiles = min(max(1, individuals * steps // (lanes * STEPS_IN_A_TILE)), MOST_TILES)
    return max(1, tiles * lanes // individuals)


@lru_cache(maxsize=256)
def schedule(
    shape: Shape,
    lanes: int,
    individuals: int,
    batch: int,
    time: int,
    parts: int,
    reverses: bool,
    threads: int,
    room: int,
    epochs: int = 1,
) -> Schedule:
    """Divide a job.

    Args:
        shape: The network.
        lanes: Those of a tile.
        individuals: How many there are, over all runs.
        batch: The sequences that each runs on.
        time: Their length.
        parts: The most lanes to give one individual.
        reverses: Whether gradients are wanted.
        threads: The most threads to use.
        room: How many numbers the threads may hold in all. If that is too few, one thread takes the least it can.
        epochs: The passes over the data.
    """
    turns = math.ceil(batch / parts)
    parts = math.ceil(batch / turns)
    tiles = math.ceil(individuals * parts / lanes)
    steps = tiles * turns * time * epochs
    threads = min(tiles, threads) if steps * shape.weight_count > WORK_FOR_THREADS else 1
    segment = _segment(shape, time, room // (threads * lanes))
    segments = math.ceil(time / segment)
    checkpoints = segments - 1 if reverses and shape.recurrent else 0
    each = regions(shape, segment, checkpoints).end * lanes
    threads = max(1, min(threads, room // each))
    return Schedule(parts, turns, segment, segments, checkpoints, threads, threads * each, steps)


def _segment(shape: Shape, time: int, slots: int) -> int:
    """The steps to hold on a tape, given `slots` for a thread. Memory is least when they are the root of `time`."""
    root = math.isqrt(time - 1) + 1
    affordable = (slots - regions(shape, 0, root).end) // (shape.span + shape.outputs)
    return min(time, max(root, min(affordable, STEPS_AT_A_TIME)))
