"""A time loop that `torch.export` and ONNX keep as a loop.

Tracing a Python loop copies its body once for each step, and fixes the length of the series. torch's `scan` stays one
node, but it is slow to run eagerly, so it is used only while a graph is being exported.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_map, tree_map_only

Unroll = Callable[[Any, Tensor, Any], tuple[Tensor, Any]]
"""Maps weights, `x [..., batch, time, inputs]` and a state or `None` to the outputs and the last state."""


def through_time(unroll: Unroll, weights: Any, x: Tensor, state: Any) -> tuple[Tensor, Any]:
    """Return `unroll(weights, x, state)`. In an exported graph it is a loop of any length, and has no gradient."""
    if not torch.compiler.is_exporting():
        return unroll(weights, x, state)
    from torch._higher_order_ops.scan import scan

    # Only `unroll` knows the first state, so the first step comes before the loop. The loop then passes over that
    # step, and does not leave it out, because a loop that may be empty cannot be exported.
    weights, x, state = _apart((weights, x, state))
    first_y, state = _apart(unroll(weights, x[..., :1, :], state))
    is_first = torch.arange(x.shape[-2], device=x.device) == 0

    def step(before: Any, current: tuple[Tensor, Tensor]) -> tuple[Any, Tensor]:
        row, passes = current
        y, after = unroll(weights, row.unsqueeze(-2), before)
        after = tree_map(lambda old, new: torch.where(passes, old, new), before, after)
        return _apart((after, torch.where(passes, first_y, y).squeeze(-2)))

    state, y = scan(step, state, _apart((x.movedim(-2, 0), is_first)))
    return y.movedim(0, -2), state


def _apart(tensors: Any) -> Any:
    """Copies that `scan` takes: it refuses views of one tensor, and its gradient fails for a batch of unknown size."""
    return tree_map_only(Tensor, lambda tensor: tensor.detach().clone(memory_format=torch.contiguous_format), tensors)
