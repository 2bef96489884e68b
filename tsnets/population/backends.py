"""Which back end evaluates which network.

A back end takes vectors `[runs, population, parameters]` and data `[runs, batch, time, columns]`, and has:

- `name`: `fused` or `torch`;
- `predict(vectors, x)`: the outputs, `[runs, population, batch, time, outputs]`;
- `values_each(x)`: about how many numbers `predict` holds for each individual;
- if it can, `plan` and `losses(vectors, x, target)`: a named loss, `[runs, population]`, with nothing stored;
- if it can, `scorer(vectors, x, target, shape)`: a function that repeats `losses` on tensors laid out like these.
"""

import warnings
from importlib.util import find_spec
from operator import itemgetter
from typing import Any

import torch
from torch import nn

from tsnets.networks import Network
from tsnets.population.losses import Loss
from tsnets.population.plans import Plan, is_built_in, plan
from tsnets.population.torch_backend import TorchBackend

MEMORY = 2**28
"""The default for `memory`, in bytes."""

WIDE = 2_000
"""Weights in a layered network from which `auto` leaves it to BLAS."""

_CPU = torch.device("cpu")
_HOOKS = ("_forward_hooks", "_forward_pre_hooks", "_backward_hooks", "_backward_pre_hooks")
_own_hooks, _global_hooks = itemgetter(*_HOOKS), itemgetter(*(f"_global{kind}" for kind in _HOOKS))


def choose(net: Any, loss: Loss, wanted: str, dtype: torch.dtype) -> Any:
    """The back end that `wanted` stands for with a network whose step need not be traced.

    If `auto` has to take the slow path where a kernel would have been its choice, it warns and says why.
    """
    gains = is_built_in(net) and (not is_wide(plan(net)) or _is_wide_loop(plan(net)))
    if wanted == "torch" or (is_built_in(net) and is_hooked(net)) or (wanted == "auto" and not gains):
        return general(net, compiles_layers=wanted != "torch")
    obstacle = obstacle_of_device(_CPU, dtype)
    if not is_built_in(net):
        obstacle = f"runs recurrent cells and the built-in networks only, not a {type(net).__name__}"
    if obstacle and wanted == "fused":
        raise ValueError(f'the fused back end {obstacle}: use backend="auto" or "torch"')
    if obstacle:
        advice = 'so torch is used instead, which is far slower. backend="torch" chooses it without this warning'
        warnings.warn(f"the fused back end {obstacle}, {advice}", stacklevel=2)
        return general(net)
    return fitness_kernel(plan(net), loss, _CPU)


def fitness_kernel(plan: Plan, loss: Loss, device: torch.device) -> Any:
    """The fused back end on this device."""
    if device.type == "cpu":
        from tsnets.population.cpu.backend import CpuBackend, WideBackend

        return (WideBackend if _is_wide_loop(plan) else CpuBackend)(plan, loss)
    from tsnets.population.gpu.backend import GpuBackend

    return GpuBackend(plan, MEMORY, loss)


def gradient_kernel(plan: Plan, device: torch.device, memory: int = MEMORY) -> Any:
    """What runs a network forwards and in reverse on this device."""
    if device.type == "cpu":
        from tsnets.population.cpu.gradient_backend import GradientBackend

        return GradientBackend(plan, memory)
    from tsnets.population.gpu.backend import GpuBackend

    return GpuBackend(plan, memory)


def obstacle_of_device(device: torch.device, dtype: torch.dtype) -> str | None:
    """Why there can be no kernel on this device and at this precision, if so. Meta tensors go the way of CUDA's."""
    if dtype not in (torch.float32, torch.float64):
        return f"runs in float32 and float64, not {dtype}"
    if device.type == "cuda" and not find_spec("triton"):
        return "needs Triton on a GPU, and it is not installed"
    return None if device.type in ("cpu", "cuda", "meta") else f"does not run on {device.type}"


def runs_on_vectors(net: nn.Module) -> bool:
    """Whether `net.run` is the way to batch this module. A subclass with a `forward` of its own may differ from it."""
    if not isinstance(net, Network) or net.wraps_own_code:
        return False
    return type(net).forward is Network.forward and not is_hooked(net)


def is_hooked(net: nn.Module) -> bool:
    """Whether calling `net` does more than its class's `forward`: a hook, its own or global, or a replaced method."""
    own, shared = vars(net), vars(nn.modules.module)
    return "forward" in own or any(_own_hooks(own)) or any(_global_hooks(shared))


def general(net: Any, **options: bool) -> Any:
    """The differentiable back end for this module, with any `options` that a `ModuleBackend` takes."""
    if runs_on_vectors(net):
        return TorchBackend(net)
    from tsnets.population.modules import ModuleBackend

    return ModuleBackend(net, **options)


def is_wide(plan: Plan) -> bool:
    return sum(sum(shape.lengths) for shape in plan.layers) >= WIDE


def _is_wide_loop(plan: Plan) -> bool:
    return is_wide(plan) and plan.family == "layered" and plan.free_steps > 0
