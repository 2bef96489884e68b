"""Evolving a network: the loop of ask, evaluate and tell."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from tsnets._checks import one_of
from tsnets.population import Evaluator, to_vector
from tsnets.population.losses import LossFunction
from tsnets.trainers.algorithms.base import Algorithm
from tsnets.trainers.algorithms.nsga2 import NSGA2
from tsnets.trainers.algorithms.operators.selection import pick, ranked
from tsnets.trainers.engines.base import Batch, Engine
from tsnets.trainers.engines.front import Front
from tsnets.trainers.engines.objectives import Objective, Objectives


class Search(Engine):
    """Evolves `net` with `algorithm`, one generation in each `step`. `net` is changed only by `load_best`.

    Each step may have other data, such as the next mini-batch. The survivors are then scored on those data too, so
    that no individual stays because it once met an easy batch.

    Args:
        net: Any module that `Evaluator` takes. Its frozen parameters stay as they are.
        algorithm: The ask/tell algorithm. It is started afresh.
        runs: Independent searches. With a leading axis on the data, each has its own.
        seed: Fixes the search.
        select: What each run keeps: `train`, its best on the training data; `validation`, whichever of its successive
            bests did best on validation; `validation-all`, the best on validation of every individual tried.
        center: Where to start, `[parameters]` or `[runs, parameters]`; by default the network's own weights.
        loss: A name or a function, as for `Evaluator`.
        backend: `auto`, `fused` or `torch`.
        warmup: Steps at the start of each sequence that are run but not scored.
        quantile: The quantile of the pinball loss.
        objectives: `["loss", "size"]` searches for the best network of each size, which `front` returns. After
            `loss` may come `size`, which is `net.size`, and any function from `[runs, population, parameters]` to
            `[runs, population]`. The algorithm must then be `NSGA2`, or one that evolves structure.
    """

    def __init__(
        self,
        net: nn.Module,
        algorithm: Algorithm,
        *,
        runs: int | None = None,
        seed: int = 0,
        select: str = "train",
        center: Tensor | None = None,
        loss: str | LossFunction = "mse",
        backend: str = "auto",
        warmup: int = 0,
        quantile: float = 0.5,
        objectives: Sequence[Objective] = ("loss",),
    ) -> None:
        evaluate = Evaluator(net, loss, backend, warmup=warmup, quantile=quantile)
        super().__init__(net, evaluate, one_of("select", select, ("train", "validation", "validation-all")))
        if not isinstance(algorithm, Algorithm):
            raise ValueError(f"algorithm must be one such as DifferentialEvolution(), not {algorithm!r}")
        self._objectives = Objectives(net, objectives)
        self.algorithm = algorithm = self._objectives.fitted_to(algorithm)
        self._score: Callable[[Tensor, Tensor, Tensor], Tensor] = evaluate  # Ranks that share the work replace it.
        algorithm.start(to_vector(net) if center is None else center, runs, seed)

    def step(self, train: Batch, validation: Batch | None = None) -> None:
        if self.algorithm.best.device != train[0].device:
            self.algorithm.to(train[0].device)
        self._training.when_changed(train, lambda: self._rescore(train))
        vectors = self.algorithm.ask()
        losses = self._score(vectors, *train)
        if self.select == "validation-all":
            lowest, index = ranked(self._score(vectors, *self._validation(validation))).min(1)
            self._keep(pick(vectors, index), lowest)
        elif self.select == "validation":
            lowest, index = ranked(losses).min(1)
            leaders = pick(vectors, index)
            scores = self._validation_losses(leaders, self._validation(validation))
            self._keep(leaders, torch.where(lowest < self.algorithm.best_loss, scores, math.inf))
        self.algorithm.tell(self._objectives.beside(losses, vectors))

    def front(self, run: int | None = None, data: Batch | None = None) -> Front:
        """Return the networks that no other beats in every objective, from the smallest to the most accurate.

        Args:
            run: The run whose front to return; by default that of all the runs together.
            data: `(x, target)` to judge the networks on, such as validation data; by default their training losses.
        """
        if not isinstance(self.algorithm, NSGA2) or len(self._objectives.names) < 2:
            raise ValueError('a front needs several objectives: make the search with objectives=["loss", "size"]')
        runs = range(len(self.algorithm.best)) if run is None else [run]
        vectors, losses = (torch.cat(parts) for parts in zip(*map(self.algorithm.front, runs), strict=True))
        if data is not None:
            losses = torch.cat([self.evaluate(vectors, *data).to(losses).unsqueeze(1), losses[:, 1:]], 1)
        return Front.among(self.net, vectors, losses, self._objectives.names)

    @property
    def steps(self) -> int:
        return self.algorithm.generation

    @property
    def train_losses(self) -> Tensor:
        return self.algorithm.best_loss

    def _rescore(self, train: Batch) -> None:
        self.algorithm.rescore(lambda held: self._objectives.beside(self._score(held, *train), held))

    def _trained(self) -> Tensor:
        return self.algorithm.best

    def _widen(self, vectors: Tensor, length: int) -> Tensor:
        return self.algorithm.widen(vectors, length)

    def _save(self) -> Any:
        return self.algorithm.state_dict()

    def _restore(self, saved: Any) -> None:
        self.algorithm.load_state_dict(saved)
