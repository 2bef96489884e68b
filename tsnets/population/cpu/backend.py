"""Turning tensors into jobs for the kernel."""

from array import array
from itertools import chain

import torch
from torch import Tensor

from tsnets.population.cpu import threads
from tsnets.population.cpu.compiling import REGISTER_LANES, written
from tsnets.population.cpu.jobs import Layout, layout
from tsnets.population.cpu.kernel import write
from tsnets.population.losses import LOSSES, Loss
from tsnets.population.plans import Plan

LANES = 2 * REGISTER_LANES  # Two registers hide each other's latency

# One kernel serves every shape of a family. A small layered network that is scored on enough steps, counted over all
# individuals, is worth a kernel of its own with every loop unrolled. Both give the same bits.
UNROLLED_WEIGHTS, UNROLLED_STEPS = 256, 8_000

WORK_FOR_THREADS = 20_000  # weights times steps times tiles: below this, waking a thread takes longer than the work

_NO_DATA = (0,) * 5


class CpuBackend:
    """Evaluates `[runs, population, parameters]` on data `[runs, batch, time, columns]`."""

    name = "fused"

    def __init__(self, plan: Plan, loss: Loss) -> None:
        self.plan = plan
        self._loss = list(LOSSES).index(loss.name) if loss.name else 0, loss.warmup
        self._quantile = {torch.float32: array("f", [loss.quantile]), torch.float64: array("d", [loss.quantile])}
        self._layouts: dict[int, tuple[Layout, array[int]]] = {}

    def losses(self, vectors: Tensor, x: Tensor, target: Tensor) -> Tensor:
        return self._launch(vectors, x, (target.data_ptr(), *target.stride()), vectors.shape[:2])

    def predict(self, vectors: Tensor, x: Tensor) -> Tensor:
        return self._launch(vectors, x, _NO_DATA, (*vectors.shape[:2], *x.shape[1:3], self.plan.outputs))

    def values_each(self, x: Tensor) -> int:
        return x.shape[1] * x.shape[2] * self.plan.outputs

    def _launch(self, vectors: Tensor, x: Tensor, target: tuple[int, ...], result_shape: tuple[int, ...]) -> Tensor:
        weights, extents, neurons = self.plan.operands(vectors)
        runs, population, weight_count = weights.shape
        _, batch, time, _ = x.shape
        placed, table = self._layouts.get(neurons) or self._place(neurons, weight_count)
        structure = (0, 0)
        if extents is not None:
            order = (extents[..., 0] * 65536 + extents[..., 1]).argsort(descending=True)
            structure = extents.data_ptr(), order.data_ptr()
        unrolled = extents is None and weight_count <= UNROLLED_WEIGHTS
        unrolled = unrolled and target is not _NO_DATA and runs * population * batch * time >= UNROLLED_STEPS
        tiles = runs * -(-population // LANES)
        count = threads.available() if tiles > 1 and tiles * batch * time * weight_count > WORK_FOR_THREADS else 1
        memory, result = weights.new_empty(count * placed[0].slots * LANES), weights.new_empty(result_shape)
        addresses = table.buffer_info()[0], memory.data_ptr(), weights.data_ptr(), *structure, result.data_ptr()
        scoring = *self._loss, self._quantile[weights.dtype].buffer_info()[0]
        job = array(
            "q", (0, 0, *addresses, runs, population, batch, time, *scoring, x.data_ptr(), *x.stride(), *target)
        )
        kernel = written(write, weights.dtype, LANES, self.plan.family, placed if unrolled else None)
        threads.run(kernel, job.buffer_info()[0], count)
        return result

    def _place(self, neurons: int, weight_count: int) -> tuple[Layout, "array[int]"]:
        shape, layers = placed = layout(self.plan, neurons, weight_count)
        return self._layouts.setdefault(neurons, (placed, array("q", chain(shape, *layers))))
