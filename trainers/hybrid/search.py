"""The hybrid trainer's engine: evolution chooses a design, and least squares and gradients find its weights."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_map_only

from tsnets._checks import between, whole
from tsnets.population import Evaluator, to_vector
from tsnets.population.losses import Loss, LossFunction
from tsnets.trainers.algorithms.base import Algorithm
from tsnets.trainers.algorithms.cma_es import CMAES
from tsnets.trainers.algorithms.operators.randomness import Draws
from tsnets.trainers.algorithms.operators.selection import fittest, pick, ranked
from tsnets.trainers.engines.base import Batch, Engine
from tsnets.trainers.engines.fine_tuning import mark_as_evolved
from tsnets.trainers.hybrid.blueprints import Blueprint, blueprint_of
from tsnets.trainers.hybrid.breeding import Lineage
from tsnets.trainers.hybrid.candidates import try_genes
from tsnets.trainers.hybrid.expression import Template, draw_templates
from tsnets.trainers.hybrid.fitness import Fitness, Measure, closed_loop
from tsnets.trainers.hybrid.folds import as_batch, lay_out
from tsnets.trainers.hybrid.forecasting import forecast_windows
from tsnets.trainers.hybrid.genes import Genome
from tsnets.trainers.hybrid.trainees import Trainees

_POPULATION = 12
_SPREAD = 0.5  # Genes span -1 to 1, so the first generations look at most of every span.
_ELITE = 6  # the best genes that a run remembers, from which an ensemble is bred
_GENERATIONS_BEFORE_GRADIENTS = 3
_TRIAL_LESSONS, _WITHIN_REACH = 4, 2.5  # After these lessons, trainees go on only within this factor of least squares.

_AUDIT = 4
"""The best of many candidates was lucky in its origins. It meets the trainees on this many times as many."""


class _Progress(NamedTuple):
    """The search after a whole generation. It is replaced in one step, so it can be saved at any instant."""

    algorithm: dict[str, Any]
    elite: Tensor  # [runs, elite, genes], best first
    losses: Tensor  # [runs, elite]
    vectors: Tensor  # [runs, parameters]: the fittest network, whether a trainee or not
    task: list[float]  # identifies the data and the measure that the losses are for
    audited: Tensor | None = None  # [runs]: the best fitness by least squares, on the audit's origins
    trainees: Sequence[dict[str, Any]] = ()  # the state of each run's, once there are any

    def least_squares(self) -> Tensor:
        """The fitness `[runs]` without gradients. A state from before there were any has had no audit."""
        return self.losses[:, 0] if self.audited is None else self.audited

    def fitness(self) -> Tensor:
        """The fitness `[runs]` of `vectors`."""
        untrained = self.least_squares()
        trained = [each["fitness"] for each in self.trainees] or [math.inf]
        return untrained.minimum(untrained.new_tensor(trained))

    def trainees_lead(self, run: int) -> bool:
        return bool(self.fitness()[run] < self.least_squares()[run])


class HybridSearch(Engine):
    """Trains `net` to forecast `horizon` steps on its own outputs, one generation in each `step`.

    Evolution chooses the lags, the size, the wiring, and the gains and time constants of the hidden units. Each
    candidate's output weights are fitted by least squares. A few narrow networks inherit the best design, and go on to
    learn all their weights by gradients, over a lengthening horizon, for as long as that pays. All have one fitness:
    the error of closed-loop forecasts of values that they were not fitted to. `net` is changed only by `load_best`.

    The data are `(x, target)` as `lag_windows` lays them out, with `delay=1` and `horizon=1`. They are copied to the
    CPU once, and the search runs there, since it is small and needs float64. Its results are on the network's device.

    Args:
        net: An `MLP`, `RecurrentMLP`, `Elman`, `CTRNN` or `DTPN` with one output for each variable. Its inputs and
            hidden units are the most that may be used. Its weights do not matter.
        horizon: The steps of each forecast that the fitness scores.
        algorithm: The ask/tell algorithm that evolves the genes, which span -1 to 1. By default it is
            `CMAES(12, spread=0.5)`. It is started afresh.
        covariates: How many of the first inputs are known in advance, and are not lags.
        runs: Independent searches. With a leading axis on the data, each has its own.
        seed: Fixes the search.
        origins: The forecasts that score a candidate. They are spread evenly over the data.
        loss: A name or a function, as for `Evaluator`. It scores the forecasts; the fit is always to squared errors.
        warmup: Steps that a recurrent network runs before it is fitted or scored, to settle its state.
        margin: Score forecasts as if they were held within this share of the targets' range beyond that range, as you
            can when you forecast. The loop itself has to be stable unaided.
        quantile: The quantile of the pinball loss.
        gradients: False leaves the gradients out, so that only the output weights are fitted.
    """

    def __init__(
        self,
        net: nn.Module,
        horizon: int,
        algorithm: Algorithm | None = None,
        *,
        covariates: int = 0,
        runs: int = 1,
        seed: int = 0,
        origins: int = 64,
        loss: str | LossFunction = "mae",
        warmup: int = 30,
        margin: float | None = None,
        quantile: float = 0.5,
        gradients: bool = True,
    ) -> None:
        super().__init__(net, Evaluator(net, loss, "torch", quantile=quantile), "train")
        self.algorithm = CMAES(_POPULATION, spread=_SPREAD) if algorithm is None else algorithm
        if not isinstance(self.algorithm, Algorithm) or any(hasattr(algorithm, name) for name in ("net", "_net")):
            raise ValueError(f"algorithm must be one that searches plain vectors, such as CMAES(), not {algorithm!r}")
        self._blueprint = blueprint_of(_on_cpu(net), covariates)
        self._measure = Measure(
            whole("horizon", horizon),
            Loss(loss, 0, quantile),
            whole("warmup", warmup, 0) * self._blueprint.recurrent,
            whole("origins", origins),
            None if margin is None else between("margin", margin, 0),
        )
        self._seed, self._gradients, own = seed, bool(gradients), to_vector(net).cpu()
        self.algorithm.start(own.new_zeros(len(Genome(self._blueprint))), runs, seed)
        genes = self.algorithm.best.unsqueeze(1)
        unscored = genes.new_full((len(genes), 1), math.inf)
        self._progress = _Progress(self.algorithm.state_dict(), genes, unscored, own.expand(len(genes), -1), [])
        self._fitnesses: list[Fitness] = []  # one for each run
        self._audits: list[Fitness] = []
        self._templates: list[Template] = []
        self._task: list[float] = []
        self._share: Callable[[Callable[[Tensor], Tensor], Tensor], Tensor] | None = None  # among ranks

    def step(self, train: Batch, validation: Batch | None = None) -> None:
        """Evolve for one generation, and give the trainees a lesson.

        Args:
            train: `(x, target)`, shaped `[batch, time, ...]` or `[runs, batch, time, ...]`.
            validation: Not used: the fitness is cross-validated within `train`.
        """
        train = as_batch(train, self._progress.vectors)
        self._training.when_changed(train, lambda: self._prepare(train))
        before = tree_map_only(
            Tensor, lambda part: part.to("cpu", train[0].dtype), self._progress._replace(algorithm={})
        )
        if stale := before.task != self._task:  # Old losses cannot be compared with new ones, and old fits are stale.
            self.algorithm.rescore(self._score)
            losses = self._score(before.elite) if self.steps else before.losses
            before = _Progress(
                {}, before.elite, losses, before.vectors, self._task, torch.full_like(losses[:, 0], math.inf)
            )
        genes = self.algorithm.ask()
        scores = self._score(genes)
        elite, losses = torch.cat([before.elite, genes], 1), torch.cat([before.losses, scores], 1)
        order = fittest(losses, _ELITE)
        progress = before._replace(elite=pick(elite, order), losses=losses.gather(1, order))
        progress = self._audited(progress, (order[:, 0] > 0) | stale)
        if self._gradients and self.steps >= _GENERATIONS_BEFORE_GRADIENTS:
            progress = self._taught(progress)
        self.algorithm.tell(scores)
        self._progress = progress._replace(algorithm=self.algorithm.state_dict())

    def load_best(self) -> None:
        """Copy the fittest network's weights into `net`. `Descent` and `Backprop` will then keep to its wiring."""
        super().load_best()
        mark_as_evolved(self.net, to_vector(self.net))

    @property
    def steps(self) -> int:
        return self._progress.algorithm["generation"]

    @property
    def train_losses(self) -> Tensor:
        """The fitness of each run's best network, `[runs]`."""
        return self._progress.fitness().to(self._device)

    @property
    def traits(self) -> list[dict[str, float]]:
        """What each run's best genes stand for: `lags`, `delay`, `units`, `input_gain`, `penalty` and so on.

        `trained_horizon` is the steps of the forecasts that gradients trained the best network on; 0 if they did not.
        """
        traits = Genome(self._blueprint).traits(self._progress.elite[:, 0])
        rows = torch.stack(list(traits.values()), 1).tolist()
        progress = self._progress
        horizons = [progress.trainees_lead(run) and progress.trainees[run]["best_horizon"] for run in range(len(rows))]
        return [
            dict(zip(traits, row, strict=True)) | {"trained_horizon": float(horizon)}
            for row, horizon in zip(rows, horizons, strict=True)
        ]

    def forecast_losses(self, data: Batch) -> Tensor:
        """The loss `[runs]` of each run's network when it forecasts the horizon on its own outputs.

        Args:
            data: `(x, target)`, laid out as for `step`; usually a part of the series that came after the training data.
        """
        vectors, measure = self._progress.vectors.cpu(), self._measure
        x, target = (part.cpu() for part in as_batch(data, vectors))
        horizon = min(measure.horizon, x.shape[-2])
        x, target = forecast_windows(x, target, horizon, measure.warmup, measure.origins)
        loop = closed_loop(self._blueprint, horizon - 1)
        forecasts = Evaluator(loop).predict(vectors.unsqueeze(1), x)
        return measure.loss(forecasts, target.expand_as(forecasts[:, 0]))[:, 0].to(self._device)

    def ensemble(self, train: Batch, members: int, net: nn.Module | None = None) -> Tensor:
        """Return several networks for each run, as `[runs, members, parameters]`. The search is left as it is.

        Each has weights of its own, so their errors differ and their average is better than any one. Where gradients
        did best, the trainees come first, after a few more lessons. The others are bred from the best genes: half as
        many again are tried, and the fittest are kept, best first.

        Args:
            train: The data to fit them on, which may be newer than those of the search.
            members: How many to return for each run.
            net: The network whose vectors to return, if not the search's own: one of the same kind, inputs and outputs.
                Genes that were found cheaply on few hidden units are usually still better on many.
        """
        members, ensembles = whole("members", members), []
        for run, fitness in enumerate(self._fitnesses_in(self.net if net is None else net, train)):
            lineage, vectors = self._lineage(run, fitness.rows.x), []
            leaders = lineage.trainees if self._progress.trainees_lead(run) else None
            if leaders and fitness.blueprint.holds(leaders.blueprint(self._blueprint)):
                vectors.append(lineage.graduates(fitness).vectors(fitness.blueprint)[:members])
            if (missing := members - sum(map(len, vectors))) > 0:
                vectors.append(lineage.brood(fitness, missing).vectors)
            ensembles.append(torch.cat(vectors))
        return torch.stack(ensembles).to(self._device)

    def losses_in(self, net: nn.Module, train: Batch) -> Tensor:
        """The fitness `[runs]` that each run's genes reach in another network, to tell whether more units would pay.

        Args:
            net: A network of the same kind, inputs and outputs as the search's own.
            train: The data to score it on.
        """
        losses = []
        for run, fitness in enumerate(self._fitnesses_in(net, train)):
            losses.append(fitness.of_forecasts(self._lineage(run, fitness.rows.x).brood(fitness, 1).forecasts))
        return ranked(torch.cat(losses)).to(self._device)

    @property
    def _device(self) -> torch.device:
        return next(self.net.parameters()).device

    def _lineage(self, run: int, like: Tensor) -> Lineage:
        """What a run has learnt, with the precision and device of `like`."""
        elite, trainees = self._progress.elite[run].to(like), self._progress.trainees
        own = Trainees.from_state(trainees[run], like) if trainees else None
        return Lineage(elite, own, (self._seed, "ensemble", run))

    def _audited(self, progress: _Progress, new_best: Tensor) -> _Progress:
        """Audit the best genes of the runs that have new ones, and keep their network if it is the fittest so far."""
        audited, vectors = progress.least_squares().clone(), progress.vectors.clone()
        for run in new_best.nonzero()[:, 0].tolist():
            forecasts, vector = try_genes(self._audits[run], progress.elite[run, :1], self._templates_of(run))
            score = ranked(self._audits[run].of_forecasts(forecasts))[0]
            if score < progress.fitness()[run]:
                vectors[run] = vector[0]
            audited[run] = audited[run].minimum(score)
        return progress._replace(audited=audited, vectors=vectors)

    def _taught(self, progress: _Progress) -> _Progress:
        """Give a lesson to the trainees that still have a chance, and keep the best of them if it is the fittest."""
        states, vectors = [], progress.vectors.clone()
        for run, audit in enumerate(self._audits):
            key = self._seed, "trainees", run
            if progress.trainees:
                trainees = Trainees.from_state(progress.trainees[run], vectors)
            else:
                trainees = Trainees.born(audit, progress.elite[run, 0], key)
            within_reach = trainees.fitness < _WITHIN_REACH * progress.least_squares()[run]
            if not trainees.finished and (trainees.lessons < _TRIAL_LESSONS or within_reach):
                trainees = trainees.taught(audit, (*key, trainees.lessons))
            if vectors.new_tensor(trainees.fitness) < progress.fitness()[run]:
                vectors[run] = trainees.vectors(self._blueprint)[trainees.fittest(audit)]
            states.append(trainees.state())
        return progress._replace(trainees=states, vectors=vectors)

    def _score(self, genes: Tensor) -> Tensor:
        """The fitness of `[runs, population, genes]`."""
        candidates, population = genes.flatten(0, 1), genes.shape[1]

        def score(places: Tensor) -> Tensor:
            losses = []
            for run in (places // population).unique().tolist():
                fitness, own = self._fitnesses[run], candidates[places[places // population == run]]
                losses.append(fitness.of_forecasts(try_genes(fitness, own, self._templates_of(run))[0]))
            return torch.cat(losses)

        def score_for_ranks(places: Tensor) -> Tensor:
            return score(places).to(self._device)  # where they can send it to one another

        places = torch.arange(len(candidates))
        losses = score(places) if self._share is None else self._share(score_for_ranks, places)
        return ranked(losses).to(genes).view(genes.shape[:2])

    def _templates_of(self, run: int) -> list[Template]:
        return [Template(*(part[run, None] for part in template)) for template in self._templates]

    def _prepare(self, train: Batch) -> None:
        self._fitnesses = self._fitnesses_of(self._blueprint, train)
        self._audits = [fitness.with_more_origins(_AUDIT) for fitness in self._fitnesses]
        self._task = [number for fitness in self._fitnesses for number in fitness.signature()]
        random = Draws((self._seed, "template"), self.algorithm.to("cpu").best)
        self._templates = draw_templates(self._blueprint, random)

    def _fitnesses_in(self, net: nn.Module, train: Batch) -> list[Fitness]:
        if type(net) is not type(self.net) or (net.inputs, net.outputs) != (self.net.inputs, self.net.outputs):
            raise ValueError(f"net must be a {type(self.net).__name__} with the inputs and outputs of the search's own")
        return self._fitnesses_of(
            blueprint_of(_on_cpu(net), self._blueprint.covariates), as_batch(train, to_vector(net))
        )

    def _fitnesses_of(self, blueprint: Blueprint, train: Batch) -> list[Fitness]:
        """The fitness of each run."""
        x, target = (part.cpu() for part in train)
        each, runs = (
            lay_out(blueprint, x, target, self._measure.horizon, self._measure.warmup),
            len(self._progress.elite),
        )
        if len(each) not in (1, runs):
            raise ValueError(f"the data are for {len(each)} runs, but the search has {runs}")
        return [Fitness(blueprint, rows, self._measure) for rows in each] * (runs // len(each))

    def _trained(self) -> Tensor:
        return self._progress.vectors.to(self._device)

    def _save(self) -> Any:
        return self._progress._asdict()

    def _restore(self, saved: Any) -> None:
        progress, own = _Progress(**saved), self._progress
        if (progress.elite.shape[2], progress.vectors.shape[1]) != (own.elite.shape[2], own.vectors.shape[1]):
            raise ValueError("the state was saved for another network, or another number of covariates")
        self.algorithm.load_state_dict(progress.algorithm)
        self._progress, self._seed = progress, progress.algorithm["seed"]


def _on_cpu(net: nn.Module) -> nn.Module:
    """A copy, which stays there if Lightning moves the network itself."""
    return copy.deepcopy(net).cpu()
