"""Networks that forecast on their own outputs, and are averaged."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self, cast

import numpy as np
import torch
from torch import nn

from tsnets._arrays import Array
from tsnets.forecast.inputs.rows import bridge
from tsnets.forecast.inputs.windows import Context
from tsnets.forecast.members.base import FittedMember, Forecast, TrainingRecord
from tsnets.forecast.members.networks.ensemble import Trained, owners_at, trimmed_mean
from tsnets.forecast.members.networks.hybrid.views import View
from tsnets.networks import Network
from tsnets.trainers.hybrid.forecasting import run_free

_ORIGINS_AT_ONCE = 64  # Their activations then stay in the processor's cache.


@dataclass(frozen=True, eq=False)
class ClosedLoopEnsemble:
    """Networks that share a view. Arrays have a column for each variable.

    Attributes:
        lookback: The values that are read before an origin: a lag window, and a warm-up.
        stretch: What the view's values are multiplied by.
        limits: The least and the greatest value that is read or fed back, so that the loop cannot run away.
        familiar: The range outside which the rule is not trusted at all, or None to forecast from anywhere.
    """

    trained: Trained
    view: View
    lookback: int
    stretch: Array
    limits: Array
    familiar: Array | None

    def forecast(self, context: Context, rows: np.ndarray, horizon: int, device: str) -> Array:
        """`[rows, horizon]` in the data's units."""
        recent = self.view.variables(context)[rows, -self.lookback :] * self.stretch
        covariates = self.view.covariates(context)[rows, context.width - self.lookback : context.width + horizon]
        filled = np.full((self.trained.vectors.shape[1], len(context.count), self.lookback + horizon), np.nan)
        for start in range(0, len(rows), _ORIGINS_AT_ONCE):
            some = slice(start, start + _ORIGINS_AT_ONCE)
            filled[:, rows[some]] = self._continue(recent[some], covariates[some], horizon, device) / self.stretch[0]
        each = np.stack([self.view.restore(context, own, horizon)[rows] for own in filled])
        forecast = trimmed_mean(torch.from_numpy(each[None]))[0].numpy()
        if self.familiar is not None:
            forecast[((recent < self.familiar[0]) | (recent > self.familiar[1])).any((1, 2))] = np.nan
        return forecast

    def state(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("lookback", "stretch", "limits", "familiar")}
        view = {name: getattr(self.view, name) for name in ("observed", "differenced", "power", "centre", "scale")}
        return self.trained.state() | {"view": view} | arrays

    @classmethod
    def from_state(cls, state: Mapping[str, Any], module: nn.Module | None) -> Self:
        trained, view = Trained.from_state(state, module), View(**state["view"])
        return cls(trained, view, state["lookback"], state["stretch"], state["limits"], state["familiar"])

    def _continue(self, recent: Array, covariates: Array, horizon: int, device: str) -> Array:
        """`[networks, origins, time]`: the first variable, with its gaps and the horizon filled by each network."""
        net, vectors = cast(Network, self.trained.net), self.trained.vectors[0].to(device)
        lags = (net.inputs - covariates.shape[2]) // net.outputs
        values = np.pad(recent.clip(*self.limits), [(0, 0), (0, horizon), (0, 0)], constant_values=np.nan)
        values[:, :lags, 0] = bridge(values[..., 0])[:, :lags]
        given, known, (low, high) = (torch.tensor(part).to(vectors) for part in (values, covariates, self.limits))
        return run_free(net, vectors, given, known, (low, high))[..., 0].cpu().double().numpy()


@dataclass(frozen=True, eq=False)
class ClosedLoopNetworks(FittedMember):
    """One ensemble for all series, or one for each of some series.

    Attributes:
        owners: The ensemble of each fitted series, or -1 for one that has none; None if all share the first.
        lineage: The member as a refit inherits it, with what it has learnt. A file does not keep it.
    """

    kind = "closed-loop networks"

    ensembles: list[ClosedLoopEnsemble]
    owners: np.ndarray | None
    training: TrainingRecord = field(default_factory=TrainingRecord)
    lineage: Any = None

    @property
    def lookback(self) -> int:
        return max(each.lookback + each.view.differenced for each in self.ensembles)

    @property
    def record(self) -> TrainingRecord:
        return self.training

    @property
    def networks(self) -> list[nn.Module]:
        return [net for each in self.ensembles for net in each.trained.modules()]

    def forecast(self, context: Context, horizon: int, device: str) -> Forecast:
        owner = owners_at(context, self.owners)
        point = np.full((len(owner), horizon), np.nan)
        for number in np.unique(owner[owner >= 0]):
            rows = np.flatnonzero(owner == number)
            point[rows] = self.ensembles[number].forecast(context, rows, horizon, device)
        return Forecast(point)

    def state(self) -> dict[str, Any]:
        return {"ensembles": [each.state() for each in self.ensembles], "owners": self.owners}

    @classmethod
    def from_state(cls, state: Mapping[str, Any], module: nn.Module | None) -> Self:
        return cls([ClosedLoopEnsemble.from_state(each, module) for each in state["ensembles"]], state["owners"])
