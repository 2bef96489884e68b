"""The networks that a model's name stands for, and what training has to know about each."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from tsnets.forecast.members.networks.modules import unwrapped
from tsnets.networks import CTRNN, DTPN, MLP, Elman, MaskedMLP, RecurrentMLP

_LARGEST_SEEDED_WEIGHT = 4.0  # A CTRNN's genes are bounded, and are scaled to hold a perceptron's weights up to this.


class NetworkShape(NamedTuple):
    inputs: int
    hidden: tuple[int, ...]
    outputs: int
    activation: str


@dataclass(frozen=True)
class Architecture:
    """A kind of network.

    Attributes:
        name: What `summary()` calls it.
        build: Makes a network from a shape and a seed.
        recurrent: Whether it is trained on sequences.
        bounded: Whether its outputs lie between -1 and 1.
        evolves_wiring: Whether it has a GA of its own, which is then the default trainer.
        costly: Whether that GA has large populations of long chromosomes, so that fewer searches can be afforded.
        lags, units: The most lags that it gets by default; and its hidden units, if it has a number of its own.
        convert: Turns the network and its vectors after the first stage of training into those for the next.
        module: The user's own module, if that is what it is.
    """

    name: str
    build: Callable[[NetworkShape, int], nn.Module]
    recurrent: bool = True
    bounded: bool = False
    evolves_wiring: bool = False
    costly: bool = False
    lags: int = 6
    units: int | None = None
    convert: Callable[[Any, Tensor], tuple[nn.Module, Tensor]] | None = None
    module: nn.Module | None = None

    @classmethod
    def of_module(cls, module: nn.Module) -> "Architecture":
        graph = isinstance(module, CTRNN | DTPN)
        return cls(
            type(unwrapped(module)).__name__,
            partial(_copied, module),
            recurrent=getattr(module, "recurrent", True),
            bounded=graph or getattr(module, "output_activation", None) == "tanh",
            evolves_wiring=graph,
            module=module,
        )


def as_ctrnns(mlp: MLP, vectors: Tensor) -> tuple[CTRNN, Tensor]:
    """Turn trained perceptrons into chromosomes of one CTRNN with the same outputs."""
    mlp = copy.deepcopy(mlp).cpu()
    mlp.load_vector(torch.full_like(vectors[0], _LARGEST_SEEDED_WEIGHT))
    shared, chromosomes = CTRNN.from_mlp(mlp), []
    for vector in vectors:
        mlp.load_vector(vector)
        own = CTRNN.from_mlp(mlp)
        chromosomes.append(own.vector().detach().clone())
        genes = own.split(chromosomes[-1])
        genes.weight.mul_(own.weight_scale / shared.weight_scale)
        genes.bias.mul_(own.bias_scale / shared.bias_scale)
    return shared, torch.stack(chromosomes)


def _copied(module: nn.Module, shape: NetworkShape, seed: int) -> nn.Module:
    return copy.deepcopy(module)


def _layered(kind: Any, shape: NetworkShape, seed: int, **settings: Any) -> nn.Module:
    return kind(shape.inputs, shape.hidden, shape.outputs, activation=shape.activation, seed=seed, **settings)


def _graph(kind: Any, shape: NetworkShape, seed: int) -> nn.Module:
    return kind(shape.inputs, shape.outputs + shape.hidden[0], shape.outputs, seed=seed)


def _masked(shape: NetworkShape, seed: int) -> nn.Module:
    return MaskedMLP(shape.inputs, shape.hidden[0], shape.outputs, seed=seed)


ARCHITECTURES = {
    "mlp": Architecture("mlp", partial(_layered, MLP), recurrent=False),
    "rmlp": Architecture("rmlp", partial(_layered, RecurrentMLP)),
    "elman": Architecture("elman", partial(_layered, Elman)),
    "ctrnn": Architecture("ctrnn", partial(_graph, CTRNN), bounded=True, evolves_wiring=True, costly=True),
    "dtpn": Architecture("dtpn", partial(_graph, DTPN), bounded=True, evolves_wiring=True, costly=True),
}
"""By the name of the model."""

_MASKED_MLP = Architecture("mlp", _masked, recurrent=False, lags=10, units=10)
_SEEDED_CTRNN = Architecture(
    "ctrnn", partial(_layered, MLP, output_activation="tanh"), bounded=True, costly=True, convert=as_ctrnns
)
_PAIRS = {
    ("auto", "graspes"): _MASKED_MLP,
    ("mlp", "graspes"): _MASKED_MLP,
    ("auto", "backprop+ga"): _SEEDED_CTRNN,
    ("ctrnn", "backprop+ga"): _SEEDED_CTRNN,
}
"""The models that take another form under a certain trainer."""


def architecture_for(model: str | nn.Module, trainer: Any) -> Architecture:
    """The network that a forecaster's `model` and `trainer` ask for."""
    if isinstance(model, nn.Module):
        return Architecture.of_module(model)
    return _PAIRS.get((model, trainer)) or ARCHITECTURES["mlp" if model == "auto" else model]
