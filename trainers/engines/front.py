"""The result of a search for several objectives, as networks."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from torch import Tensor, nn

from tsnets.population import load_vector
from tsnets.trainers.algorithms.operators.pareto import non_dominated
from tsnets.trainers.algorithms.operators.selection import ranked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOUR = "#0072b2"
_LOG_SCALE_FROM = 20  # the ratio of the greatest loss to the least


@dataclass(frozen=True, repr=False)
class Front:
    """Networks of which none beats another in every objective, with the lowest loss last. It is a sequence of them.

    Attributes:
        networks: Copies of the searched network, each with its own weights.
        vectors: Their vectors, `[networks, parameters]`.
        losses: Their objectives, `[networks, objectives]`.
        objectives: The names of those.
    """

    networks: list[nn.Module]
    vectors: Tensor
    losses: Tensor
    objectives: list[str]

    @classmethod
    def among(cls, net: nn.Module, vectors: Tensor, losses: Tensor, objectives: list[str]) -> Self:
        """The front of some candidates.

        Args:
            net: The network that they are vectors of.
            vectors: `[candidates, parameters]`.
            losses: `[candidates, objectives]`.
            objectives: The names of those.
        """
        kept = non_dominated(ranked(losses)).flip(0)
        networks = [copy.deepcopy(net) for _ in kept]
        for network, vector in zip(networks, vectors[kept], strict=True):
            load_vector(network, vector)
        return cls(networks, vectors[kept], losses[kept], objectives)

    def plot(self) -> "Figure":
        """Draw the loss against each other objective, with each network's number. The figure is unknown to pyplot."""
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator

        loss, *others = self.losses.T.tolist()
        figure = Figure(figsize=(1.5 + 4.5 * len(others), 3.8), layout="constrained")
        panels = figure.subplots(1, len(others), sharey=True, squeeze=False)[0]
        for axes, name, values in zip(panels, self.objectives[1:], others, strict=True):
            axes.plot(values, loss, "o-" if len(others) == 1 else "o", color=_COLOUR, drawstyle="steps-post")
            for number, point in enumerate(zip(values, loss, strict=True)):
                axes.annotate(str(number), point, xytext=(2, 5), textcoords="offset points", fontsize=8)
            axes.xaxis.set_major_locator(MaxNLocator(integer=all(value.is_integer() for value in values)))
            axes.set_xlabel(name)
            axes.margins(0.08)
            axes.grid(alpha=0.3)
        spans_decades = loss and 0 < _LOG_SCALE_FROM * min(loss) < max(loss)
        panels[0].set(ylabel=self.objectives[0], yscale="log" if spans_decades else "linear")
        figure.suptitle("The front, with the number of each network", fontsize=11)
        return figure

    def __len__(self) -> int:
        return len(self.networks)

    def __getitem__(self, number: int) -> nn.Module:
        return self.networks[number]

    def __iter__(self) -> Iterator[nn.Module]:
        return iter(self.networks)

    def __repr__(self) -> str:
        header = "network" + "".join(f"{name:>12}" for name in self.objectives)
        rows = [f"{n:7}" + "".join(f"{value:12.4g}" for value in row) for n, row in enumerate(self.losses.tolist())]
        return "\n".join([header, *rows])
