"""Arithmetic on many series at once: tensors `[series, time, ...]`, oldest first, with NaN where nothing was seen."""

import torch
from torch import Tensor
from torch.nn.functional import pad


def ratio(above: Tensor, below: Tensor) -> Tensor:
    """Divide, with 0 wherever the divisor is not above zero."""
    return torch.where(below > 0, above / torch.where(below > 0, below, 1), 0)


def weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    """Over time, which is kept as an axis of length one."""
    return ratio((values * weights).sum(1, keepdim=True), weights.sum(1, keepdim=True))


def last(values: Tensor, count: int) -> Tensor:
    """The last `count` steps, with NaN before the first if there are fewer."""
    return pad(values[:, -count:], (0, 0) * (values.dim() - 2) + (count, 0), value=torch.nan)[:, -count:]


def carried_forward(values: Tensor, reach: int) -> Tensor:
    """Fill each gap with the latest value up to `reach` steps before it. This takes the log of `reach` passes."""
    lag = 1
    while lag <= reach:
        earlier = pad(values, (0, 0) * (values.dim() - 2) + (lag, 0), value=torch.nan)[:, :-lag]
        values, lag = torch.where(values.isnan(), earlier, values), 2 * lag
    return values


def without_gaps(values: Tensor) -> Tensor:
    """Hold each value across the gap after it, and the first back to the start. A series with none becomes zeros."""
    reach = values.shape[1] - 1
    return carried_forward(carried_forward(values, reach).flip(1), reach).flip(1).nan_to_num()


def latest(values: Tensor) -> Tensor:
    """The last value that was seen, `[series, 1]`, or NaN."""
    position = torch.arange(values.shape[1], device=values.device)
    return values.gather(1, torch.where(values.isnan(), 0, position).amax(1, keepdim=True))


def surely_none(marks: Tensor) -> bool:
    """Whether work for the marked series can be skipped. A graph that is being captured must serve any."""
    return not (torch.compiler.is_compiling() or marks.is_meta or marks.any())
