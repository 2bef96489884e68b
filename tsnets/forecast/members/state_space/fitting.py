"""Fitting state-space networks by the error of their free runs, which lengthen as they learn.

A short race chooses the dead times. Each network of an ensemble then learns without one fold of the data, and its
errors there choose the states and the kind of unit, and size the intervals. Last, it learns from all the folds.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from tsnets.forecast.budget import Budget
from tsnets.forecast.members.state_space.cell import Weights
from tsnets.forecast.members.state_space.evidence import dead_times
from tsnets.forecast.members.state_space.simulator import (
    TAPS,
    Design,
    Simulator,
    moments_of,
    recurrence,
    standardised,
)
from tsnets.forecast.settings import Settings
from tsnets.population import Evaluator
from tsnets.trainers.algorithms.operators.randomness import Draws
from tsnets.trainers.algorithms.operators.selection import ranked
from tsnets.trainers.engines.base import Batch
from tsnets.trainers.hybrid.folds import FEWEST_TARGETS, FOLDS
from tsnets.trainers.hybrid.lessons import lesson
from tsnets.trainers.hybrid.skeletons import Placement

_STATES, _UNITS, _NETWORKS = 4, 12, 8
_WARMUP, _BLIND_WARMUP = 40, 120  # steps in which to find the state: with the measured output, and without
_FIRST_RUN, _LAST_RUN = 3, (60, 150)  # steps. The last is the horizon, within these limits.
_SEQUENCES = 48
_RACE_LESSONS, _LESSONS, _LAST_LESSONS = 6, 10, 10
_EARLIER = 0, 1, 2, 4, math.inf  # Noise makes a regression find a dead time too long, so these shorter ones race too.
_KINDS = (2, False), (_STATES, False), (_STATES, True)  # states, and whether the units are polynomial; simplest first
_WORTH_IT = 1.25  # the factor by which each must lower the held-out squared error of the one before
_DECAY = {False: 0.02, True: 0.01}  # Cubes need larger weights than hinges do.
_USUAL = 0.8  # the share of the held-out errors that are within the usual one
_SHAPES = {False: [(1.0, 0.0, 0.0)], True: [(0.0, 0.3, 0.0), (0.0, 0.0, 0.2)]}  # by whether they are polynomial


def fit_simulator(signals: Tensor, settings: Settings, budget: Budget, design: Design | None) -> Simulator | None:
    """Fit to `[series, time, inputs + 1]`, the output last, or return None if they hold too little.

    An earlier fit's `design` is kept.
    """
    if (~signals[..., -1].isnan()).sum() < FEWEST_TARGETS:
        return None
    moments, (racing, learning, finishing) = moments_of(signals), budget.split([design is None, 3, 2])
    standard = standardised(signals, moments).float()
    if design is None:
        race = _School(standard, _designs(dead_times(signals), settings), settings, alike=True)
        race.teach(race.everywhere, _RACE_LESSONS, racing, lengthening=True)
        fastest = race.designs[int(race.losses(race.everywhere).argmin())]
        kinds = [[replace(fastest, states=states, polynomial=polynomial)] * FOLDS for states, polynomial in _KINDS]
    else:
        kinds = [[design] * (settings.members or _NETWORKS)]
    schools, losses = [_School(standard, kind, settings, alike=False) for kind in kinds], []
    for number, (school, share) in enumerate(zip(schools, learning.split([1] * len(schools)), strict=True)):
        school.teach(school.everywhere & ~school.own_fold, _LESSONS, share, lengthening=True)
        losses.append(float(school.losses(school.own_fold).log().mean()) + number * math.log(_WORTH_IT))
    school = schools[losses.index(min(losses))]
    errors = school.usual_errors(school.own_fold)
    school.teach(school.everywhere, _LAST_LESSONS, finishing, lengthening=False)
    return Simulator(school.weights, school.designs[0], moments, errors)


def _designs(delays: tuple[int, ...], settings: Settings) -> list[Design]:
    observes = settings.lags != 0
    shortened = dict.fromkeys(tuple(int(max(0, delay - less)) for delay in delays) for less in _EARLIER)
    return [Design(each, _STATES, False, observes, _WARMUP if observes else _BLIND_WARMUP) for each in shortened]


class _School:
    """A network for each design, all learning at once. If `alike`, they share their first weights and their sequences.

    Attributes:
        everywhere, own_fold: `[networks, places]`: they mark all the measured outputs, and those of each one's fold.
    """

    def __init__(self, standard: Tensor, designs: list[Design], settings: Settings, alike: bool) -> None:
        self.designs, self._settings, self._warmup = designs, settings, designs[0].warmup
        output, count = standard[..., -1], len(designs)
        seen = ~output.isnan()
        self._longest = max(2, min(max(settings.horizon, _LAST_RUN[0]), _LAST_RUN[1], int(seen.sum(1).max()) // FOLDS))
        # The series lie end to end, each with room for a warm-up before it and a free run after it.
        room = pad(standard, (0, 0, 0, self._longest), value=math.nan)
        rows = {design: design.rows(room, room.shape[1]).flatten(0, 1) for design in set(designs)}
        self._rows = torch.stack([rows[design] for design in designs])
        self._truth = pad(room[..., -1], (self._warmup, 0), value=math.nan).flatten()
        known = ~self._truth.isnan()
        fold = (known.cumsum(0) - 1) * FOLDS // known.sum()
        self.everywhere, self.own_fold = known.expand(count, -1), known & (fold == torch.arange(count)[:, None] % FOLDS)

        self._key, self._lessons, self._like = (settings.seed, "state space"), 0, torch.empty(1 if alike else count)
        pace = min(1.0, 2 * float(output.diff().square().nanmean().sqrt().nan_to_num(1))) or 1.0
        self._sizes, first = _start(designs, pace, Draws(self._key, self._like))
        learnt = Weights._make(map(torch.ones_like, first))._replace(shape=0 * first.shape).vectors() > 0
        self._placement = Placement(self._sizes.vectors(), learnt)
        self._learnt = first.vectors()[learnt].view(count, -1)
        self._evaluate = Evaluator(recurrence(Weights(*(part[0] for part in first))), backend=settings.backend)

    @property
    def weights(self) -> Weights:
        return self._sizes.like(self._placement.vectors(self._learnt))

    def teach(self, allowed: Tensor, lessons: int, budget: Budget, lengthening: bool) -> None:
        """Lessons on the `allowed` outputs. Free runs that are `lengthening` are whole by the middle of them."""
        lessons, decay = math.ceil(lessons * self._settings.effort), _DECAY[self.designs[0].polynomial]
        for done in budget.steps(min(lessons, self._settings.steps or lessons), "state-space networks"):
            share = min(1, 1.6 * done) if lengthening else 1
            steps = min(round(_FIRST_RUN * (self._longest / _FIRST_RUN) ** share), self._longest)
            self._lessons += 1
            data = self._sequences(allowed, steps, Draws((*self._key, self._lessons), self._like).uniform())
            random = Draws((*self._key, "signs", self._lessons), self._learnt)
            self._learnt = lesson(self._evaluate, self._placement, self._learnt, data, decay, random)

    def losses(self, allowed: Tensor) -> Tensor:
        """The mean squared error `[networks]` of free runs over the `allowed` outputs."""
        data = self._sequences(allowed, self._longest, torch.zeros(1))
        return ranked(self._evaluate(self._placement.vectors(self._learnt)[:, None], *data)[:, 0])

    def usual_errors(self, allowed: Tensor) -> Tensor:
        """The size of the error at each step of free runs over the `allowed` outputs. It never falls."""
        x, target = self._sequences(allowed, self._longest, torch.zeros(1))
        errors = self._evaluate.predict(self._placement.vectors(self._learnt)[:, None], x)[:, 0] - target
        return errors[:, :, self._warmup :, 0].flatten(0, 1).abs().nanquantile(_USUAL, 0).nan_to_num().cummax(0).values

    def _sequences(self, allowed: Tensor, steps: int, shift: Tensor) -> Batch:
        """For each network, a warm-up and a free run from origins that are spread evenly over its `allowed` outputs."""
        shares, so_far = (torch.arange(_SEQUENCES) + shift[:, None]) / _SEQUENCES, allowed.cumsum(1)
        origins = torch.searchsorted(so_far, (shares * so_far[:, -1:]).long().minimum(so_far[:, -1:] - 1) + 1)
        offsets, network = torch.arange(-self._warmup, steps), torch.arange(len(allowed))[:, None, None]
        places = origins[..., None] + offsets
        x = self._rows[network, places]
        x[:, :, self._warmup :, -1] = math.nan
        return x, self._truth[places].masked_fill((offsets < 0) | ~allowed[network, places], math.nan)[..., None]


def _start(designs: list[Design], pace: float, random: Draws) -> tuple[Weights, Weights]:
    """The natural size of each weight, and its first value in those units: nearly linear networks that settle to rest.

    `pace` is about how far the standard output moves in a step.
    """
    given, count = _STATES + TAPS * len(designs[0].delays) + 1, len(designs)
    linear = 0.1 * random.normal(given, _STATES) - 0.3 * torch.eye(given, _STATES)
    outer = torch.cat([linear, 0.03 * random.normal(_UNITS, _STATES)], 1)
    inner, gain = random.normal(given, _UNITS) * 1.2 / math.sqrt(given), 0.7 * torch.eye(1, _STATES)[None]
    shapes = [_SHAPES[design.polynomial] for design in designs]
    shape = torch.tensor([each * (_UNITS // len(each)) for each in shapes]).mT
    first = Weights._make(part.expand(count, -1, -1) for part in (inner, outer, gain, shape))
    ones, in_use = Weights(*map(torch.ones_like, first)), torch.arange(_STATES) < designs[0].states
    return Weights(ones.inner, pace * ones.outer * in_use, ones.gain * in_use, shape), first
