"""Turning tensors into launches of a scan. It serves as the fitness kernel and as the gradient kernel."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from tsnets.compiler.gpu.launching import Results, scan
from tsnets.compiler.gpu.scans import Task
from tsnets.networks.network import check_state
from tsnets.population.gpu.steps import extended
from tsnets.population.losses import Loss
from tsnets.population.plans import Plan
from tsnets.population.terms import Scored


class GpuBackend:
    """Has the methods of the CPU's `CpuBackend` and `GradientBackend`, and never waits for the device.

    Args:
        plan: The network, with its step.
        memory: About how many bytes the tapes may take.
        loss: What `losses` computes.
    """

    name = "fused"

    def __init__(self, plan: Plan, memory: int, loss: Loss | None = None) -> None:
        self.plan, self._memory = plan, memory
        self._step: Any = plan.step
        self._loss: Any = loss

    def losses(self, vectors: Tensor, x: Tensor, target: Tensor) -> Tensor:
        return self.score(vectors, x, target, self._loss, gradient=False).losses

    def predict(self, vectors: Tensor, x: Tensor) -> Tensor:
        return self.run(vectors, x, None)[0]

    def values_each(self, x: Tensor) -> int:
        return x.shape[1] * x.shape[2] * self.plan.outputs

    def run(self, vectors: Tensor, x: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
        found = self._scan(Task(gives_state=True), vectors, self._inputs(x), state)
        return found.y.unflatten(0, vectors.shape[:2]), self._own_state(found.last, vectors)

    def pull_back(
        self, vectors: Tensor, x: Tensor, state: Tensor | None, adjoints: tuple[Tensor, Tensor], for_x: bool
    ) -> tuple[Tensor, Tensor | None, Tensor]:
        seeds = adjoints[0].flatten(0, 1), self._whole_state(adjoints[1], vectors)
        found = self._scan(Task(reverses=True, owes_inputs=for_x), vectors, self._inputs(x), state, adjoints=seeds)
        of_x = found.of_x[..., : self.plan.inputs].unflatten(0, vectors.shape[:2]) if for_x else None
        of_state = torch.zeros_like(adjoints[1]) if state is None else self._own_state(found.of_first, vectors)
        return _over_shares(found.gradient, vectors), of_x, of_state

    def score(
        self,
        vectors: Tensor,
        x: Tensor,
        target: Tensor,
        loss: Loss,
        *,
        gradient: bool = True,
        state: Tensor | None = None,
        carry: bool = False,
    ) -> Scored:
        loss.check_outputs(self.plan.outputs, target)
        inputs = self._inputs(x, target)
        if loss.warmup:
            inputs[:, :, : loss.warmup, -self.plan.outputs :].fill_(math.nan)
        found = self._scan(Task(sums=True, reverses=gradient, gives_state=carry), vectors, inputs, state, loss=loss)
        total, count = _over_shares(found.y, vectors).unbind(-1)
        of_total = _over_shares(found.gradient, vectors) if gradient else None
        return Scored.from_sums(loss, total, count, of_total, self._own_state(found.last, vectors) if carry else None)

    def _inputs(self, x: Tensor, *target: Tensor) -> Tensor:
        """Those of the `extended` step, in a new tensor, with one copy for all the runs that share them."""
        columns, (batch, time) = [x, *target], x.shape[1:3]
        if self.plan.lags:
            is_free = torch.arange(time, device=x.device) >= time - self.plan.free_steps
            columns.insert(1, is_free.to(x.dtype)[:, None].expand(1, batch, time, 1))
        runs = max(1 if each.stride(0) == 0 else len(each) for each in columns)
        return torch.cat([each[:runs].expand(runs, -1, -1, -1) for each in columns], -1)

    def _scan(
        self,
        task: Task,
        vectors: Tensor,
        inputs: Tensor,
        state: Tensor | None,
        loss: Loss | None = None,
        adjoints: tuple[Tensor, Tensor] | None = None,
    ) -> Results:
        if state is not None:
            check_state(state, inputs.shape[1], self._step.state_length)
            task, state = task._replace(takes_state=True), self._whole_state(state, vectors)
        name, quantile = (None, 0) if loss is None else (loss.name, loss.quantile * (loss.name == "pinball"))
        step = extended(self._step, self.plan.lags, name, quantile)
        return scan(step, task, vectors.flatten(0, 1), inputs, state, adjoints, self._memory)

    def _whole_state(self, state: Tensor, vectors: Tensor) -> Tensor:
        """A state for each individual, with room for the lags of a closed loop."""
        state = state.expand(*vectors.shape[:2], -1, -1).flatten(0, 1)
        return pad(state, (0, self.plan.lags)) if self.plan.lags else state

    def _own_state(self, state: Tensor, vectors: Tensor) -> Tensor:
        return state[..., : self._step.state_length].unflatten(0, vectors.shape[:2])


def _over_shares(sums: Tensor, vectors: Tensor) -> Tensor:
    return (sums[0] if len(sums) == 1 else sums.sum(0)).unflatten(0, vectors.shape[:2])
