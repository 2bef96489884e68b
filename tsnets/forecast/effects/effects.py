"""The fitted effects, as a module. A series is `(base * exp(growth) + shift)`, or zero on a step when it is closed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from tsnets.forecast.effects.covariates import Ranges
from tsnets.forecast.effects.lending import Lent, SharedLevel, SharedSeason
from tsnets.forecast.inputs.panel import Batch
from tsnets.forecast.inputs.tensors import weighted_mean
from tsnets.networks.prior_fitted.scaling import ages

_SHARPNESS = 0.004  # of probability, over which a quantile goes from open to closed
_DECILE = 1.28  # standard deviations of a normal distribution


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
    lent: tuple[Tensor, ...] = ()  # the part of the growth that each borrowed season brings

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
        lent: What young series borrow. It is measured once the other effects are known, and until then is None.
    """

    def __init__(self, ranges: Ranges, tables: Tables, occasions: int, lent: Lent | None = None) -> None:
        super().__init__()
        self.ranges, self.occasions = ranges, occasions
        self.seasons, self.level = nn.ModuleList(lent.seasons if lent else ()), lent.level if lent else None
        for name, table in tables._asdict().items():
            self.register_buffer(name, table)

    @property
    def tables(self) -> Tables:
        return Tables(*(self.get_buffer(name) for name in Tables._fields))

    @property
    def lent(self) -> list[SharedSeason]:
        return [season for season in self.seasons if isinstance(season, SharedSeason)]

    @property
    def peers_are_signed(self) -> Tensor:
        assert self.level is not None
        return self.level.origin < 0

    def forward(self, batch: Batch) -> Applied:
        own, (covariates, excess) = self.of_series(batch), self.ranges(batch)
        effect, variance, closed = self.of_occasions(batch).unbind(1)
        if own.slopes.shape[1]:
            terms, places = self.ranges.terms(batch, covariates), self.ranges.places(batch, covariates)
            effect = effect + (terms * own.slopes[:, None]).sum(2)
            # Beyond its range, a covariate may do as much again as it has been seen to do.
            beyond = excess[..., self.ranges.past :].clamp(max=1) * own.slopes[:, None, : places.shape[2]]
            doubt = self._beyond_the_usual((terms.square() * own.doubts[:, None]).sum(2), batch.history)
            variance = variance + doubt + beyond.square().sum(2)
            closed = closed.maximum((self.ranges.at_ends(places) * own.shutters[:, None]).amax(2))
        growth, shift = self.split(effect, own)
        shown = covariates * (self.ranges.signs == 0)  # Only the regression can be held to a direction.
        applied = Applied(growth, shift, closed, variance, own.unit * (1 - own.multiplies), shown)
        for season in self.seasons:
            lent = season(batch, applied.removed(batch.history), self.ranges.peers)
            applied = applied._replace(growth=applied.growth + lent, lent=(*applied.lent, lent))
        return applied

    def with_peers(self, quantiles: Tensor, batch: Batch, history: Tensor) -> Tensor:
        """The `quantiles` of a `history` without its effects, with what a young series takes from its peers."""
        return self.level(quantiles, batch, history, self.ranges.peers) if self.level else quantiles

    def of_series(self, batch: Batch) -> Tables:
        """A young series takes the slopes of its peers, and doubts them by as much as those differ."""
        tables, blended = self.tables, self.ranges.peers.blended
        own = Tables(*(table[batch.series] for table in tables))
        if not own.slopes.shape[1]:
            return own
        slopes, squares = blended(tables.slopes, batch), blended(tables.doubts + tables.slopes.square(), batch)
        return own._replace(
            slopes=slopes, doubts=(squares - slopes.square()).clamp(min=0), unit=blended(tables.unit, batch)
        )

    def of_occasions(self, batch: Batch) -> Tensor:
        """`[series, 3, time + horizon]`: the effect of each step's occasions, its variance, the chance of closure."""
        keys, special = (table[batch.series] for table in self.tables[-2:])
        if not keys.shape[1]:
            return special.new_zeros(batch.history.shape[0], 3, batch.history.shape[1] + batch.horizon)
        by_key = special.new_zeros(keys.shape[0], 3, self.occasions)
        by_key = by_key.scatter_add(2, keys[:, None].expand_as(special), special)
        found = by_key.gather(2, batch.occasions.flatten(1)[:, None].expand(-1, 3, -1))
        found = found.unflatten(2, batch.occasions.shape[1:])
        return torch.cat([found[:, :2].sum(3), found[:, 2:].amax(3)], 1)

    def split(self, effect: Tensor, own: Tables) -> tuple[Tensor, Tensor]:
        """The growth and the shift that an effect stands for."""
        largest = self.ranges.tuning.largest_growth
        growth = (effect * own.multiplies).clamp(-largest, largest).to(own.unit)
        return growth, effect * (1 - own.multiplies) * own.unit

    def _beyond_the_usual(self, variance: Tensor, history: Tensor) -> Tensor:
        """As much doubt as the effects have lately had is already in the noise that the members see."""
        lately = ~history.isnan() * (-ages(history) / self.ranges.tuning.doubt_memory).exp()
        return (variance - weighted_mean(variance[:, : history.shape[1]], lately.to(variance))).clamp(min=0)

    def state(self) -> dict[str, Any]:
        return {
            "ranges": self.ranges.state(),
            "tables": self.tables._asdict(),
            "occasions": self.occasions,
            "seasons": [season.state() for season in self.lent],
            "level": self.level and self.level.state(),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Effects":
        tables = Tables(*(torch.tensor(state["tables"][name]) for name in Tables._fields))
        seasons = [SharedSeason.from_state(each) for each in state["seasons"]]
        lent = Lent(seasons, SharedLevel.from_state(state["level"]))
        return cls(Ranges.from_state(state["ranges"]), tables, state["occasions"], lent)
