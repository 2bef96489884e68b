"""The records through which Python hands work to a kernel. In memory, a field is a 64-bit integer."""

from typing import Any, NamedTuple

from tsnets.population.plans import KERNEL_ACTIVATIONS, Plan


class Data(NamedTuple):
    """An array `[runs, batch, time, columns]`: its address, then its strides."""

    address: Any
    run: Any
    sequence: Any
    step: Any
    column: Any


class Job(NamedTuple):
    """One call. In memory it is followed by the `Data` of x and of the target."""

    threads_started: Any  # counters that the threads raise
    tiles_started: Any
    shape: Any  # address of the `Shape`, which its `Dense` layers follow
    memory: Any  # address of [threads, slots, lanes]
    vectors: Any  # address of [runs, population, genes]
    extents: Any  # address of [runs, population, 2], for the families whose structure varies
    order: Any  # address of [runs, population], which puts like individuals in one tile; likewise
    result: Any  # address of [runs, population], or with no target of [runs, population, batch, time, outputs]
    runs: Any
    population: Any
    batch: Any
    time: Any
    loss: Any
    warmup: Any
    settings: Any  # address


class Settings(NamedTuple):
    """The loss's and the network's settings that are not whole numbers, held at the vectors' precision."""

    quantile: Any
    weight_scale: Any
    bias_scale: Any
    gain_scale: Any


class Shape(NamedTuple):
    """A network, measured in slots, each of which holds a number for every individual of a tile.

    A thread's memory is the weights, then two frames, then room to work in. A frame is the inputs, then the units.
    """

    inputs: Any
    outputs: Any
    output_slot: Any  # within a frame
    frame: Any
    weight_count: Any
    slots: Any  # of a thread's memory
    recurrent: Any
    free_steps: Any
    lags: Any
    depth: Any
    genes: Any  # the length of a vector
    capacity: Any  # the neurons in a graph network's vector
    connections: Any


class Dense(NamedTuple):
    """A layer. `weight`, `feedback` and `bias` are slots in memory; `source` and `slot` are slots in a frame."""

    weight: Any  # [units, sources]
    feedback: Any  # [units, remembered]
    bias: Any
    source: Any
    sources: Any
    remembered: Any
    slot: Any
    units: Any
    activation: Any


Layout = tuple[Shape, tuple[Dense, ...]]


def layout(plan: Plan, genes: int, neurons: int) -> Layout:
    """Place a network in a thread's memory. For a graph network, `neurons` is the most that any individual has."""
    layers, weight, source, slot = [], 0, 0, plan.inputs
    for layer in plan.layers:
        feedback, bias = weight + layer.lengths[0], weight + sum(layer.lengths[:2])
        remembered, activation = layer.units * layer.recurrent, KERNEL_ACTIVATIONS.index(layer.activation)
        layers.append(Dense(weight, feedback, bias, source, layer.sources, remembered, slot, layer.units, activation))
        weight, source, slot = bias + layer.units, slot, slot + layer.units
    frame = slot + neurons
    weight += neurons * (frame + 4)
    capacity = plan.net.capacity_of(genes) if plan.family == "dtpn" else getattr(plan.net, "capacity", 0)
    sizes = plan.inputs, plan.outputs, source or plan.inputs, frame, weight, weight + 2 * (frame + neurons) + 1
    loops = int(plan.recurrent), plan.free_steps, plan.lags, len(layers)
    return Shape(*sizes, *loops, genes, capacity, getattr(plan.net, "connections", 0)), tuple(layers)
