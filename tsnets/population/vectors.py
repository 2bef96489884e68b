"""Modules as flat vectors."""

import torch
from torch import Tensor, nn

from tsnets.networks import Network
from tsnets.networks.network import copy_into


def searched(net: nn.Module) -> dict[str, nn.Parameter]:
    """The parameters that training may change: those that require a gradient or, if none does, all of them."""
    return _unfrozen(net, dict(net.named_parameters()))


def to_vector(net: nn.Module) -> Tensor:
    """A copy of the module's parameters as one vector, in the order of `parameters()`, without the frozen ones.

    Args:
        net: Any module with parameters.
    """
    return torch.cat([value.detach().reshape(-1) for value in searched(net).values()])


def load_vector(net: nn.Module, vector: Tensor) -> None:
    """Copy a vector into the module.

    Args:
        net: The module to change.
        vector: All its parameters or, as from `to_vector`, only those that are not frozen.
    """
    if vector.dim() != 1:
        raise ValueError(f"vector must be [parameters], not {list(vector.shape)}")
    if isinstance(net, Network):
        net.make_room(len(vector))
    copy_into(list(_held(net, len(vector)).values()), vector)


def unflatten(net: nn.Module, vectors: Tensor) -> dict[str, Tensor]:
    """View `[..., parameters]` as `[..., *shape]` for each parameter that the vectors hold."""
    parameters = _held(net, vectors.shape[-1])
    pairs = zip(parameters.items(), vectors.split([value.numel() for value in parameters.values()], -1), strict=True)
    return {name: piece.reshape(vectors.shape[:-1] + value.shape) for (name, value), piece in pairs}


def held_entries(net: nn.Module, length: int, device: torch.device) -> Tensor:
    """Where in a vector of all the parameters each entry of a vector of this length lies."""
    places = unflatten(net, torch.arange(sum(value.numel() for value in net.parameters()), device=device))
    return torch.cat([places[name].flatten() for name in _held(net, length)])


def complete(net: nn.Module, vectors: Tensor) -> Tensor:
    """The whole vectors of a module, with any frozen parameters that were left out put back."""
    length = vectors.shape[-1]
    if net.takes(length) if isinstance(net, Network) else length == sum(value.numel() for value in net.parameters()):
        return vectors
    given, leading = unflatten(net, vectors), vectors.shape[:-1]
    parts = [
        given[name].reshape(*leading, -1)
        if name in given
        else value.detach().to(vectors).flatten().expand(*leading, -1)
        for name, value in net.named_parameters()
    ]
    return torch.cat(parts, -1)


def _unfrozen(net: nn.Module, parameters: dict[str, nn.Parameter]) -> dict[str, nn.Parameter]:
    if not parameters:
        raise ValueError(f"the {type(net).__name__} has no parameters")
    return {name: value for name, value in parameters.items() if value.requires_grad} or parameters


def _held(net: nn.Module, length: int) -> dict[str, nn.Parameter]:
    """The parameters in a vector of this length: all, or those not frozen."""
    everything = dict(net.named_parameters())
    lengths = []
    for parameters in (everything, _unfrozen(net, everything)):
        lengths.append(sum(value.numel() for value in parameters.values()))
        if lengths[-1] == length:
            return parameters
    unfrozen = f" ({lengths[1]} not frozen)" if lengths[1] != lengths[0] else ""
    raise ValueError(f"the {type(net).__name__} has {lengths[0]} parameters{unfrozen}, not {length}")
