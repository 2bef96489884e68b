"""Networks that learn to correct the pretrained network's quantiles, from the panel itself.

They have one row of inputs for each step, and so share their weights among the steps. They start from no correction,
so they do little harm where there is little to learn.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from tsnets.forecast.budget import Budget
from tsnets.forecast.inputs.origins import GOLDEN_RATIO
from tsnets.forecast.members.base import Lessons, Member
from tsnets.forecast.members.networks.architectures import ARCHITECTURES
from tsnets.forecast.members.networks.examples import Examples
from tsnets.forecast.members.networks.member import NetworkPlan, ensemble_size, hidden_sizes
from tsnets.forecast.members.networks.recipes import Adam, Recipe
from tsnets.forecast.members.networks.step_features import StepFeatures, half_width
from tsnets.forecast.members.networks.trained import Committee, Trained
from tsnets.forecast.members.networks.training import train
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.members.study import Study
from tsnets.forecast.settings import Settings
from tsnets.networks.prior_fitted.layers import DECILES, LEVELS
from tsnets.population.losses import Pinball

_FEWEST_VALUES = 150  # With fewer, the networks would have next to no weight.
_AMPLE = 10_000  # values; with fewer, each network keeps some aside to stop on
_ROWS, _FEWEST_STEPS = 160_000, 6  # The steps of an origin share the work on it, but also what it can teach.
_SHOWINGS = 3  # of each value as a target, about. With many more, the networks learn the past by heart.
_UPDATES = 200, 1000
_BATCH, _RATE, _DECAY = 512, 0.004, 0.3  # for ample values; otherwise a quarter of the batch, at half the rate
_PRIOR, _HALF_PRIOR_VALUES = 3.0, 5000  # The prior rises towards the first, and is half way there at the second.


@dataclass(frozen=True)
class QuantileNetworks(NetworkPlan):
    """One ensemble for all series. It learns from `steps` of the horizon at each origin."""

    steps: int

    @classmethod
    def of(cls, study: Study, settings: Settings) -> Self | None:
        is_shared = settings.automatic and settings.pooling != "local" and settings.strategy != "recursive"
        if not (is_shared and study.values >= _FEWEST_VALUES):
            return None
        ample, rows = study.values >= _AMPLE, int(_ROWS * settings.effort)
        batch, rate = (_BATCH, _RATE) if ample else (_BATCH // 4, _RATE / 2)
        updates = int(np.clip(_SHOWINGS * study.values // batch, _UPDATES[0], _UPDATES[1] * settings.effort))
        affordable = study.affordable_origins(settings)
        steps = min(settings.horizon, max(_FEWEST_STEPS, min(rows, _SHOWINGS * study.values) // affordable))
        recipe = Recipe(
            ARCHITECTURES["mlp"],
            StepFeatures.of(study, outputs=len(LEVELS[DECILES])),
            (Adam(settings.steps or updates, Pinball(LEVELS[DECILES]), rate, _DECAY, batch),),
            hidden=hidden_sizes(settings, (96, 48) if ample else (48, 32)),
            activation="relu",
            networks=ensemble_size(settings, 2 if ample else 4),
            early_stopping=not ample,
            origins=rows // steps,
            recency=1.0,
            starts_silent=True,
        )
        recipe.check_size(1)
        prior = _PRIOR * study.values / (study.values + _HALF_PRIOR_VALUES)
        return cls("quantile networks", prior, str(recipe), recipe, steps)

    def lessons(self, reading: Reading, truth: Tensor) -> Sequence[Tensor]:
        """One step from each of several stretches of the horizon, at a place in it that differs among the origins."""
        offsets = reading.batch.phase * GOLDEN_RATIO + reading.batch.series * GOLDEN_RATIO**2
        strata = torch.arange(self.steps, device=truth.device) + (offsets % 1)[:, None]
        steps = (strata * reading.horizon / self.steps).long().clamp(max=reading.horizon - 1)
        features, quantiles = self.recipe.features, reading.prior.quantiles
        scaled = reading.scale.apply(reading.applied.removed(truth, reading.history.shape[1]))
        errors = (scaled[..., None] - quantiles[..., DECILES]) / half_width(quantiles)
        target = errors.take_along_dim(steps[..., None], 1).clamp(-features.largest_error, features.largest_error)
        return features.encode(reading, steps).half(), torch.where(
            reading.scale.spread[..., None] > 0, target, torch.nan
        ).float()

    def fit(
        self, study: Study, lessons: Lessons, settings: Settings, budget: Budget, validated: Member | None
    ) -> Member | None:
        x, target = lessons.parts
        kept = ~target[..., 0].isnan()
        if not kept.any():
            return None
        origin = kept.nonzero()[:, 0].numpy()
        weight = np.exp(self.recipe.recency * lessons.progress[origin])
        examples = Examples(x[kept][:, None].float(), target[kept][:, None], None, lessons.series[origin], weight)
        return Corrections(train(self.recipe, examples, settings, budget, self.name), self.recipe.features)


class Corrections(Member):
    """The pretrained quantiles, each moved by what the networks say. A tail moves with the decile beside it."""

    kind = "corrections"

    def __init__(self, trained: Trained, features: StepFeatures) -> None:
        super().__init__()
        self.committee, self.record, self.features = Committee(trained), trained.record, features

    @property
    def networks(self) -> list[nn.Module]:
        return self.committee.trained().modules()

    def forward(self, reading: Reading) -> Tensor:
        quantiles, series = reading.prior.quantiles, reading.batch.series
        steps = torch.arange(reading.horizon, device=series.device).expand(series.shape[0], -1)
        moves = self.committee(self.features.encode(reading, steps), series).mean(1)
        nearest = (torch.arange(len(LEVELS), device=series.device) - DECILES.start).clamp(0, moves.shape[2] - 1)
        return (quantiles + half_width(quantiles) * moves[..., nearest]).sort(2).values

    def state(self) -> dict[str, Any]:
        return self.committee.trained().state() | {"features": self.features.state()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any], module: nn.Module | None) -> Self:
        return cls(Trained.from_state(state, module), StepFeatures.from_state(state["features"]))
