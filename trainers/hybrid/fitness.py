"""The fitness of networks: the error of their closed-loop forecasts of a fold that they were not fitted to."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from tsnets.networks import ClosedLoop
from tsnets.population import Evaluator
from tsnets.population.losses import Loss
from tsnets.trainers.hybrid.blueprints import Blueprint
from tsnets.trainers.hybrid.folds import FOLDS, FoldRows
from tsnets.trainers.hybrid.forecasting import widened

_RUNAWAY = 2.0
"""The margin unless one is given. A loop that gets this far is lost, but is not infinitely wrong."""

_SHARES_OF_HORIZON = 1 / 8, 1 / 3, 1
"""Far ahead, a nearly linear network beats one that has almost learnt a chaotic rule. Near at hand it does not."""


class Measure(NamedTuple):
    """How forecasts are judged. `HybridSearch` describes the fields."""

    horizon: int
    loss: Loss
    warmup: int
    origins: int
    margin: float | None


class Fitness:
    """Scores networks of one blueprint on one run's rows. Their vectors are `[folds, networks, parameters]`."""

    def __init__(self, blueprint: Blueprint, rows: FoldRows, measure: Measure) -> None:
        self.blueprint, self.rows, self.measure = blueprint, rows, measure
        fitted = rows.fitted
        self.horizon = min(measure.horizon, math.ceil(len(rows.x) / FOLDS))
        count = FOLDS * min(math.ceil(measure.origins / FOLDS), len(fitted) // FOLDS)
        # Rounding up keeps each origin within the fold that it is listed under.
        origins = fitted[-(-torch.arange(count, device=fitted.device) * len(fitted) // count)].view(FOLDS, -1)
        self._x, truth = rows.stretches(origins, measure.warmup, 1, self.horizon - 1)
        in_another_fold = rows.fold[rows.places(origins, 0, self.horizon)] != rows.fold[origins].unsqueeze(2)
        self.truth = truth[:, :, measure.warmup :].masked_fill(in_another_fold.unsqueeze(3), math.nan).flatten(0, 1)
        margin = _RUNAWAY if measure.margin is None else measure.margin
        self._limits = widened(*rows.target[fitted].aminmax(dim=0), margin)
        self._evaluate = Evaluator(closed_loop(blueprint, self.horizon - 1))

    def __call__(self, vectors: Tensor) -> Tensor:
        """The fitness `[networks]`."""
        return self.of_forecasts(self.forecasts(vectors))

    def with_more_origins(self, factor: int) -> "Fitness":
        """The same measure from `factor` times as many origins."""
        return Fitness(self.blueprint, self.rows, self.measure._replace(origins=factor * self.measure.origins))

    def forecasts(self, vectors: Tensor) -> Tensor:
        """The forecasts of `truth`, `[networks, origins, horizon, outputs]`."""
        outputs = self._evaluate.predict(vectors, self._x)[..., self.measure.warmup :, :]
        return outputs.transpose(0, 1).flatten(1, 2).clamp(*self._limits)

    def of_forecasts(self, forecasts: Tensor) -> Tensor:
        """The geometric mean of the losses over a short, a longer and the whole horizon."""
        loss = self.measure.loss
        ends = [max(math.ceil(share * self.horizon), loss.steps_needed) for share in _SHARES_OF_HORIZON]
        losses = torch.cat([loss(forecasts[None, :, :, :end], self.truth[None, :, :end]) for end in ends])
        return torch.where((losses > 0).all(0), losses.log().mean(0).exp(), losses[-1])

    def signature(self) -> list[float]:
        """A few numbers that change if the data or the measure do."""
        of_zeros = self.of_forecasts(torch.zeros_like(self.truth).unsqueeze(0))
        sums = [float(part.nansum(dtype=torch.float64)) for part in (self.rows.x, self.rows.target, of_zeros)]
        return [*self.truth.shape, *sums]


def closed_loop(blueprint: Blueprint, steps: int) -> ClosedLoop:
    """The blueprint's network, running free for the last `steps` of each sequence."""
    return ClosedLoop(blueprint.net, steps, blueprint.lags * blueprint.variables)
