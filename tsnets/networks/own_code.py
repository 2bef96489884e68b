"""What the networks that wrap a user's own module have in common: their maths is that module's `forward`."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from tsnets.networks import stepwise
from tsnets.networks.network import Network
from tsnets.networks.twins import Twin

_MOST_INPUTS_TRIED = 256
_JITTER = 0.1  # the share by which a fresh copy of a rate, a bias or a physical constant differs


def declared_inputs(module: nn.Module) -> int | None:
    """How many inputs a module takes, if it or its first layer says."""
    for part in module.modules():
        for name in ("inputs", "in_features", "input_size"):
            if isinstance(getattr(part, name, None), int):
                return int(getattr(part, name))
    return None


@torch.no_grad()
def tried(module: nn.Module, call: Callable[[Any, Tensor], Any], inputs: int | None = None) -> tuple[int, Any]:
    """How many inputs a module runs on, and the result of `call(twin, x)` for an x of `[2, inputs]` on the CPU.

    Without `inputs`, that is the number that it declares or else the fewest that work.
    """
    like = torch.empty(0, dtype=next(module.parameters(), torch.empty(0)).dtype, device="cpu")
    candidates = [inputs] if inputs else [declared_inputs(module) or 1, *range(1, _MOST_INPUTS_TRIED + 1)]
    twin, errors = Twin(module, {}, like, training=False), []
    with twin.active(), torch.random.fork_rng(devices=[]):
        for columns in candidates:
            try:
                return columns, call(twin.module, like.new_ones(2, columns))
            except stepwise.FAULTS as error:
                errors.append(error)
    others = "" if inputs else f", nor on any other number up to {_MOST_INPUTS_TRIED}"
    raise ValueError(f"it does not run on {candidates[0]} inputs{others}: {errors[0]}") from errors[0]


def sample(module: nn.Module, count: int, generator: torch.Generator | None) -> Tensor:
    """Fresh vectors. A module's own initialisers are unknown, so a matrix is drawn with its present mean and spread.

    Any other parameter may have a meaning, and stays near its present value.
    """
    pieces = []
    for parameter in module.parameters():
        own = parameter.detach().cpu()
        noise = torch.randn(count, *own.shape, generator=generator, device="cpu").to(own.dtype)
        if own.squeeze().dim() > 1:
            fresh = own.mean() + own.std() * noise
        else:
            fresh = own + _JITTER * torch.where(own == 0, 1, own) * noise
        pieces.append(fresh.reshape(count, -1))
    return torch.cat(pieces, 1)


def named(module: nn.Module, vector: Tensor) -> dict[str, Tensor]:
    """A vector of all the parameters, cut into them."""
    shapes = {name: parameter.shape for name, parameter in module.named_parameters()}
    pieces = vector.split([shape.numel() for shape in shapes.values()])
    return {name: piece.reshape(shape) for (name, shape), piece in zip(shapes.items(), pieces, strict=True)}


def advance(module: nn.Module, x: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
    """Run a network, or a stepwise module, in torch. Both states are `[batch, numbers]`."""
    if not isinstance(module, Network):
        return stepwise.advance(module, x, state)
    y, last = module._in_torch(x, None if state is None else module._shaped(state))
    return y, module._flat(last).to(x.dtype)


def with_states(module: Any, x: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
    """What `advance` gives for a `Recurrence` or a stepwise module, and then the module's own first state."""
    if not isinstance(module, Network):
        return stepwise.with_states(module, x, state)
    return *advance(module, x, state), module._flat(module.get_submodule("first_state")(x)).to(x.dtype)


def run(module: nn.Module, vectors: Tensor, x: Tensor, state: Tensor | None) -> Any:
    """`advance` for each of `[..., parameters]`, with `[..., batch, time, inputs]` and `[..., batch, numbers]`."""

    def one(vector: Tensor, own_x: Tensor, own_state: Tensor | None) -> Any:
        twin = Twin(module, named(module, vector), vector, training=False)
        with twin.active(batched=vector):
            return advance(twin.module, own_x.clone(), own_state)

    def in_a_row(values: Tensor, axes: int) -> Tensor:
        own = values.shape[-axes:]
        return values.expand(leading + own).reshape(leading.numel(), *own)

    leading = torch.broadcast_shapes(vectors.shape[:-1], x.shape[:-3], () if state is None else state.shape[:-2])
    together = torch.vmap(one, (0, 0, None if state is None else 0))
    results = together(in_a_row(vectors, 1), in_a_row(x, 3), None if state is None else in_a_row(state, 2))
    return tuple(part.reshape(leading + part.shape[1:]) for part in results)
