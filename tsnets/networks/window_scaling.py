"""Putting windows `[..., time]` of any level and size on one scale."""

import torch
from torch import Tensor

from tsnets.networks.prior_fitted.scaling import asinh

_MOST_UNDONE = 0.49  # At 0.5 the level would never move.


def recent_level(windows: Tensor, lags: Tensor) -> Tensor:
    """Smooth `lags` to one value `[..., 1]`, the more strongly the more each change in `windows` is undone by the next.

    The changes of a series that simple exponential smoothing suits are an MA(1). Inverting their autocorrelation
    gives one less the best gain.
    """
    changes = windows.diff()
    autocorrelation = _ratio((changes[..., 1:] * changes[..., :-1]).sum(-1), changes.square().sum(-1))
    undone = (-autocorrelation).clamp(0.0, _MOST_UNDONE)
    inertia = 2 * undone / (1 + (1 - 4 * undone**2).sqrt())
    weights = inertia[..., None] ** _ages(lags)
    latest = lags[..., -1:]
    return latest + ((lags - latest) * weights).sum(-1, keepdim=True) / weights.sum(-1, keepdim=True)


def recent_change(windows: Tensor, memory: float, least: float) -> Tensor:
    """The mean absolute change `[..., 1]`, with weights that fall by a factor of e every `memory` steps.

    The share `least` of the plain mean is added. Copies of the first value, which pad a short series, do not count.
    """
    changes = windows.diff().abs()
    begun = (changes.cumsum(-1) > 0).to(changes.dtype)
    weights = (-_ages(changes) / memory).exp()
    recent = _ratio((changes * weights).sum(-1), (begun * weights).sum(-1))
    return (recent + least * _ratio(changes.sum(-1), begun.sum(-1)))[..., None]


def squashed(offsets: Tensor, scale: Tensor, linear_range: float) -> Tensor:
    """`offsets / scale`, but growing only as its logarithm beyond about `linear_range`; 0 where the scale is."""
    ratio = _ratio(offsets, linear_range * scale)
    return linear_range * (asinh(ratio) if torch.compiler.is_exporting() else ratio.asinh())  # ONNX's lacks float64.


def _ages(windows: Tensor) -> Tensor:
    return torch.arange(windows.shape[-1] - 1, -1, -1, dtype=windows.dtype, device=windows.device)


def _ratio(above: Tensor, below: Tensor) -> Tensor:
    return torch.where(below > 0, above / torch.where(below > 0, below, 1), 0)
