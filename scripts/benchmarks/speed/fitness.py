"""Fitness alone: the losses of one population."""

from functools import partial

import torch
import torch_peers
from timing import normal, race, series

from tsnets import RecurrentMLP
from tsnets.population import Evaluator, to_vector


def recurrent() -> None:
    import jax_peers

    x, target = series(5, 1000)
    evaluate = Evaluator(RecurrentMLP(5, [5], 1))
    for population in (32, 256, 4096):
        vectors = 0.2 * normal(population, 61)
        contenders = {
            "tsnets": partial(evaluate, vectors, x, target),
            "torch, batched by hand": partial(torch_peers.recurrent_losses, vectors, x, target),
            "JAX, `jit(vmap(scan))`": jax_peers.waiting(jax_peers.mapped_losses, vectors, x[0], target.flatten()),
            "JAX, population last": jax_peers.waiting(jax_peers.laid_out_losses, vectors, x[0], target.flatten()),
        }
        race(f"Fitness of {population} recurrent 5-5-1 nets, 1,000 steps", contenders)


def lstm() -> None:
    torch.manual_seed(0)
    net, (x, target) = torch_peers.Headed(torch.nn.LSTM, 5, 16), series(5, 1000)
    vectors = 0.2 * normal(256, len(to_vector(net)))
    contenders = {
        "tsnets": partial(Evaluator(net), vectors, x, target),
        "EvoTorch": partial(torch_peers.evotorch_losses(net, x, target), vectors),
    }
    race("Fitness of 256 copies of a user's LSTM of 16 units, 1,000 steps", contenders)
