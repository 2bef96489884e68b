"""A plain module as a cell: one that is made of torch's recurrent layers, and of layers that act on each step alone.

Such a module's only memory is that of its recurrent layers. So if their calls are intercepted and handed their states,
it can go on from where it stopped, whether or not its `forward` takes a state.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from tsnets.networks.stock_layers import KINDS
from tsnets.networks.twins import Twin

_LAYERS = frozenset(getattr(torch, kind) for kind in KINDS)
_LONGEST_TRIAL = 2**16  # steps; a longer one would take much memory

FAULTS = (RuntimeError, ValueError, IndexError, TypeError, AssertionError)
"""What a module raises when its input does not suit it."""


class NotStepwiseError(ValueError):
    """A recurrent layer does not run forwards over the steps of the module's own sequences."""


def advance(module: nn.Module, x: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
    """The outputs `[batch, time, outputs]`, and the states of all the recurrent layers as `[batch, numbers]`."""
    return with_states(module, x, state)[:2]


def with_states(module: nn.Module, x: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
    """What `advance` gives, and then the state that the module itself would have started from."""
    with _Interception(x, state) as layers:
        y = _first_result(module(x))
    return y.reshape(*x.shape[:2], -1), _joined(layers.last, x), _joined(layers.first, x)


@torch.no_grad()
def step_shape(module: nn.Module, like: Tensor, columns: int, length: int) -> tuple[int, ...] | None:
    """The shape of one step's output if the module is stepwise on sequences of this length, and otherwise `None`.

    Each step of some random sequences is given a random state of its own. It must then make no difference whether the
    steps come as sequences or apart. No time loop runs, so this is quick, and rounding errors cannot grow.
    """
    generator, twin = torch.Generator().manual_seed(0), Twin(module, {}, like, training=False)
    x = torch.randn(2, min(length, _LONGEST_TRIAL), columns, generator=generator, dtype=like.dtype, device="cpu")
    rows = x.flatten(0, 1)[:, None]
    try:
        with twin.active():
            numbers = advance(twin.module, x[:, :1].clone(), None)[1].shape[1]
            states = torch.randn(len(rows), numbers, generator=generator, dtype=like.dtype, device="cpu")
            with _Interception(x, states, each_step=True) as layers:
                together = _first_result(twin.module(x.clone()))
            apart, _, first = with_states(twin.module, rows.clone(), states)
    except FAULTS:
        return None
    if together.shape[:2] != x.shape[:2] or together.dim() > 3 or together.numel() != apart.numel():
        return None
    firsts = torch.cat([first, _joined(layers.first, x)])
    agree = _are_close(together.flatten(), apart.flatten()) and _are_close(firsts, firsts[:1])
    return tuple(together.shape[2:]) if agree else None


@torch.no_grad()
def hands_on_its_state(module: nn.Module, like: Tensor) -> bool:
    """Whether `module(x, state)` goes on from the state that an earlier call returned. `like` is a step of its data."""
    x = torch.randn(2, 4, like.shape[-1], generator=torch.Generator().manual_seed(0), dtype=like.dtype, device="cpu")
    twin = Twin(module, {}, x, training=False)
    try:
        with twin.active():
            start = twin.module(x[:, :2].clone())
            rest = twin.module(x[:, 2:].clone(), start[1]) if isinstance(start, tuple | list) else start
            return _are_close(_first_result(rest), _first_result(twin.module(x))[:, 2:])
    except FAULTS:
        return False


class _Interception(TorchFunctionMode):
    """Gives each recurrent layer its part of `state`, if there is one, and notes its `first` and `last` states.

    With `each_step` there is a state for every step of every sequence, and none is carried from step to step.
    """

    def __init__(self, x: Tensor, state: Tensor | None, each_step: bool = False) -> None:
        super().__init__()
        self._sizes, self._unused, self._each_step = x.shape[:2], state, each_step
        self.first: list[Tensor] = []
        self.last: list[Tensor] = []

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func not in _LAYERS:
            return func(*args, **(kwargs or {}))
        x, first, weights, *options, bidirectional, batch_first = args
        if isinstance(weights, Tensor) or bidirectional:  # The first is so for a `PackedSequence`.
            raise NotStepwiseError("a recurrent layer is bidirectional, or takes a packed sequence")
        x, parts = x if batch_first else x.transpose(0, 1), list(first) if func is torch.lstm else [first]
        if x.shape[:2] != self._sizes:
            raise NotStepwiseError("a recurrent layer does not run over the module's own batch and time")
        self.first += parts
        parts = parts if self._unused is None else [self._take(like) for like in parts]
        steps = x.flatten(0, 1)[:, None] if self._each_step else x
        y, *last = func(steps, parts if func is torch.lstm else parts[0], weights, *options, False, True)
        if self._each_step:
            y, last = y.reshape(*self._sizes, -1), [part.unflatten(1, self._sizes)[:, :, -1] for part in last]
        self.last += last
        return y if batch_first else y.transpose(0, 1), *last

    def _take(self, like: Tensor) -> Tensor:
        """The next numbers of the state, as `[layers, batch, units]`."""
        unused: Any = self._unused
        layers, _, units = like.shape
        taken, self._unused = unused[:, : layers * units], unused[:, layers * units :]
        return taken.unflatten(1, (layers, units)).transpose(0, 1).contiguous()


def _joined(states: list[Tensor], x: Tensor) -> Tensor:
    return torch.cat([x[:, 0, :0], *(state.transpose(0, 1).flatten(1) for state in states)], 1)


def _first_result(result: Any) -> Tensor:
    y = result[0] if isinstance(result, tuple | list) else result
    if not isinstance(y, Tensor):
        raise NotStepwiseError(f"the module returns a {type(y).__name__}")
    return y


def _are_close(first: Tensor, second: Tensor) -> bool:
    """The two did the same arithmetic, and at most in another order."""
    tolerance = 100 * torch.finfo(first.dtype).eps
    scale = float(first.nan_to_num(0, 0, 0).abs().max()) if first.numel() else 0
    return torch.allclose(first, second, rtol=tolerance, atol=tolerance * scale, equal_nan=True)
