"""A CPU kernel for the time loop of torch's recurrent layers, for when no gradient is needed.

Each individual multiplies its own small matrix by one vector in each step, at which `bmm` is slow. Here a thread takes
one individual at a time, with the units in the SIMD lanes, so that its weights stay in the cache for the whole series.
"""

from array import array
from typing import Any, NamedTuple

import torch
from torch import Tensor

from tsnets.compiler.cpu import threads
from tsnets.compiler.cpu.code import Code
from tsnets.compiler.cpu.compiling import written
from tsnets.compiler.cpu.formulas import relu, sigmoid, tanh
from tsnets.compiler.cpu.memory import Pointer, Variable
from tsnets.compiler.cpu.processor import REGISTER_LANES as LANES

GATES = 4  # A GRU's are reset, update and the two halves of its candidate; a plain RNN uses only the first.
_USED = {"lstm": 4, "gru": 3}  # the gates that torch has weights for


class _Job(NamedTuple):
    """One call, in 64-bit integers.

    A thread's memory holds, for each block of `LANES` units, its weights `[1 + inputs + units, GATES]` and then for
    each sequence its hidden state and its cell state.
    """

    threads_started: int  # counters that the threads raise
    individuals_started: int
    individuals: int
    batch: int
    time: int
    inputs: int
    units: int
    gates: int
    blocks: int
    slots: int  # for each block
    weights: int  # address of [individuals, gates * units, 1 + inputs + 1 + units], each bias before its weights
    x: int  # address of [individuals or 1, batch, time, inputs]
    x_stride: int
    state: int  # address of [individuals, batch, 2, units]; the last cell state replaces the first
    memory: int  # address of [threads, blocks, slots, LANES]
    y: int  # address of [individuals, batch, time, units]


class FusedSweep(torch.autograd.Function):
    """Maps a layer's kind, x, hidden state, cell state, weights and biases to its outputs and last cell state.

    It is a `Function` only because that is how an operation is given a rule for `vmap`.
    """

    @staticmethod
    def forward(kind: str, *tensors: Tensor | None) -> tuple[Tensor, Tensor]:
        y, cell = _launch(kind, 1, *(None if tensor is None else tensor[None] for tensor in tensors))
        return y[0], cell[0]

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        """There is no backward pass to keep anything for."""

    @staticmethod
    def vmap(info: Any, axes: Any, kind: str, *tensors: Any) -> Any:
        leading = [
            tensor if tensor is None else tensor[None] if axis is None else tensor.movedim(axis, 0)
            for tensor, axis in zip(tensors, axes[1:], strict=True)
        ]
        return _launch(kind, info.batch_size, *leading), (0, 0)


def _launch(kind: str, count: int, x: Any, hidden: Any, cell: Any, *weights: Any) -> tuple[Tensor, Tensor]:
    """Every tensor has a first axis of `count` or 1."""
    (_, batch, time, inputs), units, rows = x.shape, hidden.shape[-1], weights[0].shape[1]
    if any(tensor is not None and tensor.dtype != x.dtype for tensor in (hidden, cell, *weights)):
        raise RuntimeError(f"the input of a recurrent layer is {x.dtype}, but its weights or its state are not")
    biases = [x.new_zeros(1, rows, 1) if bias is None else bias[..., None] for bias in weights[2:]]
    joined = torch.cat([part.expand(count, -1, -1) for part in (biases[0], weights[0], biases[1], weights[1])], -1)
    state = torch.stack([part.expand(count, -1, -1) for part in (hidden, cell)], 2).contiguous()
    if joined.shape[1:] != (_USED.get(kind, 1) * units, 2 + inputs + units) or state.shape[1] != batch:
        raise RuntimeError("the input, the state and the weights of a recurrent layer do not fit each other")
    x, joined, y = x.contiguous(), joined.contiguous(), x.new_empty(count, batch, time, units)
    blocks, slots = -(-units // LANES), (1 + inputs + units) * GATES + batch * 2
    memory = x.new_zeros(min(count, threads.available()), blocks, slots, LANES)
    sizes = count, batch, time, inputs, units, rows // units, blocks, slots
    data = x.data_ptr(), x.stride(0) * (len(x) > 1), state.data_ptr(), memory.data_ptr(), y.data_ptr()
    job = array("q", _Job(0, 0, *sizes, joined.data_ptr(), *data))
    threads.run(written(_sweep, x.dtype, LANES, kind), job.buffer_info()[0], len(memory))
    return y, state[:, :, 1]


def _sweep(code: Code, fields: Pointer, kind: str) -> None:
    job = fields.record(_Job)
    memory = code.pointer(job.memory, code.vector) + fields.take_number() * job.blocks * job.slots
    for individual in code.share(fields + 1, job.individuals):
        state = code.pointer(job.state, code.number) + individual * job.batch * 2 * job.units
        _pack(code, job, kind, memory, individual, state)
        for time in code.loop(job.time):
            for sequence in code.loop(job.batch):  # Neighbours are independent, so the processor overlaps them.
                position = sequence * job.time + time
                x = code.pointer(job.x, code.number) + (individual * job.x_stride + position * job.inputs)
                y = code.pointer(job.y, code.number) + (individual * job.batch * job.time + position) * job.units
                before = Variable(state + sequence * 2 * job.units)
                with code.when(time > 0):
                    before.value = y + (0 - job.units)
                for block in code.loop(job.blocks):
                    weights = memory + block * job.slots
                    own = weights + _state_slot(job, sequence)
                    _step(code, job, kind, weights, x, before.value, own)
                    for lane in code.loop((job.units - block * LANES).at_most(LANES)):
                        y[block * LANES + lane] = own.as_array_of(code.number)[lane]
        for unit in code.loop(job.units):
            for sequence in code.loop(job.batch):
                cell = _lane(code, job, memory, unit)[(_state_slot(job, sequence) + 1) * LANES]
                state[(2 * sequence + 1) * job.units + unit] = cell


def _state_slot(job: Any, sequence: Any) -> Any:
    """Where in a block a sequence's hidden state lies; its cell state is next."""
    return (1 + job.inputs + job.units) * GATES + sequence * 2


def _lane(code: Code, job: Any, memory: Pointer, unit: Any) -> Pointer:
    """A unit's number in the first slot of its block."""
    return (memory + unit // LANES * job.slots).as_array_of(code.number) + unit % LANES


def _pack(code: Code, job: Any, kind: str, memory: Pointer, individual: Any, state: Pointer) -> None:
    """Copy an individual's weights and first states into the lanes."""
    weights, columns = code.pointer(job.weights, code.number), 2 + job.inputs + job.units
    for unit in code.loop(job.units):
        lane = _lane(code, job, memory, unit)
        for gate in range(_USED.get(kind, 1)):
            row = weights + ((individual * job.gates + gate) * job.units + unit) * columns
            apart = int(kind == "gru" and gate == 2)
            for source in code.loop(1 + job.inputs):
                lane[(source * GATES + gate) * LANES] = row[source]
            for source in code.loop(job.units):
                lane[((1 + job.inputs + source) * GATES + gate + apart) * LANES] = row[2 + job.inputs + source]
            lane[(gate + apart) * LANES] = row[1 + job.inputs] if apart else row[0] + row[1 + job.inputs]
        for part in code.loop(2 * job.batch):
            lane[(_state_slot(job, 0) + part) * LANES] = state[part * job.units + unit]


def _step(code: Code, job: Any, kind: str, weights: Pointer, x: Pointer, before: Pointer, memory: Pointer) -> None:
    """Advance one block of units, whose hidden and cell states are the two slots of `memory`."""
    gates = [Variable(weights[gate]) for gate in range(GATES)]
    for start, values, count in ((1, x, job.inputs), (1 + job.inputs, before, job.units)):
        for source in code.loop(count, hot=True):
            for gate, total in enumerate(gates):
                total.value = weights[(start + source) * GATES + gate].times_plus(values[source], total.value)
    first, second, third, fourth = (total.value for total in gates)
    if kind == "lstm":
        memory[1] = sigmoid(second).times_plus(memory[1], sigmoid(first) * tanh(third))
        memory[0] = sigmoid(fourth) * tanh(memory[1])
    elif kind == "gru":
        candidate = tanh(sigmoid(first).times_plus(fourth, third))
        memory[0] = sigmoid(second).times_plus(memory[0] - candidate, candidate)
    else:
        memory[0] = tanh(first) if kind == "rnn_tanh" else relu(first)
