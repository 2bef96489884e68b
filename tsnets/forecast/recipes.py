"""The description of an ensemble of networks, and the networks that the names stand for."""

import copy
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import torch
from torch import nn

from tsnets.forecast.views import View
from tsnets.networks import CTRNN, DTPN, MLP, Elman, MaskedMLP, RecurrentMLP

MAX_WEIGHTS = 50_000_000
GRADIENTS = ("adam", "lbfgs")
_LAYERED: dict[str, Any] = {"mlp": MLP, "rmlp": RecurrentMLP, "elman": Elman}
_GRAPHS = {"ctrnn": CTRNN, "dtpn": DTPN}


@dataclass(frozen=True)
class Stage:
    """One spell of training. `method` is `least-squares`, `adam`, `lbfgs`, or an algorithm's name or object."""

    method: Any
    steps: int
    loss: Any
    rate: float = 0.01
    decay: float = 0.0
    batch: int = 64


@dataclass(frozen=True)
class Recipe:
    """How to make one ensemble.

    Attributes:
        model: A name, or the user's module.
        members: The networks that are averaged.
        local: Whether each series has an ensemble of its own.
        checked: Whether each network keeps a part of the examples aside, and stops where it does best on them.
        mirrored: Whether some examples are turned upside down, so that the trend of the times is trusted less.
        examples: The most windows to learn from, for each ensemble.
    """

    model: Any
    view: View
    stages: tuple[Stage, ...]
    hidden: tuple[int, ...] = ()
    activation: str = "tanh"
    members: int = 1
    local: bool = False
    checked: bool = False
    mirrored: bool = False
    examples: int = 2000

    @property
    def bounded(self) -> bool:
        """Whether the outputs lie between -1 and 1."""
        if isinstance(self.model, str):
            return self.model in (*_GRAPHS, "seeded ctrnn")
        return isinstance(self.model, CTRNN | DTPN) or getattr(self.model, "output_activation", None) == "tanh"

    def check_size(self, series: int) -> None:
        """Refuse, before anything is built, networks that would exhaust the machine."""
        if isinstance(self.model, str):
            widths = (self.view.inputs, *self.hidden, self.view.reach)
            size = sum((before + 1 + after * self.view.recurrent) * after for before, after in pairwise(widths))
        else:
            size = sum(parameter.numel() for parameter in self.model.parameters())
        networks = self.members * (series if self.local else 1)
        if self.members * size > MAX_WEIGHTS or networks * size > 10 * MAX_WEIGHTS:
            raise ValueError(
                f"{networks:,} networks of about {size:,} weights exceed the limit of {MAX_WEIGHTS:,} weights in an "
                "ensemble and ten times that in all: use fewer members, lags or hidden units, or global pooling"
            )

    def build(self, seed: int) -> nn.Module:
        """A new network. That of a `seeded ctrnn` is the perceptron from which it will be made."""
        inputs, outputs = self.view.inputs, self.view.reach
        if not isinstance(self.model, str):
            return copy.deepcopy(self.model)
        if self.model in _GRAPHS:
            return _GRAPHS[self.model](inputs, outputs + self.hidden[0], outputs, seed=seed)
        if self.model == "masked mlp":
            return MaskedMLP(inputs, self.hidden[0], outputs, seed=seed)
        if self.model == "seeded ctrnn":
            return MLP(inputs, self.hidden, outputs, output_activation="tanh", seed=seed)
        return _LAYERED[self.model](inputs, self.hidden, outputs, activation=self.activation, seed=seed)


def module_inputs(module: nn.Module) -> int | None:
    """How many inputs the user's module takes, if it or its first layer says."""
    for part in module.modules():
        for name in ("inputs", "in_features", "input_size"):
            if isinstance(getattr(part, name, None), int):
                return int(getattr(part, name))
    return None


def module_outputs(module: nn.Module, inputs: int) -> int:
    """Find how many outputs the user's module gives, by running a copy."""
    parameter = next(module.parameters(), None)
    if parameter is None:
        raise ValueError(f"the model, a {type(module).__name__}, has no parameters to train")
    x = parameter.new_zeros(2, 3, inputs)
    expected = f"the model must map [batch, time, {inputs}] to [batch, time, outputs]"
    try:
        with torch.no_grad():
            result = copy.deepcopy(module).eval()(x)
    except (RuntimeError, ValueError) as error:
        raise ValueError(f"{expected}, but it failed: {error}") from error
    y = result[0] if isinstance(result, tuple | list) else result
    if y.dim() != 3 or y.shape[:2] != x.shape[:2]:
        raise ValueError(f"{expected}, but it turned {list(x.shape)} into {list(y.shape)}")
    return int(y.shape[2])
