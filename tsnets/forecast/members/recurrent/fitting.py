"""Fitting the recurrent member: one search, whose wide and narrow networks share the forecast as they deserve."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from tsnets.datasets.windows import lag_windows, stack_runs
from tsnets.forecast.budget import Budget
from tsnets.forecast.members.networks.architectures import ARCHITECTURES, Architecture, NetworkShape, architecture_for
from tsnets.forecast.members.recurrent.loop import Ensemble, Loop
from tsnets.forecast.members.recurrent.reading import Reading
from tsnets.forecast.members.recurrent.sizes import Sizes, sizes_for
from tsnets.forecast.members.recurrent.views import View
from tsnets.forecast.settings import Settings
from tsnets.trainers.algorithms.operators.selection import ranked
from tsnets.trainers.engines.base import Batch
from tsnets.trainers.hybrid.breeding import Lineage
from tsnets.trainers.hybrid.fitness import Fitness
from tsnets.trainers.hybrid.folds import FEWEST_TARGETS
from tsnets.trainers.hybrid.forecasting import widened
from tsnets.trainers.hybrid.search import HybridSearch

_MOST_ROWS = 4000  # to learn from; every candidate is run on all of them
_LEAST_ROWS_EACH = 250  # Several series give long stretches of some, not scraps of all.
_LARGEST_VALUE = 1 / 3  # Up to here, the tanh on a bounded network's outputs is nearly a straight line.
_MARGIN, _DRIVEN_MARGIN = 0.05, 1.0  # of the data's range, beyond which nothing is fed back. Inputs can push further.
_FAMILIAR = 0.2  # beyond that margin, recent values are no longer those that the rule was learnt on
_STEPS_SCORED, _ORIGINS = 3200, (16, 96)  # for each candidate, warm-ups included; and the fewest and most origins
_LONGEST_SCORED = 200  # steps of a forecast. A loop that holds its course so long will go on doing so.
_WORTH_GROWING = 0.6  # The widest networks must bring the fitness below this share of the search's.
_SHARPNESS = 4  # Each kind of network has a share that goes with this power of one over its fitness.
_GAIN_OF_AVERAGING = 1.1  # Trained networks differ more among themselves, so their mean gains this much more.
_LEAST_SHARE = 0.1
_LESSONS = 1, 8  # that the trained networks have on all the folds: in the first fit, and in the refit
_ORIGINS_FOR_SHARES = 3  # times the search's


class _Inheritance(NamedTuple):
    """What a refit takes over: a finished search, what came of it, and the trained networks' share."""

    search: HybridSearch
    lineage: Lineage
    sizes: Sizes
    trained_share: float


def fit_loop(
    values: Tensor,
    covariates: Tensor,
    past: int,
    settings: Settings,
    budget: Budget,
    start: Loop | None = None,
    has_state: bool = False,
) -> Loop | None:
    """Fit one `Loop` to some series, or return None if they hold too little to learn from.

    Args:
        values: `[series, time]` in the data's units, with NaN in the gaps and before a series began.
        covariates: `[series, time, covariates]`, standardised and without gaps.
        past: How many of the first covariates are known only in the past.
        settings: The forecaster's.
        budget: The time to spend.
        start: A fit to the earlier part of these series. Its design is kept, and its weights are fitted again.
        has_state: Whether the covariates are known to act through a state.
    """
    values, covariates = values.cpu().double(), covariates.cpu().double()
    lengths = (values.isnan().logical_not().cumsum(1) > 0).sum(1)
    if not lengths.any():
        return None
    architecture = ARCHITECTURES["elman"] if settings.model == "auto" else architecture_for(settings.model, "hybrid")
    inherited: _Inheritance | None = None if start is None else start.lineage
    if start is None or inherited is None:
        sizes = sizes_for(lengths, past, covariates.shape[2] - past, architecture.module, settings)
        reading = Reading(View.suited_to(values, covariates, has_state), past, sizes.input_lags, (1.0,) * (1 + past))
    else:
        sizes, reading = inherited.sizes, start.reading
    if architecture.bounded:
        reading = _within_bounds(reading, values, covariates)
    if (batch := _lag_windows(reading, values, covariates, lengths, sizes)) is None:
        return None

    driven = covariates.shape[2] > past
    fit = _Fit(architecture, batch, _DRIVEN_MARGIN if driven else _MARGIN)
    if start is None or inherited is None:
        search, curve, sizes = fit.evolve(sizes, settings, budget.split([3, 1])[0])
        ensembles, inherited = fit.breed(search, sizes)
    else:
        curve, (ensembles, inherited) = start.curve, fit.breed_again(inherited)

    known = batch[1][~batch[1].isnan().any(-1)].aminmax(dim=0)
    limits, familiar = (torch.stack(widened(*known, margin)) for margin in (fit.margin, fit.margin + _FAMILIAR))
    familiar = familiar[:, 0] if settings.automatic else torch.tensor([-math.inf, math.inf])
    description = _described(architecture, ensembles, inherited, reading.view)
    loop = Loop(ensembles, reading, sizes.lags + sizes.warmup, limits, familiar, description)
    loop.curve, loop.lineage = curve, inherited
    return loop


class _Fit(NamedTuple):
    """The steps of a fit to one batch of lag windows."""

    architecture: Architecture
    batch: Batch
    margin: float

    def evolve(
        self, sizes: Sizes, settings: Settings, budget: Budget
    ) -> tuple[HybridSearch, list[tuple[int, float]], Sizes]:
        """Return a finished search, its best fitness after each generation, and the sizes that it calls for."""
        x, target = self.batch
        horizon = min(settings.horizon, _LONGEST_SCORED)
        origins = min(max(_STEPS_SCORED // (horizon + sizes.warmup), _ORIGINS[0]), _ORIGINS[1])
        search = HybridSearch(
            self._network(sizes.searched),
            horizon,
            covariates=x.shape[2] - sizes.lags * target.shape[2],
            seed=settings.seed,
            origins=origins,
            loss=_squared_error if settings.loss in ("mse", "rmse") else _absolute_error,
            warmup=sizes.warmup,
            margin=self.margin,
        )
        curve = []
        for _ in budget.steps(sizes.generations, "recurrent networks"):
            search.step(self.batch)
            curve.append((search.steps, float(search.losses[0])))
        if len(curve) < sizes.generations:  # Time ran short, so breed only what was searched.
            return search, curve, replace(sizes, hidden=sizes.searched)
        # More units follow an exact rule better, but learn more of any noise.
        may_grow = sizes.widest != sizes.hidden and not search.traits[0]["trained_horizon"]
        if may_grow and search.losses_in(self._network(sizes.widest), self.batch)[0] < _WORTH_GROWING * curve[-1][1]:
            fewer = settings.members or math.ceil(sizes.networks * 2 / 3)
            return search, curve, replace(sizes, hidden=sizes.widest, networks=fewer)
        return search, curve, sizes

    def breed(self, search: HybridSearch, sizes: Sizes) -> tuple[list[Ensemble], _Inheritance]:
        """Make the ensembles, with shares that follow the cross-validated fitness of one network of each."""
        fitness = self._fitness(search, sizes).with_more_origins(_ORIGINS_FOR_SHARES)
        lineage = search._lineage(0, self.batch[0])
        brood, share = lineage.brood(fitness, sizes.networks), 0.0
        if lineage.trainees is not None:
            each = ranked(fitness.of_forecasts(torch.cat([brood.forecasts, lineage.trainees.forecasts(fitness)])))
            share = _trained_share(each[:-1].median() / each[-1])
        return self._ensembles(fitness, _Inheritance(search, lineage, sizes, share), brood.vectors, _LESSONS[0])

    def breed_again(self, inherited: _Inheritance) -> tuple[list[Ensemble], _Inheritance]:
        """Make the same ensembles from newer data."""
        fitness, wide = self._fitness(inherited.search, inherited.sizes), None
        if inherited.trained_share < 1:
            wide = inherited.lineage.brood(fitness, inherited.sizes.networks).vectors
        return self._ensembles(fitness, inherited, wide, _LESSONS[1])

    def _ensembles(
        self, fitness: Fitness, inherited: _Inheritance, wide: Tensor | None, lessons: int
    ) -> tuple[list[Ensemble], _Inheritance]:
        share, ensembles = inherited.trained_share, []
        if share < 1 and wide is not None:
            ensembles.append(Ensemble(fitness.blueprint.net, wide, 1 - share))
        if share > 0:
            graduates = inherited.lineage.graduates(fitness, lessons)
            narrow = graduates.blueprint(fitness.blueprint)
            ensembles.append(Ensemble(narrow.net, graduates.vectors(narrow)[: inherited.sizes.networks], share))
            inherited = inherited._replace(lineage=inherited.lineage._replace(trainees=graduates))
        return ensembles, inherited

    def _fitness(self, search: HybridSearch, sizes: Sizes) -> Fitness:
        return search._fitnesses_in(self._network(sizes.hidden), self.batch)[0]

    def _network(self, hidden: tuple[int, ...]) -> Any:
        x, target = self.batch
        return self.architecture.build(NetworkShape(x.shape[2], hidden, target.shape[2], "tanh"), 0)


def _trained_share(advantage: Tensor) -> float:
    """The trained networks' share of the forecast, if the others have this many times their error."""
    share = float((_SHARPNESS * (_GAIN_OF_AVERAGING * advantage).log()).sigmoid().nan_to_num())
    return share if _LEAST_SHARE < share < 1 - _LEAST_SHARE else float(round(share))


def _within_bounds(reading: Reading, values: Tensor, covariates: Tensor) -> Reading:
    """Shrink the variables for a network whose outputs are bounded. A refit shrinks them further only if it must."""
    largest = reading.variables(values, covariates).nan_to_num().abs().amax((0, 1))
    if reading.stretch != (1.0,) * len(largest) and largest.max() < 2 * _LARGEST_VALUE:
        return reading
    factors = (_LARGEST_VALUE / largest.clamp(min=_LARGEST_VALUE)).tolist()
    return replace(reading, stretch=tuple(old * new for old, new in zip(reading.stretch, factors, strict=True)))


def _lag_windows(reading: Reading, values: Tensor, covariates: Tensor, lengths: Tensor, sizes: Sizes) -> Batch | None:
    """The latest stretches of the series; or None if they hold too little to fit."""
    unscored = sizes.lags + sizes.warmup
    if not len(usable := (lengths > unscored + 1).nonzero()[:, 0]):
        return None
    each = max(_LEAST_ROWS_EACH, _MOST_ROWS // len(usable))
    count = min(len(usable), _MOST_ROWS // min(each, int(lengths[usable].median()) - unscored))
    chosen = usable[torch.arange(count) * len(usable) // count]
    variables, inputs = reading.variables(values[chosen], covariates[chosen]), reading.inputs(covariates[chosen])
    windows = []
    for own, known, length in zip(variables, inputs, lengths[chosen].tolist(), strict=True):
        recent = slice(-min(length, each + unscored), None)
        windows.append(
            lag_windows(own[recent].float(), sizes.lags, covariates=known[recent] if known.numel() else None)
        )
    x, target = (part[:, 0] for part in stack_runs(windows))
    return (x, target) if (~target[:, sizes.warmup :].isnan().any(-1)).sum() >= FEWEST_TARGETS else None


def _described(architecture: Architecture, ensembles: list[Ensemble], inherited: _Inheritance, view: View) -> str:
    traits, trainees, parts = inherited.search.traits[0], inherited.lineage.trainees, []
    for ensemble in ensembles:
        trained = trainees if ensemble is ensembles[-1] and inherited.trained_share else None
        how = f"trained by gradients on {trained.best_horizon}-step forecasts" if trained else "fitted by least squares"
        units = ensemble.net.units - ensemble.net.outputs
        share = f" ({ensemble.share:.0%})" * (len(ensembles) > 1)
        parts.append(f"{len(ensemble.vectors)} {architecture.name} networks of {units} units, {how}{share}")
    lags = f"{traits['lags']:.0f} lag{'s' * (traits['lags'] > 1)}"
    found = [lags + f" {traits['delay']:.0f} steps apart" * (traits["delay"] > 1)]
    names = ("input_gain", "feedback_gain", "time_constant", "penalty")
    found += [f"{name.replace('_', ' ')} {traits[name]:.2g}" for name in names if name in traits]
    read = " on the changes" if view.differenced else f" on values to the power {view.power:g}" * (view.power != 1)
    return (
        f"{', and '.join(parts)}, fed their own outputs{read}; {inherited.search.steps} generations of evolution chose "
        f"{', '.join(found)}"
    )


def _absolute_error(forecast: Tensor, truth: Tensor) -> Tensor:
    """Only the first variable is scored: the others are forecast for its sake."""
    return (forecast - truth)[..., :1].abs()


def _squared_error(forecast: Tensor, truth: Tensor) -> Tensor:
    return _absolute_error(forecast, truth).square()
