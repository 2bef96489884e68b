"""Evaluating a population of any module as one batch."""

import warnings
from typing import Any

import torch
from torch import Tensor, nn

from tsnets.networks.stock_layers import STAND_INS
from tsnets.networks.twins import Twin
from tsnets.population.layers import IN_KERNEL
from tsnets.population.modules.memory import PeakMemory
from tsnets.population.shapes import output_of
from tsnets.population.vectors import unflatten


class ModuleBackend:
    """Evaluates `[runs, population, parameters]` on data `[runs, batch, time, columns]`, differentiably.

    A twin of the module runs under `vmap` or, if that fails, once for each individual. Dropout is off unless a
    gradient is wanted, and batch norm always uses its running statistics, so a loss is what the trained module gives.

    Args:
        net: The module whose parameters the vectors stand for. It is not changed.
        compiles_layers: Whether the time loops of torch's recurrent layers may run in a kernel.
        warns: Whether to say so if the module cannot be batched.
    """

    name = "torch"

    def __init__(self, net: nn.Module, *, compiles_layers: bool = True, warns: bool = True) -> None:
        self.net, self._warns = net, warns
        self._stand_ins = IN_KERNEL if compiles_layers else STAND_INS
        self._vectorises = True
        self._peaks: dict[Any, int] = {}

    def predict(self, vectors: Tensor, x: Tensor) -> Tensor:
        """Return each individual's outputs, `[runs, population, batch, time, outputs]`.

        Args:
            vectors: `[runs, population, parameters]`.
            x: `[runs, batch, time, inputs]`, or one run's for all.
        """
        training = vectors.requires_grad and torch.is_grad_enabled()
        weights = unflatten(self.net, vectors.flatten(0, 1))
        shared = len(x) == 1 or x.stride(0) == 0
        x = x[:1] if shared else x.repeat_interleave(vectors.shape[1], 0)
        if self._vectorises:
            try:
                return self._together(weights, x, training).unflatten(0, vectors.shape[:2])
            except torch.OutOfMemoryError:
                raise
            except (RuntimeError, TypeError, ValueError, AssertionError) as error:
                reason = str(error).split(". ")[0]
        y = self._in_turn(weights, x, training)  # A fault of the module's own is raised here as it is.
        if self._vectorises and self._warns:
            name = type(self.net).__name__
            warnings.warn(f"the {name} cannot be batched ({reason}), so it is run for each individual", stacklevel=2)
        self._vectorises = False
        return y.unflatten(0, vectors.shape[:2])

    def values_each(self, x: Tensor) -> int:
        """How many numbers one individual holds in memory at once, measured by running one for each shape of data.

        Args:
            x: The data, `[runs, batch, time, inputs]`.
        """
        key = x.shape[1:], x.dtype, x.device
        if key not in self._peaks:
            vector = torch.cat([value.detach().to(x).reshape(-1) for value in self.net.parameters()])
            with torch.no_grad(), PeakMemory() as memory:
                self.predict(vector[None, None], x[:1])
            self._peaks[key] = memory.peak // x.element_size() + len(vector) + x[0].numel()
        return self._peaks[key]

    def _together(self, weights: dict[str, Tensor], x: Tensor, training: bool) -> Tensor:
        run = torch.vmap(self._one, (0, None if len(x) == 1 else 0, None, None), randomness="different")
        return run(weights, x[0] if len(x) == 1 else x, training, True)

    def _in_turn(self, weights: dict[str, Tensor], x: Tensor, training: bool) -> Tensor:
        individuals = [dict(zip(weights, own, strict=True)) for own in zip(*weights.values(), strict=True)]
        data = x.expand(len(individuals), *x.shape[1:])
        return torch.stack([self._one(*pair, training, False) for pair in zip(individuals, data, strict=True)])

    def _one(self, weights: dict[str, Tensor], x: Tensor, training: bool, batched: bool) -> Tensor:
        twin = Twin(self.net, weights, x, training)
        with twin.active(next(iter(weights.values())), self._stand_ins) if batched else twin.active():
            result = twin.module(x.clone())  # The module may write to its input.
        return output_of(self.net, result)
