"""Saved networks that forecast on their own outputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
import torch
from torch import nn

from tsnets._arrays import Array
from tsnets.forecast.inputs.rows import bridge
from tsnets.forecast.members.networks.trained import Trained, trimmed_mean
from tsnets.forecast.storage.format_2.ensembles import owners_at
from tsnets.forecast.storage.format_2.members import FittedMember, Forecast
from tsnets.forecast.storage.format_2.panel import Panel
from tsnets.forecast.storage.format_2.windows import Context
from tsnets.networks import Network
from tsnets.trainers.hybrid.forecasting import run_free


@dataclass(frozen=True)
class View:
    """A rule needs values that keep returning to one range, so a series that wanders is read by its changes.

    Attributes:
        observed: Whether to read the data's own values, merely scaled. A rule is usually simplest in those,
            unless the level has shifted, or the user asked for a transform or for holidays.
        differenced: Whether to read the changes of the standard values.
        power: What observed values are raised to. A root rounds sharp peaks, and opens the troughs between them.
        centre, scale: Those of the one series that the view is for, if so. New values may change how a series is
            prepared, as a first zero ends its logarithm, and that must not move it against the rule.
    """

    observed: bool
    differenced: bool
    power: float = 1.0
    centre: float | None = None
    scale: float | None = None

    def variables(self, context: Context) -> Array:
        """`[origins, width, variables]`: the series with its gaps, then its past covariates, which are forecast too."""
        if self.observed:
            centre, scale = self._moments(context)
            values = (signed_power(context.observed, self.power) - centre) / scale
        else:
            values = _standard(context)
            values = np.diff(values, prepend=np.nan) if self.differenced else values
        past = context.plain.covariates[:, : context.width, : context.panel.past_covariates]
        return np.concatenate([values[..., None], past], 2)

    def covariates(self, context: Context) -> Array:
        """`[origins, width + ahead, covariates]`: those that are known in advance."""
        return context.plain.covariates[..., context.panel.past_covariates :]

    def restore(self, context: Context, filled: Array, horizon: int) -> Array:
        """The forecast in the data's units, from `[origins, time]`: recent values without gaps, then the horizon."""
        if self.observed:
            centre, scale = self._moments(context)
            return signed_power(centre + scale * filled[:, -horizon:], 1 / self.power)
        if self.differenced:
            standard = _standard(context)
            missing = np.isnan(standard[:, ::-1]).argmin(1)[:, None]  # the steps since the last value that was seen
            latest = np.take_along_axis(standard, context.width - 1 - missing, 1)
            filled = latest + (filled * (np.arange(horizon - filled.shape[1], horizon) >= -missing)).cumsum(1)
        return context.restore(filled[:, -horizon:])

    def _moments(self, context: Context) -> tuple[Array, Array]:
        """A centre and a scale for the observed values once raised to the power."""
        panel, series = context.panel, context.origins.series
        centre, scale = _observed_moments(panel, series)
        if self.centre is not None and self.scale is not None:
            fitted = panel.slots[series, None] >= 0
            centre, scale = np.where(fitted, self.centre, centre), np.where(fitted, self.scale, scale)
        slope = self.power * np.maximum(np.abs(centre), scale) ** (self.power - 1)
        return signed_power(centre, self.power), scale * slope


def signed_power(values: Array, power: float) -> Array:
    """A power that keeps the sign, so that it can be undone for any value."""
    return np.sign(values) * np.abs(values) ** power


def _standard(context: Context) -> Array:
    return context.panel.standard.window(context.origins, context.width)


def _observed_moments(panel: Panel, series: np.ndarray) -> tuple[Array, Array]:
    """A centre and a scale in the data's units. Those of logarithms are carried over by the slope at the centre."""
    centre, scale, logged = panel.centre[series, None], panel.scale[series, None], panel.logged[series, None]
    level = np.exp(centre * logged)
    return np.where(logged, level, centre), scale * level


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
    """

    kind = "closed-loop networks"

    ensembles: list[ClosedLoopEnsemble]
    owners: np.ndarray | None

    @property
    def lookback(self) -> int:
        return max(each.lookback + each.view.differenced for each in self.ensembles)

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

    @classmethod
    def from_state(cls, state: Mapping[str, Any], module: nn.Module | None) -> Self:
        return cls([ClosedLoopEnsemble.from_state(each, module) for each in state["ensembles"]], state["owners"])
