"""Cells of a user's own, compiled: their fitness, their gradients and their first compilation."""

import os
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import own_cells
import torch
from gradients import losses_of, through_autograd
from timing import normal, race, seconds, series
from torch import Tensor, nn
from torch_peers import Headed

from tsnets import Elman, Recurrence
from tsnets.population import Evaluator, to_vector

POPULATION, STEPS, UNITS = 256, 1000, 8
ROUNDS = 3


def _on_one_core() -> None:
    """JAX has no setting for its threads, so every contender is held to one core."""
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    torch.set_num_threads(1)


def _cases() -> Iterator[tuple[str, nn.Module, dict[str, Any], tuple[Tensor, Tensor, Tensor]]]:
    """Each cell's name, its network, its programs in JAX, and the vectors, x and target."""
    _on_one_core()
    import jax_cells

    torch.manual_seed(0)
    (x, target), zeros = series(1, STEPS), np.zeros(UNITS)
    for name, net, step, state, inputs in [
        (f"GRUs of {UNITS} units", Headed(nn.GRU, 1, UNITS), jax_cells.gru, zeros, x),
        (f"LSTMs of {UNITS} units", Headed(nn.LSTM, 1, UNITS), jax_cells.lstm, (zeros, zeros), x),
        (
            f"leaky cells of {UNITS} units",
            Recurrence(own_cells.Leaky(1, UNITS), torch.zeros(UNITS)),
            jax_cells.leaky,
            zeros,
            x,
        ),
        ("pairs of tanks", Recurrence(own_cells.Tanks(), torch.ones(2)), jax_cells.tanks, (1.0, 1.0), 2 + x / 2),
    ]:
        vectors = to_vector(net) + 0.1 * normal(POPULATION, len(to_vector(net)))
        peers = jax_cells.programs(step, [each.shape for each in net.parameters()], state)
        yield name, net, peers, (vectors, inputs, target)


def fitness() -> None:
    for name, net, peers, (vectors, x, target) in _cases():
        from jax_peers import waiting

        contenders = {"tsnets": partial(Evaluator(net, backend="fused"), vectors, x, target)}
        contenders |= {peer: waiting(each[0], vectors, x[0], target.flatten()) for peer, each in peers.items()}
        race(f"Fitness of {POPULATION} {name}, {STEPS:,} steps, one core", contenders, rounds=ROUNDS)


def gradients() -> None:
    for name, net, peers, (vectors, x, target) in _cases():
        from jax_peers import waiting

        ours = partial(through_autograd, Evaluator(net, backend="fused"), vectors, x, target)
        theirs = {peer: waiting(each[1], vectors, x[0], target.flatten()) for peer, each in peers.items()}
        contenders = {peer: losses_of(work) for peer, work in ({"tsnets": ours} | theirs).items()}
        race(f"Loss and gradient of {POPULATION} {name}, {STEPS:,} steps, one core", contenders, rounds=ROUNDS)
        for work in theirs.values():
            torch.testing.assert_close(ours()[1], torch.tensor(work()[1].tolist()), rtol=1e-2, atol=1e-3)


def beside_built_in() -> None:
    _on_one_core()
    (x, target), vectors = series(5, STEPS), 0.2 * normal(POPULATION, 61)
    nets = {"The built-in `Elman`": Elman(5, [5]), "As a cell": Recurrence(own_cells.Elman(5, 5), torch.zeros(5))}
    scorers = {name: partial(Evaluator(net), vectors, x, target) for name, net in nets.items()}
    race(f"Fitness of {POPULATION} Elman 5-5-1 nets, {STEPS:,} steps, one core", scorers)
    sweeps = {
        name: losses_of(partial(through_autograd, Evaluator(net), vectors, x, target)) for name, net in nets.items()
    }
    for _ in range(100):  # The built-in network gets its unrolled kernel only after some work.
        sweeps["The built-in `Elman`"]()
    race("Their losses and gradients", sweeps)


def first_compilation() -> None:
    net = Headed(nn.GRU, 2, UNITS)
    vectors, (x, target) = to_vector(net).expand(POPULATION, -1), series(2, STEPS)
    for_fitness = seconds(lambda: Evaluator(net, backend="fused")(vectors, x, target))
    for_gradients = seconds(lambda: through_autograd(Evaluator(net, backend="fused"), vectors, x, target))
    print(
        f"\nA GRU of {vectors.shape[1]} weights, with an empty cache: {for_fitness:.1f} s to its first "
        f"fitness, and {for_gradients:.1f} s more to its first gradient"
    )
