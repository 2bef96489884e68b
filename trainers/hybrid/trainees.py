"""Trainees: narrow networks that inherit a design from evolution, and learn all their weights by gradients.

Least squares on many random units follows an exact rule best. Under noise a few trained units do better, because their
state becomes an estimate of the system's own, made from all the noisy values that they have read. So each sequence that
they learn from starts with measured values, and the closed loop starts from the state that those leave.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import torch
from torch import Tensor
from torch.utils._pytree import tree_map_only

from tsnets.population import Evaluator
from tsnets.trainers.algorithms.operators.randomness import Draws
from tsnets.trainers.algorithms.operators.selection import ranked
from tsnets.trainers.engines.base import Batch
from tsnets.trainers.hybrid.blueprints import Blueprint, Hidden, Readout
from tsnets.trainers.hybrid.expression import draw_templates, express
from tsnets.trainers.hybrid.fitness import Fitness, closed_loop
from tsnets.trainers.hybrid.folds import FOLDS, Rows
from tsnets.trainers.hybrid.genes import Genome
from tsnets.trainers.hybrid.lessons import lesson
from tsnets.trainers.hybrid.readouts import fit_readouts
from tsnets.trainers.hybrid.skeletons import Placement, Skeleton, skeleton_of

_UNITS, _TARGETS_FOR_A_UNIT = (6, 20), 28  # the fewest and the most, for one hidden layer
_LAGS = 4, 20  # the fewest and the most

_START = {"input_gain": 0.5, "gain_spread": 0.5, "bias": 0.5, "feedback_gain": 0.4, "penalty": 1e-4}
_EVERY_LINK = {"input_links": math.inf, "feedback_links": 1.0}
"""The gains that suit least squares go with huge output weights, from which gradients cannot start."""

_WARMUP, _MEASURED = 10, 24  # steps of a sequence before it runs free: unscored, and then scored
_MOST_SEQUENCES = 160
_LENGTHENING = 3  # the factor on the horizon, once a lesson has gained too little on the held-out folds
_WORTH_REPEATING = 0.99  # of the held-out error before the lesson


@dataclass(frozen=True)
class Trainees:
    """One network for each fold, which does not learn from that fold, so that together they have a fitness.

    Attributes:
        weights: The latest, `[folds, links]`.
        horizon: The steps of the forecasts that they are learning; 0 once the whole horizon has nothing left to give.
        best, best_horizon, fitness: The fittest weights so far, the horizon that they had reached, and their fitness.
    """

    skeleton: Skeleton
    weights: Tensor
    best: Tensor
    fitness: float = math.inf
    horizon: int = 1
    best_horizon: int = 1
    lessons: int = 0

    @classmethod
    def born(cls, fitness: Fitness, genes: Tensor, key: tuple[int | str, ...]) -> Self:
        """Take the lags, time constants and relevances of `genes`, and start from a fit by least squares."""
        traits = Genome(fitness.blueprint).traits(genes.expand(FOLDS, -1))
        narrow = _narrowed(fitness, traits)
        blueprint, rows = narrow.blueprint, narrow.rows
        settled = _START | _EVERY_LINK | {"units": blueprint.hidden[-1], "lags": blueprint.lags}
        traits |= {name: genes.new_full((FOLDS,), value) for name, value in settled.items()}
        templates = draw_templates(blueprint, Draws(key, traits["units"]))
        layers = express(Genome(blueprint), traits, templates, rows.moments)
        fits, each = fit_readouts(blueprint, layers, traits["penalty"], rows, fitness.measure.warmup), range(FOLDS)
        skeleton = skeleton_of(layers, rows)
        vectors = blueprint.vectors(layers, Readout(fits.weight[each, each], fits.bias[each, each]))
        weights = Placement(skeleton, blueprint).weights(vectors)
        return cls(skeleton, weights, weights)

    def taught(self, fitness: Fitness, key: tuple[int | str, ...]) -> Self:
        """The trainees after one more lesson. Their horizon lengthens whenever it has little left to teach."""
        narrow = self.within(fitness)
        rows, placement, random = narrow.rows, Placement(self.skeleton, narrow.blueprint), Draws(key, self.weights)
        evaluate, own_fold = _evaluator(narrow, self.horizon), torch.arange(FOLDS, device=rows.x.device).unsqueeze(1)
        learnt, held_out = (
            _sequences(narrow, chosen, self.horizon, random)
            for chosen in (rows.fold != own_fold, rows.fold == own_fold)
        )
        weights = lesson(evaluate, placement, self.weights, learnt, len(rows.fitted), random)
        vectors = torch.stack([placement.vectors(self.weights), placement.vectors(weights)], 1)
        before, after = evaluate(vectors, *held_out).nanmean(0).tolist()

        taught = replace(self, weights=weights, lessons=self.lessons + 1)
        if (score := float(ranked(narrow(vectors[:, 1:])))) < self.fitness:
            taught = replace(taught, best=weights, best_horizon=self.horizon, fitness=score)
        if after < _WORTH_REPEATING * before:
            return taught
        longer = min(_LENGTHENING * self.horizon, narrow.horizon) if self.horizon < narrow.horizon else 0
        return replace(taught, horizon=longer)

    def graduated(self, fitness: Fitness, key: tuple[int | str, ...]) -> Self:
        """The trainees after their best weights have had a lesson on all the rows, which may be newer ones."""
        narrow, random = self.within(fitness), Draws(key, self.best)
        horizon, rows = min(self.best_horizon, narrow.horizon), narrow.rows
        data = _sequences(narrow, torch.ones_like(rows.fold, dtype=torch.bool).expand(FOLDS, -1), horizon, random)
        placement = Placement(self.skeleton, narrow.blueprint)
        return replace(
            self, best=lesson(_evaluator(narrow, horizon), placement, self.best, data, len(rows.fitted), random)
        )

    def vectors(self, blueprint: Blueprint) -> Tensor:
        """The best weights as vectors `[folds, parameters]` of a network that has room for them."""
        return Placement(self.skeleton, blueprint).vectors(self.best)

    def forecasts(self, fitness: Fitness) -> Tensor:
        """Each one's forecasts of its own fold with its best weights, as those of one network."""
        narrow = self.within(fitness)
        return narrow.forecasts(self.vectors(narrow.blueprint).unsqueeze(1))

    def fittest(self, fitness: Fitness) -> int:
        """The one whose best weights do best on all the folds."""
        narrow = self.within(fitness)
        return int(ranked(narrow(self.vectors(narrow.blueprint).expand(FOLDS, -1, -1))).argmin())

    def blueprint(self, like: Blueprint) -> Blueprint:
        """The smallest network of this kind that holds them."""
        layers = self.skeleton[0]
        lags = (layers[0].weight.shape[1] - like.covariates) // like.variables
        return like.resized(lags, [layer.bias.shape[2] for layer in layers])

    def within(self, fitness: Fitness) -> Fitness:
        """The same measure for that smallest network."""
        return _for_blueprint(fitness, self.blueprint(fitness.blueprint))

    def state(self) -> dict[str, Any]:
        """The trainees as tensors and primitives."""
        layers, readout = self.skeleton
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {"skeleton": [*map(tuple, layers), tuple(readout)]}

    @classmethod
    def from_state(cls, state: dict[str, Any], like: Tensor) -> Self:
        """Undo `state`, with the precision and device of `like`."""
        state = tree_map_only(Tensor, lambda tensor: tensor.to(like), state)
        *layers, readout = state["skeleton"]
        return cls(**state | {"skeleton": ([Hidden(*layer) for layer in layers], Readout(*readout))})


def _narrowed(fitness: Fitness, traits: dict[str, Tensor]) -> Fitness:
    """The measure for a network with the lags of these traits, and with as many units as the data can train."""
    blueprint, (fewest, most) = fitness.blueprint, _UNITS
    units = min(max(len(fitness.rows.fitted) // _TARGETS_FOR_A_UNIT, fewest), most) / math.sqrt(len(blueprint.hidden))
    lags = min(max(int(traits["lags"][0]), _LAGS[0]), _LAGS[1])
    reach = min(1 + (lags - 1) * int(traits["delay"][0]), blueprint.lags)
    return _for_blueprint(fitness, blueprint.resized(reach, [min(own, math.ceil(units)) for own in blueprint.hidden]))


def _for_blueprint(fitness: Fitness, blueprint: Blueprint) -> Fitness:
    columns = torch.arange(fitness.blueprint.net.inputs, device=fitness.rows.x.device)
    kept = torch.cat([columns[: blueprint.covariates], columns[-blueprint.lags * blueprint.variables :]])
    return Fitness(blueprint, fitness.rows.with_inputs(kept), fitness.measure)


def _evaluator(fitness: Fitness, horizon: int) -> Evaluator:
    return Evaluator(closed_loop(fitness.blueprint, horizon - 1))


def _sequences(fitness: Fitness, allowed: Tensor, horizon: int, random: Draws) -> Batch:
    """Sequences that end in a forecast of `horizon` steps, for each network from its `allowed` `[networks, rows]`.

    Their places differ from lesson to lesson, so that in time the forecasts start from everywhere.
    """
    rows: Rows = fitness.rows
    warmup, free = min(_WARMUP, fitness.measure.warmup), horizon - 1
    measured = _MEASURED if not free else _MEASURED // 2 if warmup else 1
    spacing = measured if not free else (warmup + measured + free) / 2
    starts = []
    count = min(math.ceil(float(allowed.sum(1).max()) / spacing) + 1, _MOST_SEQUENCES * _MEASURED // measured)
    for own, shift in zip(allowed, random.uniform(), strict=True):
        places = own.nonzero()[:, 0]
        shares = (torch.arange(count, device=shift.device) - shift).clamp(min=0) / (count - 1)
        starts.append(places[(shares * len(places)).long().clamp(max=len(places) - 1)])
    x, target = rows.stretches(torch.stack(starts), warmup, measured, free)
    places = rows.places(torch.stack(starts), -warmup, measured + free)
    forbidden = ~allowed.gather(1, places.flatten(1)).view_as(places)
    return x, target.masked_fill(forbidden.unsqueeze(3), math.nan)
