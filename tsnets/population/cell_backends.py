"""Which back end scores a network whose step is traced. That depends on the data, and may change between calls."""

from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from tsnets.population import costs, trials
from tsnets.population.autograd import is_transformed
from tsnets.population.backends import fitness_kernel, general, gradient_kernel, is_hooked
from tsnets.population.cells import Cell
from tsnets.population.losses import Loss
from tsnets.population.plans import Plan

_FEW_INDIVIDUALS = 4  # They would leave most of the fitness kernel's lanes idle.


class CellBackends:
    """The back ends of one `Evaluator`, whose arguments these are."""

    def __init__(self, net: nn.Module, cell: Cell, loss: Loss, wanted: str, memory: int) -> None:
        self._net, self._cell, self._loss, self._wanted, self._memory = net, cell, loss, wanted, memory
        self._kernels: dict[Any, Any] = {}  # the latest of each kind
        self._in_torch: dict[bool, Any] = {}  # without and with hooks
        self.version = cell.version

    def before_any_call(self, parameter: Tensor) -> Any:
        """The back end to expect. This captures the cell, so that a fault shows early, but compiles nothing."""
        gains = costs.is_worth_tracing(self._net, sum(each.numel() for each in self._net.parameters()))
        plan = self._cell.plan(parameter) if gains or self._wanted != "auto" else None
        return self.in_torch() if plan is None else fitness_kernel(plan, self._loss, parameter.device)

    def for_call(self, vectors: Tensor, x: Tensor) -> Any:
        """The back end for `[runs, population, parameters]` on `[runs, batch, time, inputs]`."""
        gains = not is_transformed() and costs.cell_is_faster(self._net, vectors, x)
        if self._wanted == "auto" and not gains:
            return self.in_torch()
        is_sparse = vectors.shape[1] <= _FEW_INDIVIDUALS and x.shape[:2].numel() > 1
        shares_lanes = is_sparse and vectors.is_cpu and self._loss.name != "direction"
        plan = self._cell.plan(vectors, x, trial=trials.of_gradients if shares_lanes else trials.of_outputs)
        if plan is None:
            return self.in_torch()
        key = shares_lanes, vectors.device
        if key not in self._kernels or self._kernels[key].plan != plan:
            make = partial(_SharingLanes, memory=self._memory) if shares_lanes else fitness_kernel
            self._kernels[key] = make(plan, self._loss, vectors.device)
        return self._kernels[key]

    def in_torch(self) -> Any:
        """One warning is enough: what cannot be compiled often cannot be batched either."""
        hooked = is_hooked(self._net)
        if hooked not in self._in_torch:
            self._in_torch[hooked] = general(self._net, warns=not self._cell.has_warned)
        return self._in_torch[hooked]


class _SharingLanes:
    """The gradient kernel, run only forwards. It fills its lanes with runs and sequences as well as individuals."""

    name = "fused"

    def __init__(self, plan: Plan, loss: Loss, device: torch.device, memory: int) -> None:
        self.plan, self._loss, self._kernel = plan, loss, gradient_kernel(plan, device, memory)

    def losses(self, vectors: Tensor, x: Tensor, target: Tensor) -> Tensor:
        return self._kernel.score(vectors, x, target, self._loss, gradient=False).losses

    def predict(self, vectors: Tensor, x: Tensor) -> Tensor:
        return self._kernel.run(vectors, x, None)[0]

    def values_each(self, x: Tensor) -> int:
        return x.shape[1] * x.shape[2] * self.plan.outputs
