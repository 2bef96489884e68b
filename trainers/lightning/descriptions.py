"""The arguments of the Lightning modules as primitives, for loggers, checkpoints and configuration files."""

import inspect
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import torch
from torch import nn

from tsnets import trainers
from tsnets._checks import one_of
from tsnets.networks import build, is_describable
from tsnets.trainers.algorithms import BUILT_IN
from tsnets.trainers.algorithms.base import Algorithm
from tsnets.trainers.registry import construct

_OWN = "own"  # the key under which something of the user's is named; nothing is ever imported from that name
_DTYPES = {name: getattr(torch, name) for name in ("float16", "bfloat16", "float32", "float64")}


def describe(value: Any) -> Any:
    """Return a built-in network or algorithm as its kind and settings, and a user's own object as its name."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Real):  # NumPy's numbers would not load with `weights_only`.
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(describe, value))
    if is_describable(value):
        return _describe_net(value)
    kind = type(value)
    if kind.__name__ in BUILT_IN and kind is getattr(trainers, kind.__name__):
        names = [name for name in inspect.signature(kind).parameters if name != "net"]
        return {"kind": kind.__name__} | {name: describe(getattr(value, name)) for name in names}
    return {_OWN: getattr(value, "__qualname__", kind.__qualname__)}


def refuse_lost(**arguments: Any) -> None:
    """Refuse what `describe` could only name."""
    for name, value in arguments.items():
        if is_own(value):
            raise ValueError(f"the checkpoint only names your own {name}, {value[_OWN]}: pass it again as {name}=")


def is_own(described: Any) -> bool:
    """Whether `describe` could only name the thing."""
    return isinstance(described, Mapping) and _OWN in described


def as_net(net: nn.Module | Mapping[str, Any]) -> nn.Module:
    """Return `net`, or the network that it describes."""
    refuse_lost(net=net)
    if not isinstance(net, Mapping):
        return net
    config = dict(net)
    dtype, frozen = _DTYPES[one_of("dtype", config.pop("dtype", "float32"), _DTYPES)], config.pop("frozen", ())
    try:
        built = build(config).to(dtype)
    except (TypeError, KeyError) as error:
        raise ValueError(f"{config} does not describe a network: {error}") from error
    for name, parameter in built.named_parameters():
        parameter.requires_grad_(name not in frozen)
    return built


def as_algorithm(algorithm: Algorithm | Mapping[str, Any], net: nn.Module) -> Algorithm:
    """Return `algorithm`, or the one that it describes, for `net`."""
    refuse_lost(algorithm=algorithm)
    if not isinstance(algorithm, Mapping):
        return algorithm
    settings = dict(algorithm)
    kind = one_of("the kind of algorithm", settings.pop("kind", None), BUILT_IN)
    return construct(kind, net, settings, called=kind)


def _describe_net(net: Any) -> dict[str, Any]:
    frozen = [name for name, parameter in net.named_parameters() if not parameter.requires_grad]
    dtype = str(next(net.parameters()).dtype).removeprefix("torch.")
    return net.config() | {"dtype": dtype} | ({"frozen": frozen} if frozen else {})
