"""A batch as the members see it: with the effects out, and with what the pretrained network makes of it."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from tsnets.forecast.effects.covariates import Ranges
from tsnets.forecast.effects.effects import Applied, Effects
from tsnets.forecast.inputs.panel import Batch
from tsnets.networks import PriorFitted
from tsnets.networks.prior_fitted.decomposition import Decomposition, decompose
from tsnets.networks.prior_fitted.features import Features, describe
from tsnets.networks.prior_fitted.layers import DECILES, MEDIAN
from tsnets.networks.prior_fitted.scaling import Scale

_LEAST_SPREAD = 0.05  # of the extent
_COVARIATE_GAIN = 3  # A range is about this many standard deviations wide.


class Prior(NamedTuple):
    """The pretrained network's scaled quantiles `[series, horizon, levels]`, and its last hidden layer."""

    quantiles: Tensor
    hidden: Tensor

    @property
    def median(self) -> Tensor:
        return self.quantiles[..., MEDIAN, None]


@dataclass(frozen=True, eq=False)
class Reading:
    """Each part is worked out when a member first asks for it, and then serves the others.

    Attributes:
        history: `[series, time]` in the data's units, less the effects, with NaN for gaps.
        ranges: Those of the covariates.
        search: Whether to look for seasons that the calendar does not suggest.
        extent: `[series, 2]`, or NaN: how far inputs can drive a series, however calm or short its history.
    """

    batch: Batch
    applied: Applied
    history: Tensor
    ranges: Ranges
    network: PriorFitted
    search: bool
    extent: Tensor | None = None

    @classmethod
    def of(cls, batch: Batch, effects: Effects, network: PriorFitted, search: bool) -> "Reading":
        applied = effects(batch)
        history = applied.removed(batch.history)
        history = torch.where(history.isnan().all(1, keepdim=True), batch.history, history)  # closed throughout
        return cls(batch, applied, history, effects.ranges, network, search)

    @property
    def horizon(self) -> int:
        return self.batch.horizon

    @property
    def covariates(self) -> Tensor:
        """`[series, time + horizon, columns]`, of about unit size. The past ones are held at their last values."""
        return _COVARIATE_GAIN * self.applied.covariates

    @cached_property
    def familiar_covariates(self) -> Tensor:
        """The same, held within the ranges that were fitted."""
        return _COVARIATE_GAIN * self.ranges.familiar(self.batch, self.applied.covariates)

    @cached_property
    def leaders(self) -> Tensor:
        """The past covariates on that scale, however far they have wandered."""
        return _COVARIATE_GAIN * self.ranges.scaled(self.batch)[..., : self.ranges.past].float()

    @property
    def shown(self) -> Tensor:
        """The values that each series has been seen to take: any extent, the greatest first, and its history."""
        return self.batch.history if self.extent is None else torch.cat([self.extent.flip(1), self.batch.history], 1)

    @property
    def static(self) -> Tensor:
        """The static covariates, standardised."""
        return self.ranges.standard_static(self.batch)

    @cached_property
    def parts(self) -> Decomposition:
        like, count = self.network.layers.step_out.weight, self.history.shape[0]
        steps, periods = torch.arange(1, self.horizon + 1).to(like), like.new_tensor(self.batch.periods)
        arguments = self.history, periods.expand(count, -1), steps.expand(count, -1), self.search
        if self.extent is None:
            return decompose(*arguments)
        width = self.extent[:, 1:] - self.extent[:, :1]
        parts = decompose(*arguments, least_spread=_LEAST_SPREAD * width.nan_to_num())
        height = torch.where(width.isnan(), parts.scaled.height, torch.nan)  # Zero is then no floor.
        return parts._replace(scaled=parts.scaled._replace(height=height))

    @property
    def scale(self) -> Scale:
        return self.parts.scale

    @cached_property
    def features(self) -> Features:
        return describe(self.parts)

    @cached_property
    def prior(self) -> Prior:
        quantiles, hidden = self.network.layers(self.features)
        return Prior(quantiles.maximum(self.features.floor[..., None]), hidden)

    def around(self, point: Tensor) -> Tensor:
        """Scaled quantiles for a `point` in the data's units, `[series, horizon]`, spaced as the network's are."""
        return self.scaled(point)[..., None] + self.prior.quantiles - self.prior.median

    def from_deciles(self, deciles: Tensor) -> Tensor:
        """Scaled quantiles for deciles in the data's units. The tails are the network's, stretched to suit."""
        is_given, prior = deciles.isfinite().all(2, keepdim=True), self.prior.quantiles
        scaled = self.scaled(torch.where(is_given, deciles, 0).flatten(1)).view_as(deciles).sort(2).values
        low, high, own_low, own_high = (each[..., at, None] for each in (scaled, prior[..., DECILES]) for at in (0, -1))
        size = (high - low) / (own_high - own_low + 1e-3)
        below, above = prior[..., : DECILES.start] - own_low, prior[..., DECILES.stop :] - own_high
        return torch.where(is_given, torch.cat([low + size * below, scaled, high + size * above], 2), torch.nan)

    def scaled(self, values: Tensor) -> Tensor:
        """`values`, `[series, any]`, on this reading's scale. A NaN stays one, and spoils no gradient."""
        scaled = self.scale.apply(torch.where(values.isnan(), self.scale.centre, values))
        return torch.where(values.isnan(), torch.nan, scaled).to(self.parts.steps)

    def with_effects(self, applied: Applied) -> "Reading":
        """The same reading of the history, with other effects to put back."""
        other = copy.copy(self)
        object.__setattr__(other, "applied", applied)
        return other

    def with_extent(self, extent: Tensor) -> "Reading":
        """A series that has one is simulated from its inputs, so the regression's doubts about those do not count."""
        applied = self.applied._replace(variance=torch.where(extent[:, :1].isnan(), self.applied.variance, 0))
        return replace(self, applied=applied, extent=extent)

    def with_history(self, history: Tensor) -> "Reading":
        return replace(self, history=history)
