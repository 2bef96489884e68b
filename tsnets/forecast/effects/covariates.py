"""Covariates on a common scale, and the terms through which those that are known ahead act on a series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tsnets.forecast.effects.peers import Peers
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.panel import Batch, Panel
from tsnets.forecast.inputs.tensors import carried_forward, ratio

TERMS = ("value", "bend", "lead", "lag", "lasting")
"""For each covariate: its value, a curve that is zero at both ends of its range, its value one step later and one step
before, and a fading mean of those before that."""


_LONGEST_GAP = 63
_DOUBLINGS = 4  # The lasting term reaches back 16 steps.


class Ranges(nn.Module):
    """Measures each covariate from its mean in a series, in widths of its range there. So a flag moves by 1.

    Args:
        moments: `[series + 1, 3, columns]`: the least value, the mean, and the greatest, in each fitted series and then
            in the panel.
        static: `[2, columns]`: the mean and the standard deviation of the static covariates.
        signs: `[columns]`: 1 or -1 for a covariate whose effect is held to that direction, and otherwise 0.
        past: How many of the columns, the first, are known only up to an origin.
        peers: From which a young series takes its ranges.
    """

    moments: Tensor
    static: Tensor
    signs: Tensor

    def __init__(self, moments: Tensor, static: Tensor, signs: Tensor, past: int, peers: Peers) -> None:
        super().__init__()
        self.past, self.peers, self.tuning = past, peers, peers.tuning
        for name, table in (("moments", moments), ("static", static), ("signs", signs)):
            self.register_buffer(name, table)

    @classmethod
    def of(cls, panel: Panel, signs: Mapping[str, int]) -> "Ranges":
        histories, names = panel.histories, panel.histories[0].columns
        moments = np.zeros((len(histories), 3, 0))
        if histories[0].covariates.shape[1]:
            moments = np.array(histories.each(_least_mean_and_most))
        # One that stood still in a series may move there as it has in the panel.
        still = moments[:, :1] == moments[:, 2:]
        whole = np.stack([moments[:, 0].min(0), moments[:, 1].mean(0), moments[:, 2].max(0)])
        moments[:, ::2] = np.where(still, whole[::2], moments[:, ::2])
        static = np.array(histories.each(lambda history: history.static.tolist()))
        spread = np.stack([static.mean(0), np.where(static.std(0) > 0, static.std(0), 1)])
        directions = np.array([signs.get(name, 0) for name in (*names.past, *names.future)], np.float32)
        moments = np.concatenate([moments, whole[None]])
        tables = [torch.from_numpy(table) for table in (moments, spread, directions)]
        return cls(tables[0], tables[1], tables[2], len(names.past), Peers.of(panel, static))

    def forward(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The covariates with no gaps, held near their range, and how far beyond that they were."""
        if not batch.covariates.shape[2]:
            return batch.covariates.float(), batch.covariates.float()
        low, mean, high = self.of_series(batch).to(batch.covariates).split(1, 1)
        width = torch.where(high > low, high - low, torch.inf)
        scaled, margin = self.scaled(batch), self.tuning.margin
        held = scaled.clamp((low - mean) / width - margin, (high - mean) / width + margin)
        return held.float(), (scaled - held).abs().float()

    def scaled(self, batch: Batch) -> Tensor:
        """The covariates with no gaps, wherever they are."""
        low, mean, high = self.of_series(batch).to(batch.covariates).split(1, 1)
        values = carried_forward(batch.covariates, max(_LONGEST_GAP, batch.horizon))
        width = torch.where(high > low, high - low, torch.inf)
        return torch.where(values.isnan(), 0, (values.nan_to_num() - mean) / width)

    def of_series(self, batch: Batch) -> Tensor:
        return self.peers.blended(self.moments, batch)

    def places(self, batch: Batch, covariates: Tensor) -> Tensor:
        """Where each covariate that is known ahead lies in its range, from 0 to 1."""
        low, high = self._ends(batch, covariates)
        return torch.where(high > low, covariates - low, 0.5).clamp(0, 1)[..., self.past :]

    def at_ends(self, places: Tensor) -> Tensor:
        """Mark the covariates that are at their least, and then those at their most."""
        return torch.cat([places < self.tuning.at_end, places > 1 - self.tuning.at_end], 2)

    def familiar(self, batch: Batch, covariates: Tensor) -> Tensor:
        """The covariates within their ranges, since a network may do anything beyond those."""
        low, high = self._ends(batch, covariates)
        return covariates.maximum(low).minimum(high)

    def terms(self, batch: Batch, covariates: Tensor) -> Tensor:
        """`[series, time + horizon, terms]`: the `TERMS`, each for all the covariates that are known ahead."""
        values, places = covariates[..., self.past :], self.places(batch, covariates)
        lasting = (1 - self.tuning.fading) * _earlier(values, 2)
        for reach in (2**doubling for doubling in range(_DOUBLINGS)):
            lasting = lasting + self.tuning.fading**reach * _earlier(lasting, reach)
        # The step after the last is not known, and is taken to be like it.
        lead = torch.cat([values[:, 1:], values[:, -1:]], 1) * (self.signs[self.past :] == 0)
        return torch.cat([values, places * (1 - places), lead, _earlier(values, 1), lasting], 2)

    def standard_static(self, batch: Batch) -> Tensor:
        """A label that the fit never saw gets the mean."""
        return ((batch.static - self.static[0]) / self.static[1]).nan_to_num().float()

    def state(self) -> dict[str, Any]:
        tables = {"moments": self.moments, "static": self.static, "signs": self.signs}
        return tables | {"past": self.past, "peers": self.peers.state()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Ranges":
        moments, static, signs = (torch.tensor(state[name]) for name in ("moments", "static", "signs"))
        return cls(moments, static, signs, state["past"], Peers.from_state(state["peers"]))

    def _ends(self, batch: Batch, like: Tensor) -> tuple[Tensor, Tensor]:
        """The least and the greatest value of each covariate, on its own scale."""
        low, mean, high = self.of_series(batch).split(1, 1)
        return ratio(low - mean, high - low).to(like), ratio(high - mean, high - low).to(like)


def _least_mean_and_most(history: History) -> np.ndarray:
    values = history.covariates[: len(history.y)]
    return np.stack([np.nanmin(values, 0), np.nanmean(values, 0), np.nanmax(values, 0)])


def _earlier(values: Tensor, steps: int) -> Tensor:
    return pad(values, (0, 0, steps, 0))[:, :-steps]
