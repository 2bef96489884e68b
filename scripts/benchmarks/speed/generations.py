"""Whole generations of the papers' algorithms: ask, evaluate and tell."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import torch_peers
from timing import Work, race, series
from torch import Tensor

from tsnets import CTRNN, DTPN, ClosedLoop, Elman, MaskedMLP
from tsnets.datasets import closed_loop_windows
from tsnets.population import Evaluator, to_vector
from tsnets.trainers import CTRNNGA, DTPNGA, GRASPES, PSOEA, Algorithm


def _generation(algorithm: Algorithm, evaluate: Callable[..., Tensor], *data: Tensor) -> Work:
    """The algorithm's next generation, to be made again and again from the same state."""

    def work() -> Tensor:
        twin = copy.copy(algorithm)  # It shares the state, which no generation changes in place.
        losses = evaluate(twin.ask(), *data)
        twin.tell(losses)
        return losses

    return work


def _advance(algorithm: Algorithm, net: Any, runs: int, generations: int, *data: Tensor) -> None:
    algorithm.start(to_vector(net), runs=runs)
    evaluate = Evaluator(net)
    for _ in range(generations):
        algorithm.tell(evaluate(algorithm.ask(), *data))


def structures() -> None:
    """A sign function or a chaotic net can magnify a rounding error, so 90% of the losses must agree."""
    import jax_peers

    x, target = (0.4 * part for part in series(5, 1000))
    for net, kind in [(CTRNN(5, seed=0), CTRNNGA), (DTPN(5, seed=0), DTPNGA)]:
        algorithm = kind(net, 100)
        _advance(algorithm, net, 10, 200, x, target)
        vectors, fused = copy.copy(algorithm).ask().flatten(0, 1), Evaluator(net, "rmse")
        weights = net.decode(vectors)
        if isinstance(net, CTRNN):
            sizes, turns, update, used = weights.size, weights.substeps, jax_peers.ctrnn_update, int(weights.size.max())
            weights = weights._replace(weight=weights.weight[..., :used])
            weights = type(weights)(*(part[:, :used] if part.dim() > 1 else part for part in weights))
        else:
            sizes, turns, update = (weights.level >= 0).sum(1), weights.level.amax(1) + 1, jax_peers.dtpn_update
        name = (
            f"{type(net).__name__}s of {sizes.min()} to {sizes.max()} neurons and {turns.min()} to {turns.max()} turns"
        )
        contenders = {
            "tsnets": _generation(algorithm, fused, x, target),
            "the torch back end": _generation(algorithm, Evaluator(net, "rmse", "torch"), x, target),
        }
        race(f"A GA generation, 10 runs of 100 {name}, 1,000 steps", contenders, rounds=3, matching=0.9)
        peer = jax_peers.waiting(jax_peers.graph_losses(update, int(turns.max())), weights, x[0], target.flatten())
        contenders = {"tsnets": partial(fused, vectors, x, target), "JAX, given decoded weights": peer}
        race("Their fitness alone", contenders, matching=0.9)


def graspes() -> None:
    net, data = MaskedMLP(10, 10, seed=0), series(10, 700)
    algorithm = GRASPES(net, 30_000)
    _advance(algorithm, net, 1, 2, *data)
    contenders = {
        "tsnets": _generation(algorithm, Evaluator(net), *data),
        "torch, batched by hand": _generation(
            algorithm, lambda v, *d: torch_peers.masked_losses(v[0], *d)[None], *data
        ),
    }
    race("A GRASPES generation of 30,000 mutants, 700 steps", contenders)


def elman() -> None:
    net = ClosedLoop(Elman(100, [40, 20], 5, output_activation="tanh", seed=0), 3)
    data = closed_loop_windows(0.4 * series(1, 360)[1].flatten(), 100, 3, outputs=5, stride=20)
    for runs in (1, 5):
        algorithm = PSOEA(40, spread=0.1)
        _advance(algorithm, net, runs, 2, *data)
        evaluate, vectors = Evaluator(net), copy.copy(algorithm).ask()
        contenders = {
            "tsnets": _generation(algorithm, evaluate, *data),
            "a loop over individuals": _generation(algorithm, torch_peers.elman_loop_losses, *data),
        }
        race(
            f"A PSO-EA generation, {runs} x 40 Elman nets, {len(data[0])} closed-loop sequences",
            contenders,
            matching=0.9,
        )
        contenders = {
            "tsnets": partial(evaluate, vectors, *data),
            "a loop over individuals": partial(torch_peers.elman_loop_losses, vectors, *data),
        }
        race("Their fitness alone", contenders, matching=0.9)
