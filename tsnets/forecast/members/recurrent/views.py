"""The values that the networks read and continue, and the way back to the data's units."""

import math
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from tsnets.forecast.members.recurrent.evidence import Table

_BLOCKS, _WANDERING = 8, 0.6  # A series wanders if the means of its blocks have this share of its variance.
_ROOT, _WORTH_A_ROOT = 0.5, 0.93  # of the probes' error without one
_ALIKE = 0.2  # Series share one scale if their means and deviations differ by less than this share of it.
OWN_MOMENTS_FROM = 500
"""Series that are not alike are each standardised by this many of their latest values."""


@dataclass(frozen=True)
class View:
    """A rule needs values that keep returning to one range, so a series that wanders is read by its changes.

    Attributes:
        power: What the values are raised to. A root rounds sharp peaks, and opens the troughs between them.
        centre, scale: What then standardises them, or None if each series has its own.
    """

    differenced: bool
    power: float = 1.0
    centre: float | None = None
    scale: float | None = None

    @classmethod
    def suited_to(cls, values: Tensor, covariates: Tensor, has_state: bool) -> Self:
        """The view for `[series, time]`, with `[series, time, covariates]`. A state wanders only as its inputs do."""
        view = cls(differenced=not has_state and sum(map(_wanders, values)) > len(values) / 2)
        longest = int(values.isnan().sum(1).argmin())
        if not (view.differenced or (values < 0).any()) and _root_is_easier(values[longest], covariates[longest]):
            view = replace(view, power=_ROOT)
        centres, scales = _moments(view._unscaled(values))
        centre, scale = centres.nanmean(), scales.nanmean()
        if ((centres - centre).abs() + (scales - scale).abs() > _ALIKE * scale).any():
            return view
        return replace(view, centre=float(centre), scale=float(scale))

    def read(self, history: Tensor) -> Tensor:
        """The standard values of `[series, time]`."""
        values = self._unscaled(history)
        centre, scale = self._moments_of(values)
        return (values - centre) / scale

    def restore(self, history: Tensor, filled: Tensor, horizon: int) -> Tensor:
        """The forecast in the data's units, from `[..., series, time]`: recent standard values, then the horizon."""
        centre, scale = self._moments_of(self._unscaled(history))
        values = centre + scale * filled
        if self.differenced:
            time = torch.arange(history.shape[1], device=history.device)
            last_seen = torch.where(history.isnan(), 0, time).amax(1, keepdim=True)
            steps = (
                torch.arange(filled.shape[-1], device=history.device) + history.shape[1] + horizon - filled.shape[-1]
            )
            values = history.gather(1, last_seen) + torch.where(steps > last_seen, values, 0).cumsum(-1)
        return signed_power(values[..., -horizon:], 1 / self.power)

    def _unscaled(self, history: Tensor) -> Tensor:
        values = signed_power(history, self.power)
        return values - pad(values, (1, 0), value=math.nan)[:, :-1] if self.differenced else values

    def _moments_of(self, values: Tensor) -> tuple[Tensor | float, Tensor | float]:
        if self.centre is None or self.scale is None:
            return _moments(pad(values, (OWN_MOMENTS_FROM, 0), value=math.nan)[:, -OWN_MOMENTS_FROM:])
        return self.centre, self.scale


def signed_power(values: Tensor, power: float) -> Tensor:
    """A power that keeps the sign, so that it can be undone for any value."""
    return values if power == 1 else values.sign() * values.abs() ** power


def _moments(values: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and the standard deviation `[series, 1]` of the known values. That of a constant is taken as 1."""
    known = ~values.isnan()
    count = known.sum(1, keepdim=True)
    centre = torch.where(known, values, 0).sum(1, keepdim=True) / count
    scale = (torch.where(known, values - centre, 0).square().sum(1, keepdim=True) / count).sqrt()
    return centre, torch.where(scale == 0, 1, scale)


def _wanders(values: Tensor) -> bool:
    known = values[~values.isnan()]
    if len(known) < _BLOCKS:
        return False
    means = torch.stack([block.mean() for block in known.tensor_split(_BLOCKS)])
    return bool(means.var(correction=0) > _WANDERING * known.var(correction=0))


def _root_is_easier(values: Tensor, covariates: Tensor) -> bool:
    """Whether the probes predict the root better than the values, with both errors in the values' own units."""
    errors = []
    for power in (1, _ROOT):
        if (table := Table.of(values**power, covariates)) is None:
            return False
        standard = torch.stack([table.target, *table.probe_predictions([])])
        restored = signed_power(table.centre + table.scale * standard, 1 / power)
        errors.append((restored[1:] - restored[0]).abs().mean(1).min())
    return bool(errors[1] < _WORTH_A_ROOT * errors[0])
