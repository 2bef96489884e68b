"""The description of an ensemble of networks."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Generic, Protocol, TypeVar

from torch import nn

from tsnets.forecast.members.networks.architectures import Architecture, NetworkShape
from tsnets.forecast.settings import describe

MAX_WEIGHTS = 50_000_000


class RowFormat(Protocol):
    """What training has to know of a network's inputs and outputs. `str` describes them."""

    @property
    def inputs(self) -> int: ...

    @property
    def outputs(self) -> int: ...

    @property
    def recurrent(self) -> bool: ...

    @property
    def rows(self) -> int: ...


_Format = TypeVar("_Format", bound=RowFormat)


@dataclass(frozen=True)
class Stage:
    """One spell of training: `steps` updates or generations that lower `loss`."""

    steps: int
    loss: Any


@dataclass(frozen=True)
class Adam(Stage):
    """Mini-batches of `batch` examples, at a rate that rises to `rate` and falls again."""

    rate: float = 0.01
    decay: float = 0.0
    batch: int = 64

    def __str__(self) -> str:
        return f"adam on {describe(self.loss)}"


@dataclass(frozen=True)
class Evolve(Stage):
    """`algorithm` is a name or an object."""

    algorithm: Any

    def __str__(self) -> str:
        return f"{describe(self.algorithm)} on {describe(self.loss)}"


@dataclass(frozen=True)
class Recipe(Generic[_Format]):
    """How to make one ensemble.

    Attributes:
        networks: How many are averaged.
        local: Whether each series has an ensemble of its own.
        early_stopping: Whether each network keeps a part of the examples aside, and stops where it does best on them.
        mirrored: Whether some examples are turned upside down, so that the trend of the times is trusted less.
        origins: The most points of the panel to learn from.
        stride: The fewest steps between two of those, where each brings a sequence of examples.
        recency: The latest examples of a series count for e to this power times the earliest.
        starts_silent: Whether the last layer starts at zero.
    """

    architecture: Architecture
    features: _Format
    stages: tuple[Stage, ...]
    hidden: tuple[int, ...] = ()
    activation: str = "tanh"
    networks: int = 1
    local: bool = False
    early_stopping: bool = False
    mirrored: bool = False
    origins: int = 2000
    stride: int = 1
    recency: float = 0.0
    starts_silent: bool = False

    def __str__(self) -> str:
        sizes = "-".join(map(str, self.widths)) + " " if self.architecture.module is None else ""
        scope = " for each series" if self.local else ""
        if not self.stages:
            return f"linear{scope} in {self.features}"
        return f"{self.networks} {sizes}networks{scope}, on {self.features}, by {', then '.join(map(str, self.stages))}"

    def build(self, seed: int) -> nn.Module:
        """A new network, for the first stage."""
        shape = NetworkShape(self.features.inputs, self.hidden, self.features.outputs, self.activation)
        return self.architecture.build(shape, seed)

    def check_size(self, series: int) -> None:
        """Refuse, before anything is built, networks that would exhaust the machine."""
        if self.architecture.module is None:
            feedback = self.features.recurrent
            size = sum((before + 1 + after * feedback) * after for before, after in pairwise(self.widths))
        else:
            size = sum(parameter.numel() for parameter in self.architecture.module.parameters())
        networks = self.networks * (series if self.local else 1)
        if self.networks * size > MAX_WEIGHTS or networks * size > 10 * MAX_WEIGHTS:
            raise ValueError(
                f"{networks:,} networks of about {size:,} weights exceed the limit of {MAX_WEIGHTS:,} weights in an "
                "ensemble and ten times that in all: use fewer members, lags or hidden units, or global pooling"
            )

    @property
    def widths(self) -> tuple[int, ...]:
        return (self.features.inputs, *self.hidden, self.features.outputs)
