"""Whether a kernel or torch will be the faster. An estimate from the sizes decides, so that a run can be repeated.

BLAS beats a kernel on wide layers, unless torch has to step through time for only a few sequences.
"""

import math

from torch import Tensor, nn

from tsnets.networks import Network
from tsnets.population.plans import Plan

# Rough costs of a forward and a reverse pass in nanoseconds, fitted to timings with AVX2 and AVX-512.
_KERNEL_WEIGHT = 0.19  # one weight at one step, for each lane of a tile
_KERNEL_WEIGHT_UNCACHED, _CACHED_WEIGHTS = 0.44, 64_000  # the same, if its lanes have more weights than the cache holds
_KERNEL_LOADING = 6  # the steps that it costs a tile to copy its weights in and its gradients out
_TORCH_WEIGHT, _TORCH_UNIT = 0.08, 12  # one weight and one unit at one step, for one individual
_TORCH_LAYER, _TORCH_CALL = 45_000, 500_000  # dispatch: for one layer at one step of a loop, and for the rest
_LAYERS_IN_A_CELL = 5  # what a step of a user's cell dispatches, unless a recurrent layer of torch's loops by itself

_FEW_WEIGHTS = 128  # With no more than this, the kernel is always the faster.
_FEW_WEIGHTS_IN_A_CELL = 2_000  # A cell has more operators to dispatch.
MOST_WEIGHTS_IN_A_CELL = 100_000
"""A larger one is never worth compiling."""


def kernel_is_faster(plan: Plan, vectors: Tensor, x: Tensor) -> bool:
    """For a built-in network."""
    if not plan.layers or vectors.shape[2] <= _FEW_WEIGHTS:
        return True
    layer_calls = sum(x.shape[2] if layer.recurrent else 1 + plan.free_steps for layer in plan.layers)
    return _is_faster(vectors, x, plan.recurrent, layer_calls, plan.net.units)


def is_worth_tracing(net: nn.Module, weights: int) -> bool:
    """Whether a kernel from the network's traced step can beat torch on any data. With no time loop it gains less."""
    is_feedforward = isinstance(net, Network) and not net.recurrent
    return weights <= (_FEW_WEIGHTS_IN_A_CELL if is_feedforward else MOST_WEIGHTS_IN_A_CELL)


def cell_is_faster(net: nn.Module, vectors: Tensor, x: Tensor) -> bool:
    """For a step that is traced, which need not have been compiled yet."""
    weights = vectors.shape[2]
    if not is_worth_tracing(net, weights):
        return False
    if weights <= _FEW_WEIGHTS_IN_A_CELL:
        return True
    loops_by_itself = not isinstance(net, Network) and vectors.shape[:2].numel() == 1
    if not vectors.is_cpu:
        return not loops_by_itself  # which it then does in cuDNN
    layer_calls = x.shape[-2] * (1 if loops_by_itself else _LAYERS_IN_A_CELL)
    return _is_faster(vectors, x, True, layer_calls, 2 * math.isqrt(weights))


def _is_faster(vectors: Tensor, x: Tensor, recurrent: bool, layer_calls: int, units: int) -> bool:
    from tsnets.compiler.cpu.processor import REGISTER_LANES as LANES

    individuals, weights, (batch, time) = vectors.shape[:2].numel(), vectors.shape[2], x.shape[1:3]
    steps = time if recurrent else 1
    sequences = individuals * batch * time // steps
    tile_steps = math.ceil(sequences / LANES) * steps + math.ceil(individuals / LANES) * _KERNEL_LOADING
    in_tile = LANES * weights
    in_kernel = tile_steps * in_tile * (_KERNEL_WEIGHT if in_tile <= _CACHED_WEIGHTS else _KERNEL_WEIGHT_UNCACHED)
    arithmetic = sequences * steps * (_TORCH_WEIGHT * weights + _TORCH_UNIT * units)
    return in_kernel < _TORCH_CALL + _TORCH_LAYER * layer_calls + arithmetic
