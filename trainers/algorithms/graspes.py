"""GRASPES: Junior and Ferreira, "A Hybrid Method for Tuning Neural Network for Time Series Forecasting"."""

import math
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from tsnets import metrics
from tsnets._checks import between, positive, whole
from tsnets.networks import ClosedLoop, MaskedMLP
from tsnets.trainers.algorithms.base import Tensors
from tsnets.trainers.algorithms.one_fifth import OneFifthES, succeeded
from tsnets.trainers.algorithms.operators.randomness import Draws
from tsnets.trainers.algorithms.operators.selection import pick, tournament

_LEAST_TRIALS = 10
"""The 1/5 rule waits for this many mutants of the parent's structure. Judged on one at a time, it would hold the step
where half succeed; on ten or more, it does so where between 21% and 24% do."""

_ENTRANTS, _FINEST_STEP = 4, 1e-3
"""For several objectives: the size of a tournament, and the least σ as a share of `spread`."""


class GRASPES(OneFifthES):
    """A 1/5-rule evolution strategy, with restarts, that also evolves a `MaskedMLP`'s lags and hidden units.

    Args:
        net: The `MaskedMLP` whose vectors are searched, or a `ClosedLoop` of one. Only its shape is used.
        population: Mutants of the parent in each run. The paper has 30,000.
        restructure: The chance that a mutant draws its numbers of lags and of units afresh. The paper has 1.
        choose_lags: Whether the lags may be any of the inputs, and not just the latest ones.
        clear_unused: Whether a parent's unused weights are set to zero. Switching a lag or a unit on is then a small
            change, so networks grow freely and fit better. Without it those weights drift, and networks stay small.
        min_gain: The paper's u: the share by which a mutant must lower the loss to become the parent.
        patience: The paper's PG: a run starts again from its center after this many generations with one parent.
        shrink: The factor by which the step σ shrinks; it grows by the inverse.
        max_step: The limit on σ.
        spread: Half the width of the first population, and the first σ.
    """

    _survivors: ClassVar = {"parent": "parent_loss"}

    def __init__(
        self,
        net: nn.Module,
        population: int = 32,
        *,
        restructure: float = 0.3,
        choose_lags: bool = False,
        clear_unused: bool = True,
        min_gain: float = 1e-4,
        patience: int = 150,
        shrink: float = 0.85,
        max_step: float = 10.0,
        spread: float = 1.0,
    ) -> None:
        super().__init__(population, shrink=shrink, max_step=max_step, spread=positive("spread", spread))
        inner = net.net if isinstance(net, ClosedLoop) else net
        if not isinstance(inner, MaskedMLP):
            raise ValueError(f"GRASPES evolves a MaskedMLP, not a {type(inner).__name__}")
        self._net = inner
        self.restructure = between("restructure", restructure, 0, 1)
        self.choose_lags = bool(choose_lags)
        self.clear_unused = bool(clear_unused)
        self.min_gain = between("min_gain", min_gain, 0)
        self.patience = whole("patience", patience)

    def _scatter(self, center: Tensor, random: Draws) -> Tensor:
        weights = self._net.split(super()._scatter(center, random))[0]
        return torch.cat([weights, self._switches(center, self.population - 1, random)], dim=2)

    def _begin(self, vectors: Tensor, losses: Tensor, random: Draws) -> Tensors:
        lowest, index = losses.min(dim=1)
        return super()._begin(vectors, losses, random) | {
            "center": vectors[:, 0].clone(),
            "parent": self._as_parent(pick(vectors, index)),
            "parent_loss": lowest,
            "stalled": torch.zeros_like(index),
        }

    def _propose(self, state: Tensors, random: Draws) -> Tensors:
        parent = state["parent"]
        switches = self._switches(parent.unsqueeze(1), self.population, random)
        alike = (switches - self._in_use(parent).unsqueeze(1)).abs_().sum(2) == 0
        weights = parent.shape[1] - switches.shape[2]
        mutants = self._mutants(parent, weights, state["step"], random)
        mutants[..., weights:] = switches
        return {"vectors": mutants, "alike": alike}

    def _update(self, state: Tensors, proposal: Tensors, losses: Tensor) -> Tensors:
        # Only mutants of the parent's structure judge σ: the others mostly fail at any σ, and would drive it to zero.
        alike = proposal["alike"]
        successes = state.get("successes", 0) + (succeeded(losses, state["parent_loss"]) & alike).sum(1)
        trials = state.get("trials", 0) + alike.sum(1)  # A first generation has no counts, nor has a state of 0.1.0.
        judged = trials >= _LEAST_TRIALS
        step = torch.where(judged, self._adapt(state["step"], successes, trials), state["step"])
        lowest, index = losses.min(dim=1)
        accepted = state["parent_loss"] - lowest > self.min_gain * lowest.abs()
        parent = torch.where(accepted[:, None], self._as_parent(pick(proposal["vectors"], index)), state["parent"])
        stalled = (state["stalled"] + 1).masked_fill(accepted, 0)
        restart = stalled >= self.patience
        return {
            "step": step.masked_fill(restart, self.spread),
            "successes": successes.masked_fill(judged | restart, 0),
            "trials": trials.masked_fill(judged | restart, 0),
            "center": state["center"],
            "parent": torch.where(restart[:, None], state["center"], parent),
            "parent_loss": torch.where(accepted, lowest, state["parent_loss"]).masked_fill(restart, math.inf),
            "stalled": stalled.masked_fill(restart, 0),
        }

    def _offspring(self, parents: Tensor, places: Tensor, random: Draws) -> Tensor:
        """Parents of many sizes share no step σ, so each mutant draws its own, evenly on a log scale."""
        chosen = pick(parents, tournament(places, self.population, random, size=_ENTRANTS))
        chosen = self._as_parent(chosen.flatten(0, 1)).view_as(chosen)
        weights = self._net.split(chosen)[0]
        steps = self.spread * random.uniform(self.population, 1, low=math.log(_FINEST_STEP), high=0).exp()
        mutants = weights.addcmul(steps, random.normal(*weights.shape[1:]))
        return torch.cat([mutants, self._switches(chosen, self.population, random)], dim=2)

    def _in_use(self, vectors: Tensor) -> Tensor:
        """Return the switches of the lags and then the units, as 0 or 1."""
        return (torch.cat(self._net.split(vectors)[1:], dim=-1) > 0.5).to(vectors.dtype)

    def _switches(self, parents: Tensor, count: int, random: Draws) -> Tensor:
        """Return the switches of `count` mutants: the parent's, or 1 to all of the lags and 1 to all of the units.

        `parents` is `[runs, 1 or count, parameters]`.
        """
        inputs, hidden = self._net.inputs, self._net.hidden[0]
        own = self._in_use(parents)
        if self.choose_lags:  # A random order in which the parent's lags tend to come first.
            places = (random.uniform(count, inputs) - 0.75 * own[..., :inputs]).argsort(stable=True).argsort()
        else:
            places = torch.arange(inputs - 1, -1, -1, device=own.device)
        lags = places <= random.integers(count, 1, below=inputs)
        units = torch.arange(hidden, device=own.device) <= random.integers(count, 1, below=hidden)
        fresh = torch.cat([lags, units], dim=2).to(own.dtype)
        return own.lerp(fresh, random.flags(count, 1, probability=self.restructure))

    def _as_parent(self, vectors: Tensor) -> Tensor:
        if not self.clear_unused:
            return vectors
        layers = [part for layer in self._net.decode(vectors) for part in (layer.weight.flatten(1), layer.bias)]
        return torch.cat([*layers, self._in_use(vectors)], dim=1)

    def _layout(self) -> dict[str, Any]:
        return super()._layout() | {"sizes": [self._net.inputs, *self._net.hidden, self._net.outputs]}

    def _check_size(self, runs: int, size: int) -> None:
        if size != (needed := len(self._net.vector())):
            raise ValueError(f"center has {size} parameters, but the MaskedMLP given to GRASPES has {needed}")
        super()._check_size(runs, size)


def composite_loss(prediction: Tensor, target: Tensor) -> Tensor:
    """The paper's five measures as one loss for `Evaluator`: MSE + MAPE + Theil's U + ARV + (1 - POCID).

    The percentages count as fractions.

    Args:
        prediction: One network's outputs, `[batch, time, outputs]`. The sequences are taken as consecutive.
        target: The true values, of the same shape.
    """
    series = prediction.flatten(0, 1).T, target.flatten(0, 1).T
    errors = metrics.mse(*series) + metrics.mre(*series) + metrics.theil_u(*series) + metrics.arv(*series)
    return (errors + 1 - metrics.pocid(*series) / 100).mean()
