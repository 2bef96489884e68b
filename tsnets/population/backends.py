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
from torch import Tensor, nn

from tsnets.networks import Network
from tsnets.population.gpu.backend import GpuBackend, fits_registers
from tsnets.population.gpu.trial import trial_failure
from tsnets.population.losses import Loss
from tsnets.population.plans import Plan, is_built_in, plan
from tsnets.population.torch_backend import TorchBackend

MEMORY = 2**28
"""The default for `memory`, in bytes."""

WIDE = 2_000
"""Weights in a layered network from which `auto` leaves it to BLAS."""

_HOOKS = ("_forward_hooks", "_forward_pre_hooks", "_backward_hooks", "_backward_pre_hooks")
_own_hooks, _global_hooks = itemgetter(*_HOOKS), itemgetter(*(f"_global{kind}" for kind in _HOOKS))


def choose(net: Any, loss: Loss, wanted: str, device: torch.device, dtype: torch.dtype, outgrown: bool = False) -> Any:
    """The back end that `wanted` stands for with this network, device and precision.

    `outgrown` is the answer of `has_outgrown` for the vectors at hand. If `auto` has to take the slow path
    where a kernel would have been its choice, it warns and says why.
    """
    if (
        wanted == "torch"
        or (is_built_in(net) and is_hooked(net))
        or (wanted == "auto" and not _gains_from_a_kernel(net, device))
    ):
        return general(net, compiles_layers=wanted != "torch")
    obstacle = _obstacle(net, device, dtype, outgrown)
    if obstacle and wanted == "fused":
        raise ValueError(f'the fused back end {obstacle}: use backend="auto" or "torch"')
    on_trial = wanted == "auto" and device.type == "cuda" and not obstacle
    if on_trial and (failure := trial_failure(net, loss, device, dtype)):
        obstacle = f"failed on {device} ({failure})"
    if obstacle:
        advice = 'so torch is used instead, which is far slower. backend="torch" chooses it without this warning'
        warnings.warn(f"the fused back end {obstacle}, {advice}", stacklevel=2)
        return general(net)
    return fitness_kernel(plan(net), loss, device)


def fitness_kernel(plan: Plan, loss: Loss, device: torch.device) -> Any:
    """The fused back end on this device."""
    if device.type == "cpu":
        from tsnets.population.cpu.backend import CpuBackend, WideBackend

        return (WideBackend if _is_wide_loop(plan) else CpuBackend)(plan, loss)
    return GpuBackend(plan, loss, device)


def gradient_kernel(plan: Plan, device: torch.device, memory: int = MEMORY) -> Any:
    """What runs a network forwards and in reverse on this device."""
    from tsnets.population.cpu.gradient_backend import GradientBackend

    return GradientBackend(plan, memory)


def obstacle_of_device(device: torch.device, dtype: torch.dtype) -> str | None:
    """Why no cell can have a kernel on this device and at this precision, if that is so."""
    if dtype not in (torch.float32, torch.float64):
        return f"runs in float32 and float64, not {dtype}"
    return None if device.type == "cpu" else f"does not run on {device.type}"


def has_outgrown(net: Any, vectors: Tensor) -> bool:
    """Whether these vectors on a GPU, unlike the network's own, are too long for the kernel's registers."""
    if not (vectors.is_cuda and is_built_in(net)) or (shape := plan(net)).family != "dtpn":
        return False
    neurons = shape.net.capacity_of(vectors.shape[-1])
    return fits_registers(shape, net.units, vectors.dtype) and not fits_registers(shape, neurons, vectors.dtype)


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


def _obstacle(net: Any, device: torch.device, dtype: torch.dtype, outgrown: bool) -> str | None:
    if not is_built_in(net):
        return f"runs recurrent cells and the built-in networks only, not a {type(net).__name__}"
    if dtype not in (torch.float32, torch.float64):
        return f"runs in float32 and float64, not {dtype}"
    if device.type != "cuda":
        return None if device.type == "cpu" else f"does not run on {device.type}"
    if outgrown or not fits_registers(plan(net), net.units, dtype):
        return "keeps a network's weights in a GPU's registers, where these do not fit"
    return None if find_spec("triton") else "needs Triton on a GPU, and it is not installed"


def _gains_from_a_kernel(net: nn.Module, device: torch.device) -> bool:
    """Meta tensors hold no numbers, so nothing is slow on them."""
    return is_built_in(net) and device.type != "meta" and not _belongs_to_blas(plan(net), device)


def _belongs_to_blas(plan: Plan, device: torch.device) -> bool:
    """On a GPU, stepping through time from Python would cost more than BLAS saves."""
    return _is_wide(plan) and not (_is_wide_loop(plan) if device.type == "cpu" else plan.recurrent)


def _is_wide(plan: Plan) -> bool:
    return sum(sum(shape.lengths) for shape in plan.layers) >= WIDE


def _is_wide_loop(plan: Plan) -> bool:
    return _is_wide(plan) and plan.family == "layered" and plan.free_steps > 0
