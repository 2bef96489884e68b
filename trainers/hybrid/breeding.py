"""Ensembles from what one run of a search has learnt."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from tsnets.trainers.algorithms.operators.randomness import Draws
from tsnets.trainers.algorithms.operators.selection import ranked
from tsnets.trainers.hybrid.candidates import try_genes
from tsnets.trainers.hybrid.expression import draw_templates
from tsnets.trainers.hybrid.fitness import Fitness
from tsnets.trainers.hybrid.trainees import Trainees

_TRIED_FOR_EACH = 1.5  # Good genes can give a bad network from another template, so the worst are dropped.
_LAST_LESSONS = 8


class Brood(NamedTuple):
    """Networks of one shape, best first, and their cross-validated forecasts as `Fitness.forecasts` gives them."""

    vectors: Tensor
    forecasts: Tensor


class Lineage(NamedTuple):
    """A run's best genes `[elite, genes]`, its trainees if it has any, and the key to its random numbers."""

    genes: Tensor
    trainees: Trainees | None
    key: tuple[int | str, ...]

    def brood(self, fitness: Fitness, members: int) -> Brood:
        """The fittest of some networks that have the best genes, each with a fresh template, by least squares."""
        genes = self.genes[torch.arange(math.ceil(_TRIED_FOR_EACH * members)) % len(self.genes)]
        forecasts, vectors = try_genes(fitness, genes, draw_templates(fitness.blueprint, Draws(self.key, genes)))
        kept = ranked(fitness.of_forecasts(forecasts)).argsort(stable=True)[:members]
        return Brood(vectors[kept], forecasts[kept])

    def graduates(self, fitness: Fitness, lessons: int = _LAST_LESSONS) -> Trainees:
        """The trainees after some last lessons, in which no fold is held out."""
        assert self.trainees is not None
        trainees = self.trainees
        for number in range(lessons):
            trainees = trainees.graduated(fitness, (*self.key, lessons, number))
        return trainees
