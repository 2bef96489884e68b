"""Networks that learn the quantiles of each step, from the calendar, the covariates and earlier cycles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import nn

from tsnets.datasets.calendars.ticks import WEEK
from tsnets.forecast.budget import Budget
from tsnets.forecast.inputs.calendar_features import suitable_features
from tsnets.forecast.inputs.origins import Origins, spread_out
from tsnets.forecast.inputs.panel import Panel
from tsnets.forecast.inputs.rows import evenly
from tsnets.forecast.inputs.windows import Context
from tsnets.forecast.members.base import FittedMember, Forecast, TrainingRecord
from tsnets.forecast.members.networks.architectures import ARCHITECTURES
from tsnets.forecast.members.networks.calendar_choice import without_idle_features
from tsnets.forecast.members.networks.ensemble import Trained, plausible_range
from tsnets.forecast.members.networks.examples import Examples, fair_share, thinned
from tsnets.forecast.members.networks.hybrid.planning import likely_follows_a_rule
from tsnets.forecast.members.networks.member import NetworkMember, ensemble_size, hidden_sizes
from tsnets.forecast.members.networks.recipes import Adam, Recipe
from tsnets.forecast.members.networks.step_features import StepFeatures, cycles_of
from tsnets.forecast.members.quantiles import PROBABILITIES, Quantiles
from tsnets.forecast.settings import Settings
from tsnets.population import Evaluator
from tsnets.population.losses import Pinball

_FEWEST_VALUES = 150
_LONG = 300  # values of a seasonal series, from which earlier cycles are worth seeing at any step
_AMPLE = 10_000  # values; with fewer, each network keeps some aside to stop on
_ROWS, _ROWS_OF_A_VALUE, _ROWS_OF_AN_AMPLE_VALUE = 200_000, 8, 3
_STEPS_OF_AN_ORIGIN = 8  # drawn from the horizon. They share the work on their origin, but also what it can teach.
_SPAN = 64, 336  # values
_SHOWINGS = 4  # of each value as a target, about. With many more, the networks learn the past by heart.
_UPDATES = 300, 1200
_BATCH, _RATE = 512, 0.008  # for ample values; otherwise a quarter of the batch, at half the rate
_DECAY = 0.1
_LARGEST_OUTPUT = 6.0  # This is some 400 scales.
_VALUES_AT_ONCE = 2**19
_SAMPLED = 50  # series
_PRIORS = {150: 0.3, 2000: 1.0, 30_000: 2.2}  # by the number of values, and in between by its logarithm


@dataclass(frozen=True)
class QuantileNetworks(NetworkMember):
    """One ensemble for all series. It is tried where it has something to use that the other members lack."""

    @classmethod
    def plan(cls, panel: Panel, settings: Settings) -> Self | None:
        traits, clock = panel.traits, next((clock for clock in panel.clocks if clock is not None), None)
        fine_steps = (
            traits.length >= _FEWEST_VALUES if clock is None and traits.period > 12 else clock and clock.step <= WEEK
        )
        many_cycles = traits.period > 1 and traits.length >= _LONG
        other_use = settings.covariates or traits.sparse or settings.effort > 1
        shared = settings.automatic and settings.pooling != "local" and settings.strategy != "recursive"
        if not ((fine_steps or many_cycles or other_use) and shared and traits.values >= _FEWEST_VALUES):
            return None
        if not other_use and clock is None and likely_follows_a_rule(panel, settings):
            return None  # The cycles of an oscillator drift, so the earlier ones say little.
        ample = traits.values >= _AMPLE
        rows_of_a_value = min(_ROWS_OF_AN_AMPLE_VALUE if ample else _ROWS_OF_A_VALUE, settings.horizon)
        rows = int(min(_ROWS * settings.effort, rows_of_a_value * traits.values))
        batch, rate = (_BATCH, _RATE) if ample else (_BATCH // 4, _RATE / 2)
        needed = _SHOWINGS * traits.values // batch
        updates = settings.steps or int(np.clip(needed, _UPDATES[0], _UPDATES[1] * settings.effort))
        recipe = Recipe(
            ARCHITECTURES["mlp"],
            _features(panel, settings),
            (Adam(updates, Pinball(PROBABILITIES), rate, _DECAY, batch),),
            hidden=hidden_sizes(settings, (96, 48) if ample else (48, 32)),
            activation="relu",
            networks=ensemble_size(settings, 2 if ample else 4),
            early_stopping=not ample,
            examples=rows,
        )
        prior = float(np.interp(np.log(traits.values), np.log(list(_PRIORS)), list(_PRIORS.values())))
        return cls("quantile networks", prior, str(recipe), recipe)

    def fit(self, panel: Panel, settings: Settings, budget: Budget) -> FittedMember | None:
        examples = _gather(panel, self.affordable(settings), settings.seed)
        if examples is None:
            return None
        features, examples = without_idle_features(self.recipe.features, examples)
        member = replace(self, recipe=replace(self.recipe, features=features))
        trained = member.train(examples, settings, budget)
        record = replace(trained.record, outcome=str(member.recipe))
        return QuantileEnsemble(trained._replace(record=record), features, PROBABILITIES)


@dataclass(frozen=True, eq=False)
class QuantileEnsemble(FittedMember):
    """Its point forecast is the median or, for an intermittent window, the mean."""

    kind = "quantile-ensemble"

    trained: Trained
    features: StepFeatures
    probabilities: Sequence[float]

    @property
    def record(self) -> TrainingRecord:
        return self.trained.record

    @property
    def networks(self) -> list[nn.Module]:
        return self.trained.modules()

    def forecast(self, context: Context, horizon: int, device: str) -> Forecast:
        steps = np.broadcast_to(np.arange(horizon), (len(context.count), horizon))
        rows, vectors = self.features.encode(context.panel, context.origins, steps), self.trained.vectors[0].to(device)
        evaluator = Evaluator(self.trained.net.to(device), backend="torch")
        outputs = evaluator.predict(vectors, torch.from_numpy(rows.x).to(vectors)).mean(0).cpu().double().numpy()
        squashed = np.sort(outputs).clip(-_LARGEST_OUTPUT, _LARGEST_OUTPUT).transpose(2, 0, 1)
        standard = rows.baseline + self.features.unsquashed(squashed, rows.scale)
        low, high = plausible_range(context.plain, horizon)
        standard = np.where(rows.sparse, standard, standard.clip(low, high))
        standard = context.straightened(standard, context.plain.values.max(1, keepdims=True))
        quantiles = Quantiles(self.probabilities, np.maximum(context.restore(standard), context.floor))
        return Forecast(np.where(context.sparse, quantiles.mean(), quantiles.at([0.5])[0]), quantiles)

    def state(self) -> dict[str, Any]:
        return self.trained.state() | {"features": self.features.state(), "probabilities": self.probabilities}

    @classmethod
    def from_state(cls, state: Mapping[str, Any], module: nn.Module | None) -> Self:
        return cls(
            Trained.from_state(state, module), StepFeatures.from_state(state["features"]), state["probabilities"]
        )


def _features(panel: Panel, settings: Settings) -> StepFeatures:
    sample = evenly(range(len(panel)), _SAMPLED)
    clocks = [clock for series in sample if (clock := panel.clocks[series]) is not None]
    step = min((clock.step for clock in clocks), default=0)
    calendar = suitable_features(step, step * panel.traits.length, panel.pool.region)
    short = max(cycles_of(panel, series)[0] for series in sample)
    span = max(int(np.clip(14 * short, *_SPAN)), 2 * short)
    features = StepFeatures(settings.horizon, span, calendar, 0, len(PROBABILITIES))
    one_row = features.encode(panel, panel.ends().take(slice(1)), np.zeros((1, 1), int))
    return replace(features, inputs=one_row.x.shape[2])


def _gather(panel: Panel, recipe: Recipe[StepFeatures], seed: int) -> Examples | None:
    features, ranks = recipe.features, panel.share.ranks
    count = min(features.horizon, _STEPS_OF_AN_ORIGIN)
    origins = _origins(panel, max(1, recipe.examples // count), features.horizon)
    counts = ranks.gather(len(origins.series))  # Each rank draws what one process would for its origins.
    random = np.random.Generator(np.random.PCG64(seed).advance(count * sum(counts[: ranks.rank])))
    parts = []
    together = max(1, _VALUES_AT_ONCE // (features.span + count * features.inputs))
    for start in range(0, len(origins.series), together):
        some = origins.take(slice(start, start + together))
        strata = np.arange(count) + random.random((len(some.series), count))
        steps = (strata * features.horizon / count).astype(int)
        rows = features.encode(panel, some, steps)
        truth = panel.standard.before(Origins(some.series, panel.lengths[some.series]), some.position[:, None] + steps)
        target = features.squashed(truth - rows.baseline, rows.scale).clip(-_LARGEST_OUTPUT, _LARGEST_OUTPUT)
        recency = np.exp(some.position / panel.lengths[some.series])
        kept = ~np.isnan(target)
        origin = np.nonzero(kept)[0]
        series = panel.share.first + some.series[origin]
        parts.append((rows.x[kept], target[kept].astype(np.float32), series, recency[origin]))
    parts = ranks.chained(parts)
    if not sum(len(part[0]) for part in parts):
        return None
    x, target, series, weight = (np.concatenate(column) for column in zip(*parts, strict=True))
    tensors = torch.from_numpy(x[:, None]), torch.from_numpy(target[:, None, None])
    return Examples(*tensors, None, series, weight, ranks.joined(panel.stationary)[series], 1.0)


def _origins(panel: Panel, total: int, horizon: int) -> Origins:
    """A spread over the later part of each series, dense enough for most of its values to be targets."""
    first = np.minimum(4, panel.lengths // 2).clip(1)
    each = fair_share(panel.share.ranks.joined(panel.lengths - first), total)
    origins = spread_out(np.maximum(first, panel.lengths - each * max(horizon, 8)), panel.lengths, each)
    return thinned(origins, total, panel.share.ranks)
