"""Backpropagation: whole batches, online training, and a plain module inside a user's own loop."""

import copy
from functools import partial

import torch
from timing import Work, normal, race, seconds, series, settle_threads
from torch import Tensor, nn

from tsnets import CTRNN, DTPN, MLP, RecurrentMLP, fuse
from tsnets.population import Evaluator
from tsnets.trainers import Descent

EPOCHS, SEEDS, EXAMPLES, HELD_BACK = 50_000, 20, 1000, 400


def _first_step(descent: Descent, data: tuple[Tensor, Tensor]) -> Work:
    """The engine's first step, an update by Adam included, to be made again and again."""
    state = descent.state_dict()

    def work() -> Tensor:
        descent.load_state_dict(state)
        descent.step(data)
        return descent.train_losses

    return work


def through_autograd(evaluate: Evaluator, vectors: Tensor, x: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
    vectors = vectors.detach().requires_grad_()
    losses = evaluate.differentiable(vectors, x, target)
    return losses.detach(), torch.autograd.grad(losses.sum(), vectors)[0]


def losses_of(work: Work) -> Work:
    return lambda: work()[0]


def recurrent() -> None:
    import jax_peers

    net, (x, target) = RecurrentMLP(5, [5], 1), series(5, 1000)
    for count in (1, 32, 256):
        vectors = 0.2 * normal(count, 61)
        ours = partial(through_autograd, Evaluator(net), vectors, x, target)
        theirs = jax_peers.waiting(jax_peers.mapped_gradients, vectors, x[0], target.flatten())
        contenders = {
            "tsnets, `Descent.step`": _first_step(Descent(net, center=vectors), (x, target)),
            "tsnets, `Evaluator.differentiable` and `autograd.grad`": losses_of(ours),
            "`Descent.step` on the torch back end": _first_step(
                Descent(net, center=vectors, backend="torch"), (x, target)
            ),
            "JAX, `jit(vmap(value_and_grad))`": losses_of(theirs),
        }
        race(f"Loss and gradient of {count} recurrent 5-5-1 nets, 1,000 steps", contenders)
        torch.testing.assert_close(ours()[1], torch.tensor(theirs()[1].tolist()), rtol=1e-3, atol=1e-4)


def online() -> None:
    """Hulthén's training (Section 3.3): an update for each example, a falling rate, and the best on validation."""
    x, target = (0.4 * part for part in series(5, EXAMPLES + HELD_BACK))
    train, validation = (x[:, :EXAMPLES], target[:, :EXAMPLES]), (x[:, EXAMPLES:], target[:, EXAMPLES:])
    net, center = MLP(5, [5], output_activation="tanh"), 0.5 * normal(SEEDS, 36)
    options = {"optimizer": "sgd", "batch_size": 1, "schedule": lambda epoch: 1 / (1 + epoch / 5)}

    def train_for(epochs: int, backend: str) -> Tensor:
        descent = Descent(net, center=center, select="validation", backend=backend, **options)
        descent.run(train, validation, steps=epochs)
        return descent.losses

    contenders = {"tsnets": partial(train_for, 2, "auto"), "the torch back end": partial(train_for, 2, "torch")}
    race(f"Two epochs of online training, {SEEDS} feedforward 5-5-1 nets, {EXAMPLES:,} examples", contenders, rounds=3)
    settle_threads()
    first, second = (seconds(partial(train_for, EPOCHS, "auto")) for _ in range(2))
    print(f"\n{EPOCHS:,} such epochs: {first:.1f} s with their compilation, and {second:.1f} s the second time")


def _both_ways(net: nn.Module, x: Tensor, target: Tensor) -> Tensor:
    loss = nn.functional.mse_loss(net(x)[0], target)
    torch.autograd.grad(loss, [x, *net.parameters()])
    return loss.detach()


def modules() -> None:
    x, target = (0.4 * part for part in series(5, 1000))
    for net in (RecurrentMLP(5, seed=0), CTRNN(5, seed=0), DTPN(5, seed=0)):
        contenders = {
            "after `fuse`": partial(_both_ways, fuse(copy.deepcopy(net)), x.requires_grad_(), target),
            "the plain module": partial(_both_ways, net, x, target),
        }
        race(f"One {type(net).__name__} forwards and backwards, 1,000 steps", contenders, rounds=3)
