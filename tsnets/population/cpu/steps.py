"""One time step of a tile, for each family of network.

Each reads the inputs in the frame at `now` and the activations in the frame at `before`, and completes the frame at
`now`. `extent` is the largest of the tile's `Operands.extents`. Whatever an individual lacks has weights of zero, so
its result is the same to the last bit whichever others share its tile.
"""

from typing import Any

from tsnets.population.cpu.compiling import routine
from tsnets.population.cpu.dense import dense
from tsnets.population.cpu.formulas import add, euler, newest, squash, times_plus
from tsnets.population.cpu.jobs import Dense, Job
from tsnets.population.cpu.lanes import fill, load, store
from tsnets.population.cpu.pointers import integers_at, record


@routine
def layered(job: Job, memory: Any, now: int, before: int, extent: tuple[int, int]) -> None:
    for index in range(job.depth):
        layer = record(integers_at(job.layers), index, Dense)
        source, slot = now + layer.source, layer.slot
        dense(memory, layer, layer.units, layer.sources, layer.sources, source, before + slot, now + slot)


@routine
def masked(job: Job, memory: Any, now: int, before: int, extent: tuple[int, int]) -> None:
    units, lags = extent
    for index in range(2):
        layer = record(integers_at(job.layers), index, Dense)
        skipped = 0 if index else job.inputs - lags
        used = Dense(layer.weight + skipped, 0, layer.bias, 0, 0, 0, 0, 0, layer.activation)
        source = now + layer.source + skipped
        rows, columns = (layer.units, units) if index else (units, lags)
        dense(memory, used, rows, columns, layer.sources, source, 0, now + layer.slot)


@routine
def ctrnn(job: Job, memory: Any, now: int, before: int, extent: tuple[int, int]) -> None:
    """The first layer sums the inputs once for all sub-steps; the second adds the neurons and applies tanh."""
    substeps, neurons = extent
    capacity = job.frame - job.inputs
    rates = job.weight_count - 2 * capacity
    state = before + job.inputs
    for substep in range(-1, substeps):
        layer = record(integers_at(job.layers), substep >= 0, Dense)
        source, sources = (state, neurons) if substep >= 0 else (now, job.inputs)
        dense(memory, layer, neurons, sources, layer.sources, source, 0, layer.slot)
        if substep >= 0:
            for i in range(neurons):
                goal, rate, own = load(memory, layer.slot + i), load(memory, rates + i), load(memory, rates + capacity)
                store(memory, now + job.inputs + i, euler(load(memory, state + i), goal, rate, own, substep))
            state = now + job.inputs


@routine
def dtpn(job: Job, memory: Any, now: int, before: int, extent: tuple[int, int]) -> None:
    """Neurons are sorted by falling level, so they update from the last to the first."""
    neurons = extent[1]
    layer = record(integers_at(job.layers), 0, Dense)
    capacity = layer.units
    constants, functions, levels = layer.bias + capacity, layer.bias + 2 * capacity, layer.bias + 3 * capacity
    old, new = before + job.inputs, now + job.inputs
    for i in range(neurons - 1, -1, -1):
        total = load(memory, layer.bias + i)
        for j in range(job.inputs):
            total = times_plus(load(memory, i * job.inputs + j), load(memory, now + j), total)
        row = capacity * (job.inputs + i)
        remembered = fill(memory, 0)
        for j in range(i + 1):
            remembered = times_plus(load(memory, row + j), load(memory, old + j), remembered)
        total = add(total, remembered)
        level = load(memory, levels + i)
        for j in range(neurons - 1, i, -1):
            seen = newest(load(memory, levels + j), level, load(memory, new + j), load(memory, old + j))
            total = times_plus(load(memory, row + j), seen, total)
        store(memory, new + i, squash(total, load(memory, functions + i), load(memory, constants + i)))
