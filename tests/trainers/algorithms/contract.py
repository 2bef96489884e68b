"""The algorithms that the contract suite tests. To add one, append a `Case` to `CASES`."""

from collections.abc import Callable
from dataclasses import dataclass

import torch

from tsnets import CTRNN, DTPN, MaskedMLP, trainers
from tsnets.trainers.algorithms.differential_evolution import STRATEGIES


def shifted_sphere(vectors):
    return (vectors - torch.linspace(-0.5, 1.5, vectors.shape[-1], device=vectors.device)).square().sum(-1)


MASKED = MaskedMLP(2, hidden=2, seed=0)


def masked_center():
    return MASKED.vector().detach()


def masked_sphere(vectors):
    """The sphere on the weights, plus 1 for each switch that is off."""
    weights, *switches = MASKED.split(vectors)
    return shifted_sphere(weights) + (torch.cat(switches, -1) <= 0.5).sum(-1)


CONTINUOUS = CTRNN(1, 2, capacity=3, connections=2, seed=0)
DISCRETE = DTPN(1, 2, seed=0)


def ctrnn_goal(vectors):
    """Zero with three neurons, three sub-steps and an output bias gene of 0.3."""
    wrong = (CONTINUOUS.size(vectors) - 3).abs() + (CONTINUOUS.substeps(vectors) - 3).abs()
    return wrong + (CONTINUOUS.split(vectors).bias[..., 1] - 0.3).square()


def dtpn_goal(vectors):
    """Zero with five neurons, which is past the first capacity, and an output bias of 0.3."""
    return (DISCRETE.alive(vectors).sum(-1) - 5).abs() + (DISCRETE.split(vectors).bias[..., 0] - 0.3).square()


@dataclass
class Case:
    """`make` builds a fresh algorithm, which must bring `loss` of `center()` below `goal` within `generations`."""

    name: str
    make: Callable
    center: Callable = lambda: torch.zeros(5)
    loss: Callable = shifted_sphere
    generations: int = 100
    goal: float = 1e-3
    synchronises: bool = False  # True if a generation must read values on the host, so cannot run on meta tensors.


CASES = [
    *[Case(f"de-{name}", lambda name=name: trainers.DifferentialEvolution(strategy=name)) for name in STRATEGIES],
    Case("ga", trainers.GeneticAlgorithm),
    Case("pso", trainers.ParticleSwarm),
    Case("ea", lambda: trainers.SelfAdaptiveEA(step=1.0)),
    Case("pso-ea", lambda: trainers.PSOEA(population=39)),
    Case("es", trainers.OneFifthES),
    Case("graspes", lambda: trainers.GRASPES(MASKED, patience=30), center=masked_center, loss=masked_sphere),
    Case("graspes-lags", lambda: trainers.GRASPES(MASKED, choose_lags=True), center=masked_center, loss=masked_sphere),
    Case("cma-es", trainers.CMAES),
    Case("cma-es-separable", lambda: trainers.CMAES(separable=True)),
    Case("nsga2", lambda: trainers.NSGA2(32), goal=0.01),
    Case("ctrnn-ga", lambda: trainers.CTRNNGA(CONTINUOUS), CONTINUOUS.vector().detach, ctrnn_goal, 40, goal=0.01),
    Case(
        "dtpn-ga",
        lambda: trainers.DTPNGA(DISCRETE, 40, addition=0.1),
        DISCRETE.vector().detach,
        dtpn_goal,
        generations=40,
        synchronises=True,
    ),
]
