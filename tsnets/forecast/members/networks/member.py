"""What the plans that train an ensemble from a recipe have in common."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from tsnets.forecast.budget import Budget
from tsnets.forecast.members.base import Lessons, Member, Plan
from tsnets.forecast.members.networks.ensemble import Ensemble
from tsnets.forecast.members.networks.examples import Examples, examples_in
from tsnets.forecast.members.networks.features import Features, WindowFeatures
from tsnets.forecast.members.networks.recipes import Recipe
from tsnets.forecast.members.networks.trained import Trained
from tsnets.forecast.members.networks.training import train
from tsnets.forecast.members.networks.windows import Standardiser
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.members.study import Study
from tsnets.forecast.settings import Settings

_LONGEST_BLOCK = 96
_LIGHTER = 0.6  # the share of the examples and of the updates
_MIRRORED = slice(None, None, 3)  # every third example
_BOUNDED_RANGE = 0.9  # of a network whose outputs end at 1, which 99% of the targets are made to fit


@dataclass(frozen=True)
class NetworkPlan(Plan):
    """A plan that trains networks from a recipe."""

    cost = 1.0

    name: str
    prior: float
    purpose: str
    recipe: Recipe[Any]

    def lighter(self, settings: Settings) -> Self:
        """Large ensembles, which need no early stopping, are validated with half their networks and less training."""
        recipe = self.recipe
        if recipe.early_stopping or not recipe.stages:
            return self
        stages = tuple(
            replace(each, steps=settings.steps or math.ceil(_LIGHTER * each.steps)) for each in recipe.stages
        )
        networks = settings.members or math.ceil(recipe.networks / 2)
        return replace(
            self, recipe=replace(recipe, stages=stages, networks=networks, origins=int(_LIGHTER * recipe.origins))
        )

    @property
    def origins(self) -> int:  # type: ignore[override]
        return self.recipe.origins


@dataclass(frozen=True)
class WindowPlan(NetworkPlan):
    """A plan for networks that read windows and forecast a point. A subclass only has to choose the recipe."""

    standardiser: Standardiser
    in_units: bool

    @classmethod
    def sized(cls, name: str, prior: float, recipe: Recipe[Features], study: Study, settings: Settings) -> Self:
        recipe.check_size(study.series)
        standardiser = Standardiser.of(study.panel.histories, settings.transform).to(study.device)
        return cls(name, prior, str(recipe), recipe, standardiser, settings.scores_in_units)

    @property
    def stride(self) -> int:  # type: ignore[override]
        return self.recipe.stride

    @property
    def reach(self) -> int:  # type: ignore[override]
        return self.recipe.features.block

    def lessons(self, reading: Reading, truth: Tensor) -> Sequence[Tensor]:
        return examples_in(reading, truth, self.recipe.features, self.standardiser, self.in_units)

    def fit(
        self, study: Study, lessons: Lessons, settings: Settings, budget: Budget, validated: Member | None
    ) -> Member | None:
        recipe, kept = self.recipe, ~lessons.parts[1].isnan().flatten(1).all(1)
        if not kept.any():
            return None
        (x, target, *units), series = (part[kept] for part in lessons.parts), lessons.series[kept.numpy()]
        if recipe.mirrored:
            x[_MIRRORED, :, WindowFeatures.conditions :] *= -1
            target[_MIRRORED] *= -1
        stretch = 1.0
        if recipe.architecture.bounded:
            stretch = _BOUNDED_RANGE / max(float(np.nanquantile(target.abs(), 0.99)), 0.1)
        for part in units:
            part.chunk(4, -1)[2].div_(stretch)
        weight = np.exp(recipe.recency * lessons.progress[kept.numpy()])
        examples = Examples(x, target * stretch, units[0] if units else None, series, weight)

        owners = torch.full((study.series + 1,), -1 if recipe.local else 0)
        if recipe.local:
            taught = torch.from_numpy(np.unique(series))
            owners[taught] = torch.arange(len(taught))
        return Ensemble(
            self.train(study, examples, settings, budget), recipe.features, self.standardiser, stretch, owners
        )

    def train(self, study: Study, examples: Examples, settings: Settings, budget: Budget) -> Trained:
        return train(self.recipe, examples, settings, budget, self.name)


def features_for(kind: type[Features], lags: int, block: int, study: Study, **others: Any) -> Features:
    return kind(lags, block, past=study.past, future=study.future, **others)


def block_length(study: Study, settings: Settings, direct: bool) -> int:
    """The steps to predict at once. Left to choose, that is no more than the series have examples for."""
    if settings.strategy != "auto":
        return settings.horizon if settings.strategy == "direct" else 1
    direct = direct or settings.horizon > 2 * _LONGEST_BLOCK  # So many single steps would be slow.
    return min(settings.horizon, max(1, study.length // 2), _LONGEST_BLOCK) if direct else 1


def is_local(study: Study, settings: Settings) -> bool:
    """Whether each series gets its own copy of a small model."""
    return study.series > 1 and study.few_series if settings.pooling == "auto" else settings.pooling == "local"


def ensemble_size(settings: Settings, usual: int) -> int:
    """More effort goes into both more networks and longer training."""
    return settings.members or math.ceil(usual * math.sqrt(settings.effort))


def hidden_sizes(settings: Settings, usual: tuple[int, ...]) -> tuple[int, ...]:
    return usual if settings.hidden is None else tuple(settings.hidden)
