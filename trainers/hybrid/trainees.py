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
from tsnets.trainers.hybrid.folds import FOLDS, FoldRows
from tsnets.trainers.hybrid.genes import Genome
from tsnets.trainers.hybrid.lessons import lesson
from tsnets.trainers.hybrid.readouts import fit_readouts
from tsnets.trainers.hybrid.skeletons import Placement, Skeleton, skeleton_of

_UNITS, _TARGETS_FOR_A_UNIT = (6, 16), 28  # the fewest and the most, for one hidden layer
_LAGS, _TARGETS_FOR_A_LAG = 32, 25
"""Trained units can average the noise out of many lags, so they get these even if random units did best with few."""

_START = {"input_gain": 0.5, "gain_spread": 0.5, "bias": 0.5, "feedback_gain": 0.4, "penalty": 1e-4}
_EVERY_LINK = {"input_links": math.inf, "feedback_links": 1.0, "delay": 1.0}
"""The gains that suit least squares go with huge output weights, from which gradients cannot start."""

_SLOWEST = 2.0  # time constant to start from; gradients make a unit slower more easily than faster

_WARMUP, _MEASURED = 12, 40  # steps of a sequence before it runs free: unscored, and then scored
_MOST_SEQUENCES = 100
_ONE_STEP_LESSONS, _LENGTHENING_LESSONS = 6, 5  # after which the horizon is whole
_PRIOR_PRECISION = 15.0  # of a weight of natural size
_PATIENCE = 2  # lessons on the whole horizon that may fail to improve the fitness


@dataclass(frozen=True)
class Trainees:
    """One network for each fold, which does not learn from that fold, so that together they have a fitness.

    Attributes:
        weights: The latest, `[folds, links]`.
        best: The fittest weights so far.
        fitness, best_horizon: Their fitness, and the steps of the forecasts that they had last learnt.
        lessons, stalled: The lessons so far, and how many in a row on the whole horizon have been of no use.
    """

    skeleton: Skeleton
    weights: Tensor
    best: Tensor
    fitness: float = math.inf
    best_horizon: int = 1
    lessons: int = 0
    stalled: int = 0

    @classmethod
    def born(cls, fitness: Fitness, genes: Tensor, key: tuple[int | str, ...]) -> Self:
        """Take the reach, time constants and relevances of `genes`, and start from a fit by least squares."""
        traits = Genome(fitness.blueprint).traits(genes.expand(FOLDS, -1))
        reach = 1 + int((traits["lags"][0] - 1) * traits["delay"][0])
        narrow = _narrowed(fitness, reach)
        blueprint, rows = narrow.blueprint, narrow.rows
        settled = _START | _EVERY_LINK | {"units": blueprint.hidden[-1], "lags": blueprint.lags, "fading": 2 * reach}
        traits |= {name: genes.new_full((FOLDS,), value) for name, value in settled.items()}
        if "time_constant" in traits:
            traits["time_constant"] = traits["time_constant"].clamp(max=_SLOWEST)
        templates = draw_templates(blueprint, Draws(key, traits["units"]))
        layers = express(Genome(blueprint), traits, templates, rows.moments)
        fits, each = fit_readouts(blueprint, layers, traits["penalty"], rows, fitness.measure.warmup), range(FOLDS)
        skeleton = skeleton_of(layers, rows, _trust_in_inputs(blueprint, reach).to(genes))
        vectors = blueprint.vectors(layers, Readout(fits.weight[each, each], fits.bias[each, each]))
        weights = Placement.of(skeleton, blueprint).weights(vectors)
        return cls(skeleton, weights, weights)

    @property
    def finished(self) -> bool:
        """Whether more lessons are unlikely to help."""
        return self.stalled >= _PATIENCE

    def taught(self, fitness: Fitness, key: tuple[int | str, ...]) -> Self:
        """The trainees after one more lesson. The first are on single steps, and then the horizon lengthens."""
        narrow = self.within(fitness)
        progress = min(max((self.lessons + 1 - _ONE_STEP_LESSONS) / _LENGTHENING_LESSONS, 0), 1)
        horizon, own_fold = round(narrow.horizon**progress), torch.arange(FOLDS).to(narrow.rows.fold).unsqueeze(1)
        weights = self._lesson(narrow, self.weights, narrow.rows.fold != own_fold, horizon, key)
        score = float(ranked(narrow(Placement.of(self.skeleton, narrow.blueprint).vectors(weights).unsqueeze(1))))
        taught = replace(self, weights=weights, lessons=self.lessons + 1)
        if score < self.fitness:
            return replace(taught, best=weights, best_horizon=horizon, fitness=score, stalled=0)
        return replace(taught, stalled=self.stalled + (progress == 1))

    def graduated(self, fitness: Fitness, key: tuple[int | str, ...]) -> Self:
        """The trainees after their best weights have had a lesson on all the rows, which may be newer ones."""
        narrow = self.within(fitness)
        everything = torch.ones_like(narrow.rows.fold, dtype=torch.bool).expand(FOLDS, -1)
        return replace(self, best=self._lesson(narrow, self.best, everything, self.best_horizon, key))

    def vectors(self, blueprint: Blueprint) -> Tensor:
        """The best weights as vectors `[folds, parameters]` of a network that has room for them."""
        return Placement.of(self.skeleton, blueprint).vectors(self.best)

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

    def _lesson(
        self, narrow: Fitness, weights: Tensor, allowed: Tensor, horizon: int, key: tuple[int | str, ...]
    ) -> Tensor:
        random, evaluate = Draws(key, weights), Evaluator(closed_loop(narrow.blueprint, horizon - 1))
        data = _sequences(narrow, allowed, horizon, random)
        evidence = len(narrow.rows.fitted) / math.sqrt(horizon)  # The errors along a forecast are not independent.
        return lesson(
            evaluate, Placement.of(self.skeleton, narrow.blueprint), weights, data, _PRIOR_PRECISION / evidence, random
        )


def _narrowed(fitness: Fitness, reach: int) -> Fitness:
    """The measure for a network with at least these lags, and with as many units as the data can train."""
    blueprint, (fewest, most) = fitness.blueprint, _UNITS
    units = min(max(len(fitness.rows.fitted) // _TARGETS_FOR_A_UNIT, fewest), most) / math.sqrt(len(blueprint.hidden))
    afforded = min(_LAGS, len(fitness.rows.fitted) // _TARGETS_FOR_A_LAG) // blueprint.variables
    hidden = [min(own, math.ceil(units)) for own in blueprint.hidden]
    return _for_blueprint(fitness, blueprint.resized(min(max(reach, afforded), blueprint.lags), hidden))


def _trust_in_inputs(blueprint: Blueprint, reach: int) -> Tensor:
    """How large each input's weights are expected to be: 1 within the evolved reach, and ever less beyond it."""
    by_lag = (reach / torch.arange(blueprint.lags, 0, -1)).clamp(max=1)
    return torch.cat([torch.ones(blueprint.covariates), by_lag.repeat_interleave(blueprint.variables)])


def _for_blueprint(fitness: Fitness, blueprint: Blueprint) -> Fitness:
    columns = torch.arange(fitness.blueprint.net.inputs, device=fitness.rows.x.device)
    kept = torch.cat([columns[: blueprint.covariates], columns[-blueprint.lags * blueprint.variables :]])
    return Fitness(blueprint, fitness.rows.with_inputs(kept), fitness.measure)


def _sequences(fitness: Fitness, allowed: Tensor, horizon: int, random: Draws) -> Batch:
    """Sequences that end in a forecast of `horizon` steps, for each network from its `allowed` `[networks, rows]`.

    Their places differ from lesson to lesson, so that in time the forecasts start from everywhere.
    """
    rows: FoldRows = fitness.rows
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
