"""The algorithms that the contract suite tests. To add one, append a `Case` to `CASES`."""

from collections.abc import Callable
from dataclasses import dataclass

import torch

from tsnets import trainers
from tsnets.trainers.differential_evolution import STRATEGIES


def shifted_sphere(vectors):
    return (vectors - torch.linspace(-0.5, 1.5, vectors.shape[-1], device=vectors.device)).square().sum(-1)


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
]
