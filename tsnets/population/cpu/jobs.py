"""The records through which Python hands work to a kernel. In memory, a field is a 64-bit integer."""

from array import array
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import torch

from tsnets.compiler.cpu import threads
from tsnets.compiler.cpu.memory import Pointer
from tsnets.compiler.steps import Step
from tsnets.population.losses import Loss
from tsnets.population.plans import KERNEL_ACTIVATIONS, Plan

STOPPED = 2
"""The place of `stopped` in either kind of job."""

_LONG_CALL = 50_000_000  # weights times steps, over all tiles: some tens of milliseconds
_STEP_OVERHEAD = 64  # what a step costs beside its weights


def launch(function: Any, job: "array[int]", thread_count: int, steps: int, work: int) -> None:
    """Run a job whose tiles take `steps` in all, of `work` each. If it may be long, Ctrl-C can end it."""
    stop = partial(job.__setitem__, STOPPED, 1) if steps * (work + _STEP_OVERHEAD) > _LONG_CALL else None
    threads.run(function, job.buffer_info()[0], thread_count, stop=stop)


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
    stopped: Any  # raised from outside, to abandon the call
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


class Strided(NamedTuple):
    """An array `[runs, population, batch, time, columns]`: its address, or 0 if there is none, then its strides."""

    address: Any
    run: Any
    member: Any
    sequence: Any
    step: Any
    column: Any


class Arrays(NamedTuple):
    """What the gradient kernel reads and writes for each sequence. Only `x` must be given. A state has one step."""

    x: Any
    target: Any = None  # or, with no loss, the adjoints of the outputs
    state: Any = None
    last_state_adjoints: Any = None
    outputs: Any = None  # The kernel writes this and the rest.
    last_state: Any = None
    x_adjoints: Any = None
    state_adjoints: Any = None


class GradientJob(NamedTuple):
    """One call of the gradient kernel. In memory it is followed by the `Strided` of each of the `Arrays`."""

    threads_started: Any  # counters that the threads raise
    tiles_started: Any
    stopped: Any  # raised from outside, to abandon the call
    shape: Any  # address of the `Shape`, which its `Dense` layers follow
    settings: Any  # address
    memory: Any  # address of [threads, slots, lanes], laid out by `regions`
    vectors: Any  # address of [individuals, genes]
    extents: Any  # address of [individuals, 2], for the families whose structure varies
    ranking: Any  # address of [individuals], which puts like individuals in one tile; likewise
    sums: Any  # address of [2, individuals, parts]: the total of the loss's terms, and their number
    result: Any  # address of [individuals, parts, genes], for the total's gradient
    individuals: Any  # runs times population
    population: Any
    batch: Any
    time: Any
    loss: Any
    warmup: Any
    reverses: Any  # 0 for the forward sweep alone, which leaves `result` alone
    parts: Any  # the lanes among which an individual's sequences are shared
    turns: Any  # the most sequences in a part
    segment: Any  # the steps that the tape holds
    segments: Any
    checkpoints: Any  # the segments that are run twice
    batch_size: Any  # the turns between updates
    trains: Any = 0  # 1 to update the weights, by the fields below. `result` then gets the genes.
    epochs: Any = 1  # the passes over the data. Each has its own row of `sums` and `result`, as a part has.
    rates: Any = 0  # address of [epochs]
    orders: Any = 0  # address of [epochs, individuals, batch] in 32 bits: the order in which each takes its sequences
    moving: Any = 0  # address of [genes]: 0 for those that are frozen, else 1; or 0 if none is
    decay: Any = 0  # address of [genes], or 0 for no weight decay


class Settings(NamedTuple):
    """The settings that are not whole numbers, held at the vectors' precision: the training's, then the network's."""

    quantile: Any
    clip: Any
    gain: Any
    weight_scale: Any
    bias_scale: Any
    gain_scale: Any


def settings(plan: Plan, dtype: torch.dtype, loss: Loss | None, clip: float = 0) -> "array[float]":
    """The `Settings` of a job, in memory."""
    of_network = (0 if plan.step else getattr(plan.net, name, 0) for name in Settings._fields[2:])
    return array("f" if dtype == torch.float32 else "d", [loss.quantile if loss else 0, clip, *of_network])


class Shape(NamedTuple):
    """A network, measured in slots, each of which holds a number for every individual of a tile.

    A frame is one time step's inputs, then its units. A graph network's frame is followed by room to work in.
    """

    inputs: Any
    outputs: Any
    output_slot: Any  # within a frame
    frame: Any
    span: Any  # a frame with its room to work in
    weight_count: Any
    slots: Any  # of a thread's memory in the fitness kernel: the weights, two spans, a cell's genes, and a spare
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


class Variant(NamedTuple):
    """What a gradient kernel of a network's own knows when it is compiled."""

    layout: Layout
    fields: tuple[tuple[str, int], ...] = ()  # some of the `GradientJob`'s
    settings: tuple[tuple[str, float], ...] = ()  # some of the `Settings`
    given: tuple[bool, ...] = ()  # which of the `Arrays` there are, if that is fixed


class ShapeTable:
    """A kernel's view of a network: the `layout` if that is known when compiling, or else the job's `table`."""

    def __init__(self, table: Pointer, layout: Layout | None) -> None:
        self._table, self._layout = table, layout
        self.shape: Shape = layout[0] if layout else table.record(Shape)
        if self.shape.free_steps is None:
            self.shape = self.shape._replace(free_steps=table.record(Shape).free_steps)

    def layer(self, index: Any) -> Dense:
        if self._layout and isinstance(index, int):
            return self._layout[1][index]
        return (self._table + len(Shape._fields)).record(Dense, index)


class Regions(NamedTuple):
    """Where each part of a thread's memory starts in the gradient kernel."""

    weights: Any
    weight_adjoints: Any
    genes: Any
    gradient: Any
    frame_adjoints: Any  # two spans
    orders: Any  # for each lane, the order of a DTPN's neurons
    tape: Any  # for the step before a segment and each step in it, a span and the adjoints of the outputs
    checkpoints: Any  # frames
    end: Any


def regions(shape: Shape, segment: Any, checkpoints: Any) -> Regions:
    """Lay out the gradient kernel's memory, in slots. An integer takes the room of two float32 numbers."""
    fixed = shape.weight_count, shape.weight_count, shape.genes, shape.genes, 2 * shape.span, 2 * shape.capacity
    growing = (segment + 1) * (shape.span + shape.outputs), (checkpoints + 2) * shape.frame
    return Regions(*accumulate((*fixed, *growing), initial=0))


def layout(plan: Plan, genes: int, neurons: int, substeps: int = 2) -> Layout:
    """Place a network in a thread's memory.

    Args:
        plan: The network.
        genes: The length of its vectors.
        neurons: For a graph network, the most that any individual has.
        substeps: How many of a CTRNN's sub-steps to keep: two, unless a reverse sweep needs them all.
    """
    if plan.step is not None:
        return _layout_of_cell(plan, plan.step)
    layers, weight, source, slot = [], 0, 0, plan.inputs
    for layer in plan.layers:
        feedback, bias = weight + layer.lengths[0], weight + sum(layer.lengths[:2])
        remembered, activation = layer.units * layer.recurrent, KERNEL_ACTIVATIONS.index(layer.activation)
        layers.append(Dense(weight, feedback, bias, source, layer.sources, remembered, slot, layer.units, activation))
        weight, source, slot = bias + layer.units, slot, slot + layer.units
    frame = slot + neurons
    weight += neurons * (frame + 4)
    capacity = plan.net.capacity_of(genes) if plan.family == "dtpn" else getattr(plan.net, "capacity", 0)
    span = frame + 2 * neurons * (substeps if plan.family == "ctrnn" else 1)
    sizes = plan.inputs, plan.outputs, source or plan.inputs, frame, span, weight, weight + 2 * span + 1
    loops = int(plan.recurrent), plan.free_steps, plan.lags, len(layers)
    return Shape(*sizes, *loops, genes, capacity, getattr(plan.net, "connections", 0)), tuple(layers)


def _layout_of_cell(plan: Plan, cell: Step) -> Layout:
    output_slot = cell.inputs + cell.state_length
    frame = output_slot + cell.outputs
    span = frame + cell.kept
    slots = cell.weights + 2 * span + cell.parameters + 1
    sizes = cell.inputs, cell.outputs, output_slot, frame, span, cell.weights, slots
    return Shape(*sizes, 1, plan.free_steps, plan.lags, 0, cell.parameters, 0, 0), ()


def for_any_loop(layout: Layout) -> Layout:
    """A layout that leaves the number of closed-loop steps to the job, so that one kernel serves them all."""
    return layout[0]._replace(free_steps=None), layout[1]
