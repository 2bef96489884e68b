"""The same networks and searches in plain torch, EvoTorch, EvoX and scipy."""

import logging
from collections.abc import Callable

import torch
from torch import Tensor, nn


class Headed(nn.Module):
    """One of torch's recurrent layers with a linear output, as a user would write it."""

    def __init__(self, kind: Callable[..., nn.Module], inputs: int, units: int) -> None:
        super().__init__()
        self.layer, self.head = kind(inputs, units, batch_first=True), nn.Linear(units, 1)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.layer(x)[0])


def recurrent_losses(vectors: Tensor, x: Tensor, target: Tensor) -> Tensor:
    """Recurrent 5-5-1 nets, batched by hand: one product for all the inputs, then one for each step."""
    weight, feedback, bias, last, last_bias = vectors.split([25, 25, 5, 5, 1], 1)
    drives = torch.addmm(bias.flatten(), x[0], weight.reshape(-1, 5).T).view(x.shape[1], -1, 1, 5)
    feedback, state = feedback.view(-1, 5, 5).mT.contiguous(), torch.zeros_like(drives[0])
    for drive in drives.unbind():
        state = drive.baddbmm_(state, feedback).tanh_()
    outputs = (drives[:, :, 0] * last).sum(-1) + last_bias.T
    return (outputs - target[0]).square().mean(0)


def masked_losses(vectors: Tensor, x: Tensor, target: Tensor, at_a_time: int = 50) -> Tensor:
    """Masked 10-10-1 sigmoid nets, as one matrix product for as many as stay in the cache."""
    losses = []
    for part in vectors.split(at_a_time):
        weight, bias, last, last_bias, lags, units = part.split([100, 10, 10, 1, 10, 10], 1)
        weight = weight.view(-1, 10, 10) * (lags > 0.5)[:, None]
        hidden = torch.addmm(bias.reshape(-1, 1), weight.view(-1, 10), x[0].T).sigmoid_().view(len(part), 10, -1)
        outputs = torch.baddbmm(last_bias[..., None], (last * (units > 0.5))[:, None], hidden)
        losses.append((outputs - target[0].T).square().mean((1, 2)))
    return torch.cat(losses)


def elman_loop_losses(vectors: Tensor, x: Tensor, target: Tensor) -> Tensor:
    """Elman 100-40-20-5 nets in closed loop, one individual at a time with its sequences as a batch."""
    losses = []
    for vector in vectors.flatten(0, -2):
        first, context, first_bias, second, second_bias, last, last_bias = vector.split(
            [4000, 1600, 40, 800, 20, 100, 5]
        )
        window, state, outputs = x[:, 0], x.new_zeros(len(x), 40), []
        for _ in range(x.shape[1]):
            state = torch.addmm(first_bias, window, first.view(40, 100).T).addmm_(state, context.view(40, 40).T).tanh_()
            hidden = torch.addmm(second_bias, state, second.view(20, 40).T).tanh_()
            outputs.append(torch.addmm(last_bias, hidden, last.view(5, 20).T).tanh_())
            window = torch.cat([window[:, 5:], outputs[-1]], 1)
        losses.append(nn.functional.mse_loss(torch.stack(outputs, 1), target))
    return torch.stack(losses).view(vectors.shape[:-1])


def evotorch_losses(net: nn.Module, x: Tensor, target: Tensor) -> Callable[[Tensor], Tensor]:
    """Scores vectors through an `NEProblem`, which loads each into the module in turn."""
    from evotorch import SolutionBatch
    from evotorch.neuroevolution import NEProblem

    logging.getLogger("evotorch").setLevel(logging.ERROR)
    problem = NEProblem("min", net, lambda module: nn.functional.mse_loss(module(x), target))

    @torch.no_grad()
    def losses(vectors: Tensor) -> Tensor:
        batch = SolutionBatch(problem, len(vectors), empty=True)
        batch.set_values(vectors)
        problem.evaluate(batch)
        return torch.as_tensor(batch.evals[:, 0]).clone()

    return losses


def evox_run(losses: Callable[[Tensor], Tensor], center: Tensor, population: int, generations: int) -> Tensor:
    from evox.algorithms import DE
    from evox.core import Problem
    from evox.workflows import StdWorkflow

    class Fitness(Problem):
        def evaluate(self, pop: Tensor) -> Tensor:
            return losses(pop)

    settings = {"base_vector": "best", "cross_probability": 0.7, "mean": center, "stdev": 3**-0.5}
    workflow = StdWorkflow(DE(population, center - 100, center + 100, **settings), Fitness())
    with torch.no_grad():
        workflow.init_step()
        for _ in range(generations - 1):
            workflow.step()
    return workflow.algorithm.fit.min()


def scipy_run(losses: Callable[[Tensor], Tensor], center: Tensor, population: int, generations: int) -> float:
    from scipy.optimize import differential_evolution

    first = center + 2 * torch.rand(population, len(center), generator=torch.Generator().manual_seed(0)) - 1
    return differential_evolution(
        lambda columns: losses(torch.tensor(columns.T, dtype=torch.float32).contiguous()).numpy(),
        [(-100, 100)] * len(center),
        **{"init": first.numpy(), "maxiter": generations - 1, "mutation": 0.5, "recombination": 0.7, "rng": 0},
        **{"tol": 0, "polish": False, "vectorized": True, "updating": "deferred"},
    ).fun
