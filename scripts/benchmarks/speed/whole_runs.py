"""Whole runs of DE on the recurrent 5-5-1 net, through Lightning, from building the `Trainer` on."""

import logging
import math
import warnings
from functools import partial
from typing import Any

import jax_peers
import lightning
import torch
import torch_peers
from timing import Work, agree, normal, race, series
from torch import Tensor

from tsnets import RecurrentMLP
from tsnets.datasets import FullBatch
from tsnets.population import Evaluator, to_vector
from tsnets.trainers import DifferentialEvolution, Evolution

POPULATION, GENERATIONS = 30, 300
X, TARGET = series(5, 1000)
CENTER = to_vector(RecurrentMLP(5, [5], 1, seed=0))


def _ours(runs: int, generations_per_step: int) -> Tensor:
    net, algorithm = RecurrentMLP(5, [5], 1, seed=0), DifferentialEvolution(POPULATION)
    module = Evolution(net, algorithm, runs=runs, generations_per_step=generations_per_step)
    trainer = lightning.Trainer(max_steps=GENERATIONS // generations_per_step, accelerator="cpu", barebones=True)
    trainer.fit(module, FullBatch(X, TARGET))
    return module.losses


class _Idle(lightning.LightningModule):
    """Takes Lightning's steps and does nothing in them."""

    def __init__(self) -> None:
        super().__init__()
        self.automatic_optimization, self.weight = False, torch.nn.Parameter(torch.zeros(()))

    def training_step(self, batch: Any, batch_idx: int) -> None:
        self.optimizers().step()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD([self.weight], lr=0)


def _lightning_alone() -> float:
    lightning.Trainer(max_steps=GENERATIONS, accelerator="cpu", barebones=True).fit(_Idle(), FullBatch(X, TARGET))
    return math.nan


def _contenders(runs: int) -> dict[str, Work]:
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="lightning")
    arrays = (jax_peers.jnp.asarray(part.numpy()) for part in (CENTER, X[0], TARGET.flatten()))
    return {
        "tsnets, 50 generations a step": partial(_ours, runs, 50),
        "tsnets, 1 generation a step": partial(_ours, runs, 1),
        "evosax": jax_peers.evosax_runs(*arrays, runs, POPULATION, GENERATIONS),
    }


def _check_fitness() -> None:
    vectors = 0.2 * normal(POPULATION, 61)
    ours = Evaluator(RecurrentMLP(5, [5], 1))(vectors, X, TARGET)
    agree(ours, jax_peers.waiting(jax_peers.mapped_losses, vectors, X[0], TARGET.flatten())())
    agree(ours, torch_peers.recurrent_losses(vectors, X, TARGET))
    with_second_bias = torch.cat([vectors[:, :55], torch.zeros(POPULATION, 5), vectors[:, 55:]], 1)
    agree(ours, torch_peers.evotorch_losses(torch_peers.Headed(torch.nn.RNN, 5, 5), X, TARGET)(with_second_bias))


def sixty() -> None:
    race("Sixty DE runs of 30 individuals and 300 generations", _contenders(60), rounds=2, matching=None)
    _check_fitness()


def one() -> None:
    torch.manual_seed(0)
    losses = partial(torch_peers.recurrent_losses, x=X, target=TARGET)
    peers = {
        "Lightning, with steps that do nothing": _lightning_alone,
        "EvoX": partial(torch_peers.evox_run, losses, CENTER, POPULATION, GENERATIONS),
        "scipy, vectorised": partial(torch_peers.scipy_run, losses, CENTER, POPULATION, GENERATIONS),
    }
    race("One DE run of 30 individuals and 300 generations", _contenders(1) | peers, rounds=3, matching=None)
    evotorch = torch_peers.evotorch_losses(torch_peers.Headed(torch.nn.RNN, 5, 5), X, TARGET)
    vectors = 0.2 * normal(POPULATION * GENERATIONS // 100, 66)
    contenders = {
        "tsnets": partial(_ours, 1, 50),
        "EvoTorch, a hundredth of the evaluations": partial(evotorch, vectors),
    }
    race("That run beside EvoTorch's evaluations alone: multiply its ratio by 100", contenders, rounds=3, matching=None)
    _check_fitness()
