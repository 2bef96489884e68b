"""The records through which Python hands work to a kernel. Every field is a 64-bit integer."""

from typing import NamedTuple


class Job(NamedTuple):
    """One call. A thread's memory holds a tile's weights, then two frames of values, then room to work in.

    A frame is the inputs followed by the units' activations. The frames of this time step and of the one before swap
    places at each step.
    """

    threads_started: int  # counters that the threads raise
    tiles_started: int
    # The network
    layers: int  # address of a table of `Dense`
    depth: int
    inputs: int
    outputs: int
    output_slot: int  # within a frame
    frame: int
    recurrent: int
    free_steps: int
    lags: int
    weight_count: int
    slots: int  # of each thread's memory
    # The population
    weights: int  # address of [runs, population, weight_count]
    extents: int  # address of [runs, population, 2], or 0
    order: int  # address of [runs, population], which puts like individuals in one tile, or 0
    runs: int
    population: int
    # The data: addresses, each followed by its strides
    batch: int
    time: int
    x: int
    x_run: int
    x_sequence: int
    x_step: int
    x_column: int
    target: int  # 0 to write predictions in place of losses
    target_run: int
    target_sequence: int
    target_step: int
    target_column: int
    # The result
    loss: int
    warmup: int
    quantile: int  # address
    result: int  # address of [runs, population] or [runs, population, batch, time, outputs]
    memory: int  # address of [threads, slots, LANES]


class Dense(NamedTuple):
    """A fully connected layer. `weight`, `feedback` and `bias` are slots in memory; `source` and `slot` in a frame."""

    weight: int  # [units, sources]
    feedback: int  # [units, remembered]
    bias: int
    source: int
    sources: int
    remembered: int
    slot: int
    units: int
    activation: int
