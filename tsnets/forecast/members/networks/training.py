"""Training an ensemble. Its networks, and with local pooling those of every series, are the runs of one engine.

Runs are independent, so the ranks of a job share them out, and exchange nothing until they are trained.
"""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from tsnets.forecast.budget import Budget
from tsnets.forecast.members.base import TrainingRecord
from tsnets.forecast.members.networks.examples import Examples, loss_in_units
from tsnets.forecast.members.networks.recipes import Adam, Evolve, Recipe, Stage
from tsnets.forecast.members.networks.trained import Trained, device_for
from tsnets.forecast.ranks.base import Ranks
from tsnets.forecast.settings import Settings, describe
from tsnets.networks import CTRNN, DTPN
from tsnets.population.losses import Pinball
from tsnets.trainers.algorithms.base import Algorithm
from tsnets.trainers.engines.base import Batch, Engine
from tsnets.trainers.engines.descent import Descent
from tsnets.trainers.engines.initialisation import first_vectors
from tsnets.trainers.engines.search import Search
from tsnets.trainers.registry import make_algorithm

_UPDATES = 10  # in each step of an engine, and so between two looks at the examples kept aside
_WARM_UP = 3  # such steps, over which Adam's rate rises; it falls to zero over the second half of the training
_CLIP = 5.0  # the greatest norm of a recurrent network's gradient
_POLISHING_SPREAD = 0.05  # of a population that starts from trained weights
_ASIDE, _MOST_SCORED = 0.2, 2000  # the share of the examples on which a network stops early, and the most of those
_REPEATS = 3  # of an example of average weight
_SCALED_LOSSES = ("mae", "mse", "rmse", "pinball")
_VALUES_AT_ONCE = 2**24
_COPIES = 100  # of each network, about, that an algorithm holds


def train(recipe: Recipe, examples: Examples, settings: Settings, budget: Budget, name: str) -> Trained:
    """Train one ensemble or, with local pooling, one for each series that has examples."""
    net = recipe.build(settings.seed).to(examples.x.dtype)
    pools = [_weighted(group, examples.weight[group]) for group in examples.groups(recipe.local)]
    data_size = max(map(len, pools)) * examples.x[0].numel()
    population_size = _COPIES * sum(parameter.numel() for parameter in net.parameters())
    together = max(1, _VALUES_AT_ONCE // (recipe.networks * max(data_size, population_size)))
    parts = [pools[start : start + together] for start in range(0, len(pools), together)]
    examples = _uploaded(examples, device_for(settings.device, examples.x.dtype))
    jobs = [_Job(recipe, examples, part, settings, net, name, budget.ranks) for part in parts]
    budgets = budget.split([len(part) for part in parts])
    trained = (job.run(share) if job.runs else None for job, share in zip(jobs, budgets, strict=True))
    return _joined([part for own in trained for part in _from_all(own, recipe, budget.ranks)], recipe)


def _uploaded(examples: Examples, device: str) -> Examples:
    """Batches are then drawn on the device, so that a step copies nothing to it."""
    units = None if examples.units is None else examples.units.to(device)
    return replace(examples, x=examples.x.to(device), target=examples.target.to(device), units=units)


def _from_all(own: Trained | None, recipe: Recipe, ranks: Ranks) -> list[Trained]:
    """What each rank that had any runs has trained."""
    if own is not None and ranks.count == 1:
        return [own]
    sent = [] if own is None else [(own._replace(vectors=own.vectors.cpu()).state(), own.record)]
    module = recipe.architecture.module
    return [Trained.from_state(state, module)._replace(record=record) for state, record in ranks.chained(sent)]


def _is_scaled(loss: Any) -> bool:
    """Whether the loss works on scaled targets, and needs no way back to the data's units."""
    return isinstance(loss, Pinball) or loss in _SCALED_LOSSES


def _weighted(rows: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Repeat the rows, in order, about in proportion to their weights."""
    if np.ptp(weight) == 0:
        return rows
    return np.repeat(rows, np.ceil(_REPEATS * weight / weight.mean() - 0.5).clip(1).astype(int))


def _joined(parts: list[Trained], recipe: Recipe) -> Trained:
    net, vectors = parts[0].net, [part.vectors for part in parts]
    if isinstance(net, DTPN):  # Each search grew its own capacity.
        widen = make_algorithm("ga", net).widen
        vectors = [widen(each, max(other.shape[-1] for other in vectors)) for each in vectors]
    joined = torch.cat(vectors).cpu().unflatten(0, (-1, recipe.networks))
    return Trained(net.cpu(), joined, parts[0].record)


class _Job:
    """The training of some ensembles together. `pools` holds the examples of each; `own` are this rank's runs."""

    def __init__(
        self,
        recipe: Recipe,
        examples: Examples,
        pools: list[np.ndarray],
        settings: Settings,
        net: nn.Module,
        name: str,
        ranks: Ranks,
    ) -> None:
        self.recipe, self.examples, self.settings, self.net, self.name = recipe, examples, settings, net, name
        self.device = str(examples.x.device)
        self.own = torch.arange(len(pools) * recipe.networks)[ranks.portion(len(pools) * recipe.networks)]
        self.runs, self.seed = len(self.own), settings.seed + ranks.rank
        self.generator = None if self.device == "meta" else torch.Generator(self.device).manual_seed(self.seed)
        rows, aside = split_rows(pools, recipe.networks, recipe.early_stopping)
        self.rows = (rows[self.own] if len(rows) > 1 else rows).to(self.device)
        self.aside = None if aside is None else aside[self.own].to(self.device)
        self.curve: list[tuple[int, Tensor]] = []  # The losses stay on the device until the end.

    def run(self, budget: Budget) -> Trained:
        vectors = first_vectors(self.net, self.recipe.networks, None, self.settings.seed)
        vectors = vectors[self.own % self.recipe.networks]
        if self.recipe.starts_silent:  # A vector ends with the last layer's weights and biases.
            inputs, outputs = self.recipe.widths[-2:]
            vectors[:, -(inputs + 1) * outputs :] = 0
        stages, convert = self.recipe.stages, self.recipe.architecture.convert
        for number, (stage, share) in enumerate(zip(stages, budget.split([1] * len(stages)), strict=True)):
            if number and convert is not None:
                self.net, vectors = convert(self.net, vectors.cpu())
            self.net, vectors = self.net.to(self.device), vectors.to(self.device)
            engine = self._stage(stage, vectors, share, polishing=number > 0)
            if not engine.losses.isfinite().any():
                raise ValueError(f"the loss {describe(stage.loss)} was never finite while training {self.name}")
            vectors = engine.vectors
        backend = engine.evaluate.backend if isinstance(engine, Search) else "autograd"
        steps, losses = zip(*self.curve, strict=True)
        curve = list(zip(steps, torch.stack(losses).tolist(), strict=True))
        return Trained(self.net, vectors.detach(), TrainingRecord(curve, backend))

    def _stage(self, stage: Stage, vectors: Tensor, budget: Budget, polishing: bool) -> Engine:
        if isinstance(stage, Adam):
            return self._adam(stage, vectors, budget)
        assert isinstance(stage, Evolve)
        return self._evolve(stage, vectors, budget, polishing)

    def _adam(self, stage: Adam, vectors: Tensor, budget: Budget) -> Engine:
        done, updates, features = 0.0, min(stage.steps, _UPDATES), self.recipe.features
        rows = 1 if getattr(self.net, "recurrent", True) else features.rows  # Descent then counts single rows.
        engine = Descent(
            self.net,
            lr=stage.rate,
            batch_size=stage.batch * rows,
            schedule=lambda step: min(1, (step + 1) / _WARM_UP, 2 * (1 - done)),
            clip=_CLIP if features.recurrent else None,
            weight_decay=stage.decay,
            **self._common(stage, vectors),
        )
        aside, before = self._validation(stage), self._steps_so_far()
        for done in budget.steps(math.ceil(stage.steps / updates), f"training {self.name}"):  # noqa: B007
            shape = self.runs, updates * stage.batch
            picks = torch.randint(self.rows.shape[1], shape, generator=self.generator, device=self.device)
            engine.step(self._batch(self.rows.expand(self.runs, -1).gather(1, picks), stage), aside)
            self._record(before + updates * engine.steps, engine)
        return engine

    def _evolve(self, stage: Evolve, vectors: Tensor, budget: Budget, polishing: bool) -> Engine:
        algorithm = self._algorithm(stage.algorithm, polishing)
        search = Search(self.net, algorithm, **self._common(stage, vectors))
        aside, everything, before = self._validation(stage), self._batch(self.rows, stage), self._steps_so_far()
        for _ in budget.steps(stage.steps, f"evolving {self.name}"):
            search.step(everything, aside)
            self._record(before + search.steps, search)
        return search

    def _algorithm(self, choice: Any, polishing: bool) -> Algorithm:
        if isinstance(choice, Algorithm):
            return copy.deepcopy(choice)
        if choice == "ga" and isinstance(self.net, CTRNN):
            return make_algorithm(choice, self.net, initial="center" if polishing else "random")
        return make_algorithm(choice, self.net, **({"spread": _POLISHING_SPREAD} if polishing else {}))

    def _common(self, stage: Stage, vectors: Tensor) -> dict[str, Any]:
        return {
            "center": vectors,
            "seed": self.seed,
            "backend": self.settings.backend,
            "loss": stage.loss if _is_scaled(stage.loss) else loss_in_units(stage.loss),
            "quantile": self.settings.quantile,
            "select": "train" if self.aside is None else "validation",
        }

    def _validation(self, stage: Stage) -> Batch | None:
        return None if self.aside is None else self._batch(self.aside, stage)

    def _batch(self, rows: Tensor, stage: Stage) -> Batch:
        """Each run's examples. Single rows are laid along time, so that a user's loss sees them in order."""
        target = self.examples.target if _is_scaled(stage.loss) else self.examples.units
        assert target is not None
        x, target = (
            each.index_select(0, rows.flatten()).unflatten(0, rows.shape) for each in (self.examples.x, target)
        )
        if not self.recipe.features.recurrent:
            x, target = x.transpose(1, 2), target.transpose(1, 2)
        return (x, target) if len(rows) > 1 else (x[0], target[0])

    def _steps_so_far(self) -> int:
        return self.curve[-1][0] if self.curve else 0

    def _record(self, step: int, engine: Engine) -> None:
        self.curve.append((step, engine.train_losses.mean()))


def split_rows(pools: list[np.ndarray], networks: int, early_stopping: bool) -> tuple[Tensor, Tensor | None]:
    """Give each run its rows to train on, and any to stop early on. Each network of an ensemble stops on other rows."""
    training, validation = [], []
    copies = networks if early_stopping or len(pools) > 1 else 1  # One set of rows can serve all runs.
    for pool in pools:
        aside = max(1, round(_ASIDE * len(pool)))
        for start in np.linspace(len(pool) - aside, 0, copies).astype(int):
            rest = np.delete(pool, slice(start, start + aside))
            training.append(rest if early_stopping and len(rest) else pool)
            validation.append(pool[start : start + aside : math.ceil(aside / _MOST_SCORED)])
    return _stacked(training), _stacked(validation) if early_stopping else None


def _stacked(rows: list[np.ndarray]) -> Tensor:
    """Shorter lists of rows are repeated to the length of the longest."""
    longest = max(map(len, rows))
    return torch.from_numpy(np.stack([np.resize(each, longest) for each in rows]))
