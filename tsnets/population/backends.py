"""Which back end evaluates which network.

A back end takes vectors `[runs, population, parameters]` and data `[runs, batch, time, columns]`, and has:

- `name`: `fused` or `torch`;
- `predict(vectors, x)`: the outputs, `[runs, population, batch, time, outputs]`;
- `values_each(x)`: about how many numbers `predict` holds for each individual;
- if it can, `plan` and `losses(vectors, x, target)`: a named loss, `[runs, population]`, with nothing stored.
"""

from importlib.util import find_spec
from typing import Any

import torch
from torch import nn

from tsnets.networks import Network
from tsnets.population.gpu.backend import MOST_WARPS, GpuBackend, warps_needed
from tsnets.population.gpu.trial import tried
from tsnets.population.losses import Loss
from tsnets.population.plans import Plan, is_built_in, plan
from tsnets.population.torch_backend import TorchBackend

WIDE = 2_000
"""Weights in a layered network from which `auto` leaves it to BLAS."""


def choose(net: Any, loss: Loss, wanted: str, device: torch.device, dtype: torch.dtype) -> Any:
    """The back end that `wanted` stands for with this network, device and precision."""
    obstacle = None if wanted == "torch" else _obstacle(net, device, dtype)
    if obstacle and wanted == "fused":
        raise ValueError(f'the fused back end {obstacle}: use backend="auto" or "torch"')
    if obstacle or wanted == "torch" or (wanted == "auto" and _belongs_to_blas(plan(net), device)):
        return general(net)
    if device.type == "cpu":
        from tsnets.population.cpu.backend import CpuBackend, WideBackend

        return (WideBackend if _is_wide_loop(plan(net)) else CpuBackend)(plan(net), loss)
    if wanted == "fused":
        return GpuBackend(plan(net), loss, device)
    return tried(net, loss, device, dtype) or general(net)


def runs_on_vectors(net: nn.Module) -> bool:
    """Whether `net.run` is this module's maths. A subclass with a `forward` of its own may differ from it."""
    return isinstance(net, Network) and type(net).forward is Network.forward


def general(net: Any) -> Any:
    """The differentiable back end for this module."""
    if runs_on_vectors(net):
        return TorchBackend(net)
    from tsnets.population.modules import ModuleBackend

    return ModuleBackend(net)


def _obstacle(net: Any, device: torch.device, dtype: torch.dtype) -> str | None:
    if not is_built_in(net):
        return f"runs the built-in networks only, not a {type(net).__name__}"
    if dtype not in (torch.float32, torch.float64):
        return f"runs in float32 and float64, not {dtype}"
    if device.type != "cuda":
        return None if device.type == "cpu" else f"does not run on {device.type}"
    if warps_needed(plan(net), net.units, dtype) > MOST_WARPS:
        return "keeps a network's weights in a GPU's registers, where these do not fit"
    return None if find_spec("triton") else "needs Triton on a GPU, and it is not installed"


def _belongs_to_blas(plan: Plan, device: torch.device) -> bool:
    """On a GPU, stepping through time from Python would cost more than BLAS saves."""
    return _is_wide(plan) and not (_is_wide_loop(plan) if device.type == "cpu" else plan.recurrent)


def _is_wide(plan: Plan) -> bool:
    return sum(sum(shape.lengths) for shape in plan.layers) >= WIDE


def _is_wide_loop(plan: Plan) -> bool:
    return _is_wide(plan) and plan.family == "layered" and plan.free_steps > 0
