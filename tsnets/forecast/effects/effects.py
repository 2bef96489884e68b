"""The fitted effects, as a module. A series is `(base * exp(growth) + shift)`, or zero on a step when it is closed."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from tsnets.forecast.effects.covariates import Ranges
from tsnets.forecast.effects.lending import SharedSeason
from tsnets.forecast.inputs.panel import Batch

_LARGEST_GROWTH = 7.0  # a thousandfold
_SHARPNESS = 0.004  # of probability, over which a quantile goes from open to closed
_DECILE = 1.28  # standard deviations of a normal distribution
AT_END = 0.02
"""A covariate within this share of its range from an end is at that end, as a flag is on or off."""


class Tables(NamedTuple):
    """What the regression found, with a row for each series. Effects are in logarithms, or in the series' `unit`."""

    multiplies: Tensor  # [series, 1]: one or zero
    unit: Tensor  # [series, 1]
    slopes: Tensor  # [series, terms]
    doubts: Tensor  # [series, terms]: their variances
    shutters: Tensor  # [series, 2 * covariates]: the chance of a closure with each at its least, then at its most
    keys: Tensor  # [series, few]: the occasions that matter
    special: Tensor  # [series, 3, few]: the effect of each, its variance, and the chance of a closure


class Applied(NamedTuple):
    """The effects on one batch, `[series, time + horizon]`, and its scaled covariates."""

    growth: Tensor
    shift: Tensor
    closed: Tensor  # the chance of that
    variance: Tensor  # of the growth, or of the shift over `unit`
    unit: Tensor  # [series, 1]: zero for a series whose effects multiply
    covariates: Tensor

    def removed(self, values: Tensor, start: int = 0) -> Tensor:
        """`values`, which begin at step `start`, as they would have been. A closed step says nothing, so is a gap."""
        growth, shift, closed = (part[:, start : start + values.shape[1]] for part in self[:3])
        return torch.where(values.isnan() | (closed > 0.5), torch.nan, (values.nan_to_num() - shift) * (-growth).exp())

    def restored(self, quantiles: Tensor, levels: Tensor) -> Tensor:
        """Quantiles `[series, horizon, levels]` with the effects back in, and widened by the doubt about those."""
        growth, shift, closed, variance = (part[:, -quantiles.shape[1] :, None] for part in self[:4])
        quantiles = quantiles * growth.exp() + shift
        median = quantiles[..., len(levels) // 2, None]
        size = torch.where(self.unit[..., None] > 0, self.unit[..., None], median.abs())
        half_width = (quantiles[..., -3, None] - quantiles[..., 2, None]) / 2
        relative_width = (half_width / size.clamp(min=1e-300)).clamp(1e-6, 1e6)
        quantiles = median + (quantiles - median) * (1 + _DECILE**2 * variance / relative_width**2).sqrt()
        return quantiles * (1 - (closed - levels) / _SHARPNESS).clamp(0, 1)


class Effects(nn.Module):
    """Finds what a batch's covariates and dates do to it.

    Args:
        ranges: Scales the covariates.
        tables: For each fitted series and then, as the panel's average, for any other.
        occasions: How many there are in all.
        seasons: The patterns that short series borrow.
    """

    def __init__(self, ranges: Ranges, tables: Tables, occasions: int, seasons: Sequence[SharedSeason]) -> None:
        super().__init__()
        self.ranges, self.occasions, self.seasons = ranges, occasions, nn.ModuleList(seasons)
        for name, table in tables._asdict().items():
            self.register_buffer(name, table)

    @property
    def tables(self) -> Tables:
        return Tables(*(self.get_buffer(name) for name in Tables._fields))

    @property
    def lent(self) -> list[SharedSeason]:
        return [season for season in self.seasons if isinstance(season, SharedSeason)]

    def forward(self, batch: Batch) -> Applied:
        own, (covariates, excess) = self.of_series(batch), self.ranges(batch)
        effect, variance, closed = self.of_occasions(batch).unbind(1)
        if own.slopes.shape[1]:
            terms, places = self.ranges.terms(batch, covariates), self.ranges.places(batch, covariates)
            effect = effect + (terms * own.slopes[:, None]).sum(2)
            # Beyond its range, a covariate may do as much again as it has been seen to do.
            beyond = excess[..., self.ranges.past :].clamp(max=1) * own.slopes[:, None, : places.shape[2]]
            variance = variance + (terms.square() * own.doubts[:, None]).sum(2) + beyond.square().sum(2)
            closed = closed.maximum((at_ends(places) * own.shutters[:, None]).amax(2))
        growth, shift = self.split(effect, own)
        applied = Applied(growth, shift, closed, variance, own.unit * (1 - own.multiplies), covariates)
        for season in self.seasons:
            applied = applied._replace(growth=applied.growth + season(batch, applied.removed(batch.history)))
        return applied

    def of_series(self, batch: Batch) -> Tables:
        return Tables(*(table[batch.series] for table in self.tables))

    def of_occasions(self, batch: Batch) -> Tensor:
        """`[series, 3, time + horizon]`: the effect of each step's occasions, its variance, and the chance of closure."""
        keys, special = self.of_series(batch)[-2:]
        if not keys.shape[1]:
            return special.new_zeros(batch.history.shape[0], 3, batch.history.shape[1] + batch.horizon)
        by_key = special.new_zeros(keys.shape[0], 3, self.occasions)
        by_key = by_key.scatter_add(2, keys[:, None].expand_as(special), special)
        found = by_key.gather(2, batch.occasions.flatten(1)[:, None].expand(-1, 3, -1))
        found = found.unflatten(2, batch.occasions.shape[1:])
        return torch.cat([found[:, :2].sum(3), found[:, 2:].amax(3)], 1)

    @staticmethod
    def split(effect: Tensor, own: Tables) -> tuple[Tensor, Tensor]:
        """The growth and the shift that an effect stands for."""
        growth = (effect * own.multiplies).clamp(-_LARGEST_GROWTH, _LARGEST_GROWTH).to(own.unit)
        return growth, effect * (1 - own.multiplies) * own.unit

    def state(self) -> dict[str, Any]:
        return {
            "ranges": {"moments": self.ranges.moments, "static": self.ranges.static, "past": self.ranges.past},
            "tables": self.tables._asdict(),
            "occasions": self.occasions,
            "seasons": [season.state() for season in self.lent],
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Effects":
        moments, static = (torch.tensor(state["ranges"][name]) for name in ("moments", "static"))
        tables = Tables(*(torch.tensor(state["tables"][name]) for name in Tables._fields))
        seasons = [SharedSeason.from_state(each) for each in state["seasons"]]
        return cls(Ranges(moments, static, state["ranges"]["past"]), tables, state["occasions"], seasons)


def at_ends(places: Tensor) -> Tensor:
    """Mark the covariates that are at their least, and then those at their most."""
    return torch.cat([places < AT_END, places > 1 - AT_END], 2)
