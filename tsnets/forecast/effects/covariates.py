"""Covariates on a common scale, and the terms through which those that are known ahead act on a series."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.panel import Batch
from tsnets.forecast.inputs.tensors import carried_forward

TERMS = ("value", "bend", "lag")
"""For each covariate: its value, a curve that is zero at both ends of its range, and its value one step before."""

MARGIN = 0.5
"""How far beyond its past range, in widths of that range, a covariate is followed."""

_LONGEST_GAP = 63


class Ranges(nn.Module):
    """Measures each covariate from its mean in a series, in widths of its range there. So a flag moves by 1.

    The tables have a row for each fitted series and then one, the panel's mean, for any other.

    Args:
        moments: `[series + 1, 3, columns]`: the least value, the mean, and the greatest.
        static: `[2, columns]`: the mean and the standard deviation of the static covariates.
        past: How many of the columns, the first, are known only up to an origin.
    """

    moments: Tensor
    static: Tensor

    def __init__(self, moments: Tensor, static: Tensor, past: int) -> None:
        super().__init__()
        self.past = past
        self.register_buffer("moments", moments)
        self.register_buffer("static", static)

    @classmethod
    def of(cls, histories: Sequence[History]) -> "Ranges":
        columns = histories[0].covariates.shape[1]
        moments = np.zeros((len(histories), 3, columns))
        for row, history in zip(moments, histories if columns else (), strict=False):
            values = history.covariates[: len(history.y)]
            row[:] = np.nanmin(values, 0), np.nanmean(values, 0), np.nanmax(values, 0)
        # One that stood still in a series may move there as it has in the panel.
        still = moments[:, :1] == moments[:, 2:]
        whole = np.stack([moments[:, 0].min(0), moments[:, 1].mean(0), moments[:, 2].max(0)])
        moments[:, ::2] = np.where(still, whole[::2], moments[:, ::2])
        static = np.stack([history.static for history in histories])
        spread = np.stack([static.mean(0), np.where(static.std(0) > 0, static.std(0), 1)])
        tables = map(torch.from_numpy, (np.concatenate([moments, whole[None]]), spread))
        return cls(next(tables), next(tables), len(histories[0].columns.past))

    def forward(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The covariates with no gaps, held near their range, and how far beyond that they were."""
        if not batch.covariates.shape[2]:
            return batch.covariates.float(), batch.covariates.float()
        low, mean, high = self.moments[batch.series].to(batch.covariates).split(1, 1)
        width = torch.where(high > low, high - low, torch.inf)
        values = carried_forward(batch.covariates, max(_LONGEST_GAP, batch.horizon))
        scaled = torch.where(values.isnan(), 0, (values - mean) / width)
        held = scaled.clamp((low - mean) / width - MARGIN, (high - mean) / width + MARGIN)
        return held.float(), (scaled - held).abs().float()

    def places(self, batch: Batch, covariates: Tensor) -> Tensor:
        """Where each covariate that is known ahead lies in its range, from 0 to 1."""
        low, mean, high = self.moments[batch.series][..., self.past :].split(1, 1)
        start = torch.where(high > low, (mean - low) / torch.where(high > low, high - low, 1), 0.5)
        return (covariates[..., self.past :] + start.to(covariates)).clamp(0, 1)

    def terms(self, batch: Batch, covariates: Tensor) -> Tensor:
        """`[series, time + horizon, terms]`: the `TERMS`, each for all the covariates that are known ahead."""
        values, places = covariates[..., self.past :], self.places(batch, covariates)
        return torch.cat([values, places * (1 - places), pad(values, (0, 0, 1, 0))[:, :-1]], 2)

    def standard_static(self, batch: Batch) -> Tensor:
        return ((batch.static - self.static[0]) / self.static[1]).float()
