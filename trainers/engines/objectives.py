"""What a `Search` minimises beside its loss, and the algorithm that this calls for."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from tsnets.networks import ClosedLoop, MaskedMLP, Network
from tsnets.population.vectors import complete
from tsnets.trainers.algorithms.base import Algorithm
from tsnets.trainers.algorithms.nsga2 import NSGA2
from tsnets.trainers.registry import make_algorithm

Objective = str | Callable[[Tensor], Tensor]
"""`loss`, `size`, or a function from `[runs, population, parameters]` to `[runs, population]`."""


class Objectives:
    """The checked `objectives` of a search for `net`."""

    def __init__(self, net: nn.Module, objectives: Sequence[Objective]) -> None:
        given = [objectives] if isinstance(objectives, str) else list(objectives)
        if given[:1] != ["loss"] or not all(each == "size" or callable(each) for each in given[1:]):
            raise ValueError(f'objectives must be "loss", and then "size" or functions of vectors, not {objectives!r}')
        self._net = net.net if isinstance(net, ClosedLoop) else net
        if "size" in given and not callable(getattr(self._net, "size", None)):
            raise ValueError(f'the objective "size" needs a method size(vectors), which a {type(net).__name__} lacks')
        self.names = [each if isinstance(each, str) else getattr(each, "__name__", "objective") for each in given]
        self._further = [self._size if isinstance(each, str) else each for each in given[1:]]

    def beside(self, losses: Tensor, vectors: Tensor) -> Tensor:
        """Return all the objectives of `vectors` on a last axis, or just their `losses` if there are no others."""
        if not self._further:
            return losses
        columns = [losses, *(torch.as_tensor(measure(vectors)).to(losses) for measure in self._further)]
        for name, column in zip(self.names, columns, strict=True):
            if column.shape != losses.shape:
                raise ValueError(f"the objective {name} must return {list(losses.shape)}, not {list(column.shape)}")
        return torch.stack(columns, -1)

    def fitted_to(self, algorithm: Algorithm) -> Algorithm:
        """Return what to run: for several objectives, NSGA-II's selection with operators that can change structure."""
        if isinstance(algorithm, NSGA2):
            plain_vectors = algorithm.bounds is not None or isinstance(algorithm.spread, list)
            algorithm._breeder = None if plain_vectors else self._own_breeder(algorithm)
            return algorithm
        if not self._further:
            return algorithm
        if not _breeds(algorithm):
            raise ValueError(
                f"{type(algorithm).__name__} minimises one objective: for several, use NSGA2, or the network's own "
                "CTRNNGA, DTPNGA or GRASPES"
            )
        selection = NSGA2(algorithm.population)
        selection._breeder, selection.max_values = algorithm, algorithm.max_values
        return selection

    def _own_breeder(self, selection: NSGA2) -> Algorithm | None:
        settings = {"population": selection.population, "spread": selection.spread}
        if isinstance(self._net, MaskedMLP):
            return make_algorithm("graspes", self._net, choose_lags=True, **settings)
        breeder = make_algorithm("ga", self._net, **settings)
        return breeder if _breeds(breeder) else None

    def _size(self, vectors: Tensor) -> Tensor:
        whole = complete(self._net, vectors) if isinstance(self._net, Network) else vectors
        return self._net.size(whole)  # type: ignore[operator]


def _breeds(algorithm: Algorithm) -> bool:
    return type(algorithm)._offspring is not Algorithm._offspring
