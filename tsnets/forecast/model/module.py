"""The whole forecaster as one module: effects out, the members' quantiles, weights, calibration, effects back in."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from tsnets.forecast.effects.effects import Effects
from tsnets.forecast.inputs.panel import Batch
from tsnets.forecast.members.base import Member
from tsnets.forecast.members.defaults import unpack_members
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.model.distribution import Support, interpolation, mean_of
from tsnets.forecast.settings import Settings
from tsnets.networks import PriorFitted
from tsnets.networks.prior_fitted.layers import DECILES, LEVELS, MEDIAN

_LEADING = 0.5  # the weight from which a member's extent is believed
_AT_FLOOR = 2e-3  # A scaled quantile this near to zero in the data's units is zero,
_NEAR_ZERO = 100.0  # provided that zero is within this many spreads, and so on the scale at all.


class Opinions(NamedTuple):
    """What the members forecast, on the reading's scale."""

    quantiles: Tensor  # [members, series, horizon, levels]
    trust: Tensor  # [members, series, horizon, 1]: a factor on the weight, which is zero for no opinion

    @classmethod
    def of(cls, forecasts: Tensor, reading: Reading) -> "Opinions":
        """A member counts for less the further it strays beyond what the pretrained network thinks possible."""
        prior, given = reading.prior.quantiles, forecasts.isfinite().all(3, keepdim=True)
        quantiles = torch.where(given, forecasts, prior).maximum(reading.features.floor[..., None])
        distance = (quantiles[..., MEDIAN, None] - reading.prior.median) / (prior[..., -1:] - prior[..., :1] + 1e-4)
        return cls(quantiles, given / (1 + distance.square()))

    @classmethod
    def asked(cls, members: Iterable[Any], reading: Reading) -> "Opinions":
        """Those of some members. One that follows the inputs may stray as far as they take it."""
        forecasts = [(member(reading), member.follows_inputs) for member in members]
        quantiles, trust = cls.of(torch.stack([forecast for forecast, _ in forecasts]), reading)
        lifted = [(own > 0).to(own) if is_free else own for own, (_, is_free) in zip(trust, forecasts, strict=True)]
        return cls(quantiles, torch.stack(lifted))

    def combined(self, weights: Tensor) -> Tensor:
        """Average the quantiles with `weights`, `[series, members]`. With no opinion, that is the pretrained one."""
        shares = weights.T[..., None, None] * self.trust + 1e-12
        return (shares * self.quantiles).sum(0) / shares.sum(0)


class Verdict(NamedTuple):
    """What the holdout showed. The first two have a row for each fitted series, and then one for any other."""

    weights: Tensor  # [series + 1, members]
    series_stretch: Tensor  # [series + 1]: a factor on the distances of the quantiles from the median
    step_stretch: Tensor  # [horizon]: another
    error_shares: Tensor  # how the errors at different steps go together


class Decision(NamedTuple):
    """The forecast for a loss of the user's: a quantile, moved by a `share` of the way to what some networks advise."""

    probability: float
    share: float = 0.0
    advisers: str = ""  # the name of the member that was trained on the loss


class Forecast(NamedTuple):
    """In the data's units."""

    point: Tensor  # [series, horizon]
    quantiles: Tensor  # [series, horizon, levels], before any rounding to whole numbers
    support: Support
    growth: Tensor  # [series, 1]

    def at(self, probabilities: Sequence[float]) -> Tensor:
        """The quantiles `[series, horizon, probabilities]` at any probabilities."""
        median, matrix = self.quantiles[..., MEDIAN, None], interpolation(probabilities).to(self.quantiles)
        return self.support.counted(median + (self.quantiles - median) @ matrix)


class Combination(nn.Module):
    """Maps a batch to its forecast.

    Args:
        settings: Those of the fit.
        effects: What dates and covariates do to the series.
        network: The pretrained network.
        members: By name.
        verdict: What the holdout showed.
        decision: Replaces the usual point, if there is one.
    """

    weights: Tensor
    series_stretch: Tensor
    step_stretch: Tensor
    error_shares: Tensor

    def __init__(
        self,
        settings: Settings,
        effects: Effects,
        network: PriorFitted,
        members: Mapping[str, Member],
        verdict: Verdict,
        decision: Decision | None = None,
    ) -> None:
        super().__init__()
        self.effects, self.network, self.decision, settings = effects, network, decision, settings.usual
        self.names, self.members = list(members), nn.ModuleList(members.values())
        self.search, self.bounds, self.seeks_centre = settings.season != 1, settings.limits, settings.seeks_centre
        self.aim = "mean" if settings.loss in ("mse", "rmse") else "usual"
        if settings.names_networks and not settings.uses_baselines:
            self.aim = "trained"
        for name, table in verdict._asdict().items():
            self.register_buffer(name, table)

    def forward(self, batch: Batch) -> Forecast:
        reading = self.read(batch)
        return self.finished(reading, self.opinions(reading).combined(self.weights[batch.series]))

    def read(self, batch: Batch) -> Reading:
        reading = Reading.of(batch, self.effects, self.network, self.search)
        for member, weight in zip(self.members, self.weights[batch.series].unbind(1), strict=True):
            if isinstance(member, Member) and (extent := member.extent(batch)) is not None:
                reading = reading.with_extent(torch.where(weight[:, None] > _LEADING, extent, torch.nan))
        return reading

    def opinions(self, reading: Reading) -> Opinions:
        return Opinions.asked(self.members, reading)

    def finished(self, reading: Reading, combined: Tensor) -> Forecast:
        """Calibrate scaled quantiles, and take them to the data's units."""
        # A network that was trained for something other than the middle says nothing of the distribution.
        uncalibrated = combined if self.seeks_centre else reading.prior.quantiles
        steps = torch.arange(reading.horizon, device=combined.device).clamp(max=len(self.step_stretch) - 1)
        stretch = self.series_stretch[reading.batch.series, None, None] * self.step_stretch[steps, None]
        support = Support(reading.shown, self.bounds, self.effects.peers_are_signed, self.effects.ranges.tuning)
        quantiles = support.tamed(self.in_units(reading, uncalibrated, stretch))
        forecast = Forecast(
            quantiles[..., MEDIAN], quantiles, support, growth_of(reading.prior.quantiles[..., DECILES])
        )
        return forecast._replace(point=self._point(reading, combined, forecast))

    def _point(self, reading: Reading, combined: Tensor, forecast: Forecast) -> Tensor:
        def median_of(scaled: Tensor) -> Tensor:
            return forecast.support.held(self.in_units(reading, scaled))[..., MEDIAN]

        if self.decision is not None:
            probability, share, advisers = self.decision
            point = forecast.at([probability])[..., 0]
            advice = median_of(self.members[self.names.index(advisers)](reading)) if share else point
            return torch.where(advice.isnan(), point, point + share * (advice - point))
        if self.aim == "trained":
            return median_of(combined)
        return mean_of(forecast.quantiles) if self.aim == "mean" else forecast.support.usual_point(forecast.quantiles)

    def in_units(self, reading: Reading, scaled: Tensor, stretch: Tensor | float = 1.0) -> Tensor:
        """Quantiles in the data's units, with their distances from the median stretched."""
        values, is_near_zero = reading.scale.invert(scaled), reading.parts.scaled.height[..., None] < _NEAR_ZERO
        median, is_zero = (
            values[..., MEDIAN, None],
            is_near_zero & (scaled <= reading.features.floor[..., None] + _AT_FLOOR),
        )
        values = torch.where(is_zero & is_zero[..., MEDIAN, None], 0, median + stretch * (values - median))
        values = self.effects.with_peers(values, reading.batch, reading.history)
        return reading.applied.restored(values, values.new_tensor(LEVELS))

    def state(self) -> dict[str, Any]:
        weights = {name: _halved(weight) for name, weight in self.network.state_dict().items()}
        members: Any = zip(self.names, self.members, strict=True)
        return {
            "effects": self.effects.state(),
            "network": {"width": self.network.width, "depth": self.network.depth, "weights": weights},
            "members": [{"name": name, "kind": member.kind, "state": member.state()} for name, member in members],
            "verdict": {name: self.get_buffer(name) for name in Verdict._fields},
            "decision": self.decision and self.decision._asdict(),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any], settings: Settings, module: nn.Module | None) -> "Combination":
        network = PriorFitted(width=state["network"]["width"], depth=state["network"]["depth"], seed=0)
        network.load_state_dict({name: torch.tensor(weight) for name, weight in state["network"]["weights"].items()})
        members = unpack_members(state["members"], settings, module)
        verdict = Verdict(*(torch.tensor(state["verdict"][name]) for name in Verdict._fields))
        decision = state["decision"] and Decision(**state["decision"])
        return cls(settings, Effects.from_state(state["effects"]), network, members, verdict, decision).eval()


def growth_of(quantiles: Tensor) -> Tensor:
    """How much of the variance at the end of the horizon was not there at the start, `[series, 1]`."""
    variances = (quantiles[..., -1] - quantiles[..., 0]).square() + 1e-8
    return (1 - variances[:, :1] / variances[:, variances.shape[1] // 2 :].mean(1, keepdim=True)).clamp(0, 1)


def _halved(weight: Tensor) -> Tensor:
    """The shipped weights lose nothing in half precision. Weights that were fine-tuned would."""
    return weight.half() if torch.equal(weight.half().to(weight), weight) else weight
