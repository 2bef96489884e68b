"""Torch's recurrent layers on the kernel, one layer at a time.

This serves `fuse`, and populations of a module that is not a cell as a whole: one with a bidirectional layer, say, or
one that reads only the last step.
"""

from functools import lru_cache
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import linear
from torch.overrides import TorchFunctionMode, _get_current_function_mode_stack
from torch.utils._device import DeviceContext

from tsnets.networks import Recurrence, stock_layers
from tsnets.networks.stock_layers import State, Weights
from tsnets.population.autograd import Differentiators, can_reach
from tsnets.population.costs import cell_is_faster

_STEPS_WORTH_COMPILING = 4096  # over all the individuals and sequences of a call

Shapes = tuple[tuple[int, ...] | None, ...]
"""Those of a layer's `Weights`."""


class Layer(nn.Module):
    """One direction of one layer, as a cell. Its own weights are only for the kernel's trial."""

    def __init__(self, kind: str, shapes: Shapes) -> None:
        super().__init__()
        self.kind, generator = kind, torch.Generator().manual_seed(0)
        for name, shape in zip(Weights._fields, shapes, strict=True):
            values = None if shape is None else torch.randn(shape, generator=generator, device="cpu") / shape[-1] ** 0.5
            self.register_parameter(name, None if values is None else nn.Parameter(values))

    def forward(self, x: Tensor, state: State) -> tuple[Tensor, State]:
        weights = Weights(*(getattr(self, name) for name in Weights._fields))
        state = stock_layers.step(self.kind, linear(x, weights.input, weights.input_bias), state, weights)
        return state[0], state


@lru_cache(maxsize=64)
def _compiled(kind: str, shapes: Shapes, widths: tuple[int, ...]) -> Differentiators:
    first = tuple(torch.zeros(width, device="cpu") for width in widths)
    return Differentiators(Recurrence(Layer(kind, shapes), first, inputs=(shapes[0] or ())[-1]).eval(), "auto")


def _flattened(kind: str, state: State, weights: Weights) -> tuple[Any, Tensor, Tensor]:
    """What a layer is known by, its vector, and its state as one tensor."""
    shapes = tuple(None if each is None else tuple(each.shape) for each in weights)
    vector = torch.cat([each.flatten() for each in weights if each is not None])
    return (kind, shapes, tuple(part.shape[-1] for part in state)), vector, torch.cat(state, -1)


def _sweep_alone(kind: str, x: Tensor, state: State, weights: Weights) -> tuple[Tensor, State]:
    layer, vector, flat = _flattened(kind, state, weights)
    y, last = _run(layer, vector[None], x[None], flat[None])
    return y[0], last[0].split(layer[2], -1)


def _sweep_under_vmap(kind: str, x: Tensor, state: State, weights: Weights) -> tuple[Tensor, State]:
    layer, vector, flat = _flattened(kind, state, weights)
    is_batched = any(map(torch._C._functorch.is_batchedtensor, (vector, x, flat)))
    if not is_batched and (x.requires_grad or flat.requires_grad):
        return stock_layers.sweep(kind, x, state, weights)
    y, last = _Batched.apply(layer, vector, x, flat)
    return y, last.split(layer[2], -1)


class _Batched(torch.autograd.Function):
    """This is a `Function` only because that is how an operation is given a rule for `vmap`."""

    @staticmethod
    def forward(layer: Any, vector: Tensor, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        y, last = _run(layer, vector[None], x[None], state[None], least_steps=_STEPS_WORTH_COMPILING)
        return y[0], last[0]

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        """Autograd sees what the rule for `vmap` does, and not this operation."""

    @staticmethod
    def vmap(info: Any, axes: Any, layer: Any, *tensors: Tensor) -> Any:
        pairs = zip(tensors, axes[1:], strict=True)
        vectors, x, state = (each[None] if axis is None else each.movedim(axis, 0) for each, axis in pairs)
        return _run(layer, vectors.expand(info.batch_size, -1), x, state, least_steps=_STEPS_WORTH_COMPILING), (0, 0)


def _run(layer: Any, vectors: Tensor, x: Tensor, state: Tensor, least_steps: int = 0) -> tuple[Tensor, Tensor]:
    """The first axis counts the individuals. That of x and of the state may be 1 instead."""
    kind, shapes, widths = layer
    if x.shape[-1] != shapes[0][-1] or state.shape[1] != x.shape[1] or widths[0] != shapes[1][-1]:
        raise RuntimeError("the input, the state and the weights of a recurrent layer do not fit each other")
    is_worthwhile = len(vectors) * x.shape[1:3].numel() >= least_steps and can_reach(vectors, x, state)
    if is_worthwhile and (differentiator := _compiled(*layer).suiting(vectors[:, None], x, state)):
        y, last = differentiator.run(vectors[:, None], x, state[:, None])
        return y[:, 0], last[:, 0]

    def in_torch(vector: Tensor, own_x: Tensor, own_state: Tensor) -> tuple[Tensor, Tensor]:
        pieces = iter(vector.split([torch.Size(shape).numel() for shape in shapes if shape]))
        weights = Weights(*(shape and next(pieces).view(shape) for shape in shapes))
        y, last = stock_layers.sweep(kind, own_x, own_state.split(widths, -1), weights)
        return y, torch.cat(last, -1)

    axes = [0 if len(each) > 1 else None for each in (x, state)]
    return torch.vmap(in_torch, (0, *axes))(vectors, x.squeeze(0), state.squeeze(0))


IN_KERNEL = stock_layers.stand_ins(_sweep_under_vmap)
"""Stand-ins for use under `vmap`."""

_ALONE = {
    getattr(torch, kind): stock_layers.stand_ins(_sweep_alone)[getattr(torch, kind)] for kind in stock_layers.KINDS
}


class _Rerouted(TorchFunctionMode):
    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return _ALONE.get(func, func)(*args, **(kwargs or {}))


class _Fused(nn.RNNBase):
    """A recurrent layer whose own `forward` checks and arranges the arguments, and then reaches the kernel."""

    @torch._disable_dynamo  # `torch.compile` leaves recurrent layers out of its graphs, and must not look inside.
    def forward(self, input: Any, hx: Any = None) -> Any:
        if not (isinstance(input, Tensor) and input.dim() == 3 and input.numel() and self._gains(input)):
            return super().forward(input, hx)
        with _Rerouted():
            return super().forward(input, hx)

    def _gains(self, x: Tensor) -> bool:
        """On a GPU, the layer is already one call. Whoever else intercepts torch's functions must see that call."""
        if not (x.is_cpu and can_reach(x, *self.parameters())):
            return False
        if not all(isinstance(mode, DeviceContext) for mode in _get_current_function_mode_stack()):
            return False
        weights = sum(each.numel() for each in self.parameters()) // (self.num_layers * (1 + self.bidirectional))
        return cell_is_faster(self, x.new_empty(1, 1, weights), (x if self.batch_first else x.transpose(0, 1))[None])


class FusedRNN(_Fused, nn.RNN):
    pass


class FusedGRU(_Fused, nn.GRU):
    pass


class FusedLSTM(_Fused, nn.LSTM):
    pass


FUSED: dict[type, type] = {nn.RNN: FusedRNN, nn.GRU: FusedGRU, nn.LSTM: FusedLSTM}
"""The class that `fuse` gives each of torch's layers. A pickled model refers to it by its name."""
