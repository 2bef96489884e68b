"""Turning tensors into jobs for the kernel."""

import ctypes
from array import array
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numba
import torch
from torch import Tensor

from tsnets.networks.layered import LayerShape
from tsnets.population.cpu import steps, threads
from tsnets.population.cpu.compiling import compiled
from tsnets.population.cpu.jobs import Dense, Job
from tsnets.population.cpu.kernel import kernel
from tsnets.population.cpu.lanes import LANES
from tsnets.population.losses import LOSSES, Loss
from tsnets.population.plans import KERNEL_ACTIVATIONS, Plan

WORK_FOR_THREADS = 20_000  # weights times steps times tiles: below this, waking a thread takes longer than the work


class _Layout(NamedTuple):
    """Where a network lies in a thread's memory."""

    table: "array[int]"
    depth: int
    output_slot: int
    frame: int
    slots: int


class CpuBackend:
    """Evaluates `[runs, population, parameters]` on data `[runs, batch, time, columns]`."""

    name = "fused"

    def __init__(self, plan: Plan, loss: Loss) -> None:
        self.plan, self.loss = plan, loss
        self.code = list(LOSSES).index(loss.name) if loss.name else 0
        self.quantile = {torch.float32: array("f", [loss.quantile]), torch.float64: array("d", [loss.quantile])}

    def losses(self, vectors: Tensor, x: Tensor, target: Tensor) -> Tensor:
        return self._launch(vectors, x, target, vectors.new_empty(vectors.shape[:2]))

    def predict(self, vectors: Tensor, x: Tensor) -> Tensor:
        return self._launch(vectors, x, None, vectors.new_empty(*vectors.shape[:2], *x.shape[1:3], self.plan.outputs))

    def values_each(self, x: Tensor) -> int:
        return x.shape[1] * x.shape[2] * self.plan.outputs

    def _launch(self, vectors: Tensor, x: Tensor, target: Tensor | None, result: Tensor) -> Tensor:
        plan = self.plan
        weights, extents, neurons = plan.operands(vectors)
        order = None if extents is None else (extents[..., 0] * 65536 + extents[..., 1]).argsort(descending=True)
        runs, population, weight_count = weights.shape
        _, batch, time, _ = x.shape
        layout = _stack(plan.layers) if plan.layers else _graph(plan.inputs, neurons, weight_count)
        tiles = runs * -(-population // LANES)
        count = threads.available() if tiles > 1 and tiles * batch * time * weight_count > WORK_FOR_THREADS else 1
        memory = vectors.new_empty(count * layout.slots * LANES)
        job = Job(
            *(0, 0, layout.table.buffer_info()[0], layout.depth, plan.inputs, plan.outputs, layout.output_slot),
            *(layout.frame, plan.recurrent, plan.free_steps, plan.lags, weight_count, layout.slots),
            *(weights.data_ptr(), _address(extents), _address(order), runs, population),
            *(
                batch,
                time,
                x.data_ptr(),
                *x.stride(),
                _address(target),
                *((0,) * 4 if target is None else target.stride()),
            ),
            *(self.code, self.loss.warmup, self.quantile[vectors.dtype].buffer_info()[0]),
            *(result.data_ptr(), memory.data_ptr()),
        )
        packed = array("q", job)
        threads.run(_kernel(plan.family, vectors.dtype)[0], packed.buffer_info()[0], count)
        return result


def _address(tensor: Tensor | None) -> int:
    return 0 if tensor is None else tensor.data_ptr()


@cache
def _kernel(family: str, dtype: torch.dtype) -> tuple[Any, Any]:
    """The C function, and the object that owns its code."""
    number = numba.float32 if dtype == torch.float32 else numba.float64
    owner = compiled(kernel, numba.void(numba.types.CPointer(number)), step=getattr(steps, family))
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(owner.address), owner


@lru_cache(256)
def _stack(shapes: tuple[LayerShape, ...]) -> _Layout:
    table, weight, source, slot = array("q"), 0, 0, shapes[0].sources
    for shape in shapes:
        feedback, bias = weight + shape.lengths[0], weight + sum(shape.lengths[:2])
        remembered, activation = shape.units * shape.recurrent, KERNEL_ACTIVATIONS.index(shape.activation)
        table.extend(Dense(weight, feedback, bias, source, shape.sources, remembered, slot, shape.units, activation))
        weight, source, slot = bias + shape.units, slot, slot + shape.units
    return _Layout(table, len(shapes), source, slot, weight + 2 * slot)


@lru_cache(256)
def _graph(inputs: int, neurons: int, weight_count: int) -> _Layout:
    """Two layers that write to the room after the frames; the second takes the first's totals as its biases."""
    frame = inputs + neurons
    drive = weight_count + 2 * frame
    from_inputs = Dense(0, 0, neurons * frame, 0, inputs, 0, drive, neurons, KERNEL_ACTIVATIONS.index("identity"))
    from_neurons = Dense(
        neurons * inputs, 0, drive, 0, neurons, 0, drive + neurons, neurons, KERNEL_ACTIVATIONS.index("tanh")
    )
    return _Layout(array("q", from_inputs + from_neurons), 2, inputs, frame, drive + 2 * neurons)
