"""Turning tensors into jobs for the kernels."""

from array import array
from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import torch
from torch import Tensor

from tsnets.compiler.cpu import threads
from tsnets.compiler.cpu.compiling import written
from tsnets.compiler.cpu.processor import REGISTER_LANES
from tsnets.population.cpu import feedforward, kernel, wide
from tsnets.population.cpu.families import family_of
from tsnets.population.cpu.jobs import Layout, for_any_loop, launch, layout, settings
from tsnets.population.cpu.scoring import loss_number
from tsnets.population.losses import Loss
from tsnets.population.plans import Plan

# One kernel serves every shape of a family. A small layered or masked network that is scored on enough steps,
# counted over all individuals, is worth a kernel of its own with its sizes as constants. Both give the same bits.
UNROLLED_WEIGHTS, UNROLLED_STEPS = 256, 8_000

WORK_FOR_THREADS = 1_000_000  # weights times steps times individuals: below this, waking a thread costs more


class _Call(NamedTuple):
    """All about a call's tensors except where they are."""

    sizes: tuple[int, ...]  # runs, population, batch and time
    result: tuple[int, ...]  # its shape
    x_strides: tuple[int, ...]
    target_strides: tuple[int, ...] = (0, 0, 0, 0)


class _Launcher:
    """Evaluates `[runs, population, parameters]` on data `[runs, batch, time, columns]`."""

    name = "fused"

    def __init__(self, plan: Plan, loss: Loss) -> None:
        self.plan, self._family = plan, family_of(plan)
        self._lanes = self._family.fitness_lanes()
        self.tile = self._lanes  # the individuals that a thread takes at a time
        self._loss = loss_number(loss), loss.warmup
        self._settings = {dtype: settings(plan, dtype, loss) for dtype in (torch.float32, torch.float64)}
        self._layouts: dict[tuple[int, int], tuple[Layout, array[int]]] = {}

    def losses(self, vectors: Tensor, x: Tensor, target: Tensor) -> Tensor:
        return self.scorer(vectors, x, target, vectors.shape[:2])(vectors, x, target)

    def scorer(self, vectors: Tensor, x: Tensor, target: Tensor, shape: tuple[int, ...]) -> Callable[..., Tensor]:
        """`losses`, shaped as `shape`, for any tensors whose numbers lie in memory as these tensors' do."""
        return partial(self._launch, _Call((*vectors.shape[:2], *x.shape[1:3]), shape, x.stride(), target.stride()))

    def predict(self, vectors: Tensor, x: Tensor) -> Tensor:
        sizes = *vectors.shape[:2], *x.shape[1:3]
        return self._launch(_Call(sizes, (*sizes, self.plan.outputs), x.stride()), vectors, x, None)

    def values_each(self, x: Tensor) -> int:
        return x.shape[1] * x.shape[2] * self.plan.outputs

    def _kernel(self, dtype: torch.dtype, placed: Layout, scored_steps: int, time: int) -> Any:
        raise NotImplementedError

    def _launch(self, call: _Call, vectors: Tensor, x: Tensor, target: Tensor | None) -> Tensor:
        vectors, (runs, population, batch, time), genes = vectors.contiguous(), call.sizes, vectors.shape[-1]
        structure, neurons = (0, 0), 0
        if self._family.varies:
            extents, order = self.plan.ranked_extents(vectors.detach().view(runs, population, genes))
            structure = extents.data_ptr(), order.data_ptr()
            neurons = 0 if self.plan.layers else int(extents[..., 1].max())
        placed, table = self._layouts.get((genes, neurons)) or self._place(genes, neurons)
        steps = runs * population * batch * time
        work, divisible = self.plan.step.work if self.plan.step else genes, runs > 1 or population > self.tile
        count = threads.available() if divisible and steps * work > WORK_FOR_THREADS else 1
        memory, result = vectors.new_empty(count * placed[0].slots * self._lanes), vectors.new_empty(call.result)
        addresses = table.buffer_info()[0], memory.data_ptr(), vectors.data_ptr(), *structure, result.data_ptr()
        sizes = *call.sizes, *self._loss, self._settings[vectors.dtype].buffer_info()[0]
        data = x.data_ptr(), *call.x_strides, 0 if target is None else target.data_ptr(), *call.target_strides
        job = array("q", (0, 0, 0, *addresses, *sizes, *data))
        function = self._kernel(vectors.dtype, placed, steps * (target is not None), time)
        launch(function, job, count, runs * -(-population // self.tile) * batch * time, work)
        return result

    def _place(self, genes: int, neurons: int) -> tuple[Layout, "array[int]"]:
        shape, layers = placed = layout(self.plan, genes, neurons)
        return self._layouts.setdefault((genes, neurons), (placed, array("q", chain(shape, *layers))))


class CpuBackend(_Launcher):
    """Individuals in the SIMD lanes."""

    def _kernel(self, dtype: torch.dtype, placed: Layout, scored_steps: int, time: int) -> Any:
        family = self._family
        if self.plan.step:
            return written(kernel.write, dtype, self._lanes, family, for_any_loop(placed))
        own = self.plan.layers and placed[0].genes <= UNROLLED_WEIGHTS and scored_steps >= UNROLLED_STEPS
        if own and feedforward.suits(placed, time):
            return written(feedforward.write, dtype, REGISTER_LANES, family, placed)
        return written(kernel.write, dtype, self._lanes, family, placed if own else None)


class WideBackend(_Launcher):
    """Sequences in the SIMD lanes."""

    def __init__(self, plan: Plan, loss: Loss) -> None:
        super().__init__(plan, loss)
        self.tile = 1

    def _launch(self, call: _Call, vectors: Tensor, x: Tensor, target: Tensor | None) -> Tensor:
        return super()._launch(call, self.plan.with_gains(vectors), x, target)

    def _kernel(self, dtype: torch.dtype, placed: Layout, scored_steps: int, time: int) -> Any:
        return written(wide.write, dtype, REGISTER_LANES, placed)
