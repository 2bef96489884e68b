"""A CPU kernel for the time loop of torch's recurrent layers, for when no gradient is needed.

Each individual multiplies its own small matrix by one vector in each step, at which `bmm` is slow. Here a thread takes
one individual at a time, with the units in the SIMD lanes, so that its weights stay in the cache for the whole series.
"""

import ctypes
from array import array
from functools import cache
from typing import Any, NamedTuple

import numba
import torch
from torch import Tensor

from tsnets.population.cpu import threads
from tsnets.population.cpu.compiling import compiled, routine
from tsnets.population.cpu.formulas import relu, sigmoid, tanh, times_plus
from tsnets.population.cpu.lanes import LANES, lanewise, load, load_many, store
from tsnets.population.cpu.pointers import advance, numbers_at, record, take_number
from tsnets.population.modules.recurrence import KINDS

LSTM, GRU, TANH = map(KINDS.index, ("lstm", "gru", "rnn_tanh"))
GATES = 4  # A GRU's are reset, update and the two halves of its candidate; a plain RNN uses only the first.


class _Job(NamedTuple):
    """One call, in 64-bit integers."""

    taken: int  # a counter that the threads raise
    kind: int
    individuals: int
    batch: int
    time: int
    inputs: int
    units: int
    blocks: int  # of LANES units
    weights: int  # address of [individuals, blocks, 1 + inputs + units, GATES, LANES]
    x: int  # address of [individuals or 1, batch, time, inputs]
    x_stride: int
    first: int  # address of [individuals, batch, units]
    memory: int  # address of [individuals, batch, blocks, 2 + GATES, LANES]: hidden state, cell state and gates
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
    (_, batch, time, inputs), units = x.shape, hidden.shape[-1]
    blocks = -(-units // LANES)
    if any(tensor is not None and tensor.dtype != x.dtype for tensor in (hidden, cell, *weights)):
        raise RuntimeError(f"the input of a recurrent layer is {x.dtype}, but its weights or its state are not")
    packed = _pack(kind, count, blocks, *weights)
    x, first = x.contiguous(), hidden.expand(count, batch, units).contiguous()
    memory, y = x.new_zeros(count, batch, blocks, 2 + GATES, LANES), x.new_empty(count, batch, time, units)
    for slot, state in enumerate((hidden, cell)):
        memory[..., slot, :] = torch.nn.functional.pad(state, (0, blocks * LANES - units)).unflatten(-1, (blocks, -1))
    sizes = 0, KINDS.index(kind), count, batch, time, inputs, units, blocks
    data = x.data_ptr(), x.stride(0) * (len(x) > 1), first.data_ptr(), memory.data_ptr(), y.data_ptr()
    job = array("q", _Job(*sizes, packed.data_ptr(), *data))
    threads.run(_compiled(x.dtype)[0], job.buffer_info()[0], min(count, threads.available()))
    return y, memory[..., 1, :].flatten(-2)[..., :units]


def _pack(kind: str, count: int, blocks: int, by_input: Tensor, by_hidden: Tensor, *biases: Tensor | None) -> Tensor:
    """Lay the weights out as `_Job.weights`."""
    inputs, units = by_input.shape[-1], by_hidden.shape[-1]
    packed = by_input.new_zeros(count, 1 + inputs + units, GATES, blocks * LANES)
    rows = slice(1, 1 + inputs), slice(1 + inputs, None)
    for fed_back, (weight, bias) in enumerate(zip((by_input, by_hidden), biases, strict=True)):
        for gate in range(weight.shape[1] // units):
            slot = gate + (kind == "gru" and fed_back and gate == 2)
            packed[:, rows[fed_back], slot, :units] = weight[:, gate * units : (gate + 1) * units].mT
            if bias is not None:
                packed[:, 0, slot, :units] += bias[:, gate * units : (gate + 1) * units]
    return packed.unflatten(-1, (blocks, LANES)).movedim(3, 1).contiguous()


@cache
def _compiled(dtype: torch.dtype) -> tuple[Any, Any]:
    """The C function, and the object that owns its code."""
    owner = compiled(_sweep, numba.void(numba.types.CPointer(getattr(numba, str(dtype).removeprefix("torch.")))))
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(owner.address), owner


def _sweep(pointer: Any) -> None:
    job = record(pointer, 0, _Job)
    block_weights = (1 + job.inputs + job.units) * GATES * LANES
    individual = take_number(pointer, 0)
    while individual < job.individuals:
        for time in range(job.time):
            for sequence in range(job.batch):  # Neighbours are independent, so the processor overlaps them.
                row = individual * job.batch + sequence
                x = numbers_at(job.x, pointer)
                x = advance(x, individual * job.x_stride + (sequence * job.time + time) * job.inputs)
                y = advance(numbers_at(job.y, pointer), (row * job.time + time) * job.units)
                before = advance(y, -job.units) if time else advance(numbers_at(job.first, pointer), row * job.units)
                for block in range(job.blocks):
                    weights = advance(
                        numbers_at(job.weights, pointer), (individual * job.blocks + block) * block_weights
                    )
                    memory = advance(numbers_at(job.memory, pointer), (row * job.blocks + block) * (2 + GATES) * LANES)
                    _step(job, weights, x, before, memory)
                    for lane in range(min(LANES, job.units - block * LANES)):
                        y[block * LANES + lane] = memory[lane]
        individual = take_number(pointer, 0)


@routine
def _step(job: _Job, weights: Any, x: Any, before: Any, memory: Any) -> None:
    """Advance one block of units, whose hidden and cell states are the first two slots of `memory`."""
    gates = load_many(weights, 0, 1, GATES)
    for source in range(job.inputs):
        gates = times_plus(load_many(weights, (1 + source) * GATES, 1, GATES), x[source], gates)
    for source in range(job.units):
        gates = times_plus(load_many(weights, (1 + job.inputs + source) * GATES, 1, GATES), before[source], gates)
    store(memory, 2, gates)
    first, second, third, fourth = load(memory, 2), load(memory, 3), load(memory, 4), load(memory, 5)
    if job.kind == LSTM:
        cell = times_plus(sigmoid(second), load(memory, 1), _product(sigmoid(first), tanh(third)))
        store(memory, 1, cell)
        store(memory, 0, _product(sigmoid(fourth), tanh(cell)))
    elif job.kind == GRU:
        store(memory, 0, _blend(tanh(times_plus(sigmoid(first), fourth, third)), load(memory, 0), sigmoid(second)))
    else:
        store(memory, 0, tanh(first) if job.kind == TANH else relu(first))


@lanewise
def _product(a: Any, b: Any) -> Any:
    return a * b


@lanewise
def _blend(start: Any, end: Any, share: Any) -> Any:
    return share.times_plus(end - start, start)
