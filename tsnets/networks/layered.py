"""The maths shared by the networks that are stacks of layers."""

from abc import abstractmethod
from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from tsnets._checks import one_of, positive, whole
from tsnets.networks.activations import ACTIVATIONS
from tsnets.networks.network import Network, affine, check_state, first_state, uniform
from tsnets.networks.sizes import weights_in_use


class LayerShape(NamedTuple):
    """One layer's size and behaviour. Its part of the vector is the weights, any feedback weights, then the biases."""

    sources: int
    units: int
    recurrent: bool
    activation: str
    gain: float

    @property
    def lengths(self) -> tuple[int, int, int]:
        return self.units * self.sources, self.units * self.units * self.recurrent, self.units


class LayerWeights(NamedTuple):
    weight: Tensor  # [..., units, sources]
    feedback: Tensor | None  # [..., units, units]
    bias: Tensor  # [..., units]


class Layer(nn.Module):
    """Holds one layer's parameters under their own names."""

    def __init__(self, shape: LayerShape) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(shape.units, shape.sources))
        self.feedback = nn.Parameter(torch.empty(shape.units, shape.units)) if shape.recurrent else None
        self.bias = nn.Parameter(torch.empty(shape.units))


class Layered(Network):
    """Fully connected layers, some of which feed back to themselves.

    Args:
        inputs: Values in each time step of `x`.
        hidden: Units in each hidden layer.
        outputs: Values in each time step of the result.
        activation: `tanh`, `sigmoid`, `relu` or `identity`, for the hidden layers.
        output_activation: The same choice for the output layer.
        gain: The β of tanh(βs); it multiplies the total of every unit that is not `identity`.
        seed: Fixes the initial weights. With `None` they come from torch's global generator.

    The state is `[batch, units]`: the last activations of the layers that feed back, side by side.
    """

    def __init__(
        self,
        inputs: int,
        hidden: Sequence[int] | int = (5,),
        outputs: int = 1,
        *,
        activation: str = "tanh",
        output_activation: str = "identity",
        gain: float = 1.0,
        seed: int | None = None,
    ) -> None:
        super().__init__(inputs, outputs)
        sizes: Any = [hidden] if isinstance(hidden, Integral) else hidden
        self.hidden = [whole("each hidden size", units) for units in sizes]
        self.activation = one_of("activation", activation, ACTIVATIONS)
        self.output_activation = one_of("output_activation", output_activation, ACTIVATIONS)
        self.gain = positive("gain", gain)
        if not self.hidden and self.feeds_back(0):
            raise ValueError(f"{type(self).__name__} needs at least one hidden layer")
        widths = [self.inputs, *self.hidden]
        self.shapes = [
            self._shape(widths[i], units, self.feeds_back(i), activation) for i, units in enumerate(self.hidden)
        ]
        self.shapes.append(self._shape(widths[-1], self.outputs, False, output_activation))
        self.layers = nn.ModuleList(Layer(shape) for shape in self.shapes)
        self._add_structure()
        self._initialise(seed)

    @abstractmethod
    def feeds_back(self, layer: int) -> bool:
        """Whether a hidden layer receives its own previous activations.

        Args:
            layer: The hidden layer, counted from 0.
        """

    @property
    def recurrent(self) -> bool:
        return any(shape.recurrent for shape in self.shapes)

    @property
    def units(self) -> int:
        return sum(self.hidden) + self.outputs

    def settings(self) -> dict[str, Any]:
        names = ("inputs", "hidden", "outputs", "activation", "output_activation", "gain")
        return {name: getattr(self, name) for name in names}

    def sample(self, count: int, generator: torch.Generator | None = None) -> Tensor:
        pieces = []
        for shape in self.shapes:
            fan_in = shape.sources + shape.units * shape.recurrent
            pieces.append(uniform((count, sum(shape.lengths)), fan_in**-0.5, generator))
        return torch.cat(pieces, -1)

    def decode(self, vectors: Tensor) -> list[LayerWeights]:
        pieces = vectors.split([length for shape in self.shapes for length in shape.lengths], -1)
        return [
            LayerWeights(
                weight.unflatten(-1, (shape.units, shape.sources)),
                feedback.unflatten(-1, (shape.units, shape.units)) if shape.recurrent else None,
                bias,
            )
            for shape, weight, feedback, bias in zip(self.shapes, pieces[::3], pieces[1::3], pieces[2::3], strict=True)
        ]

    def size(self, vectors: Tensor) -> Tensor:
        """Count the weights and biases in use, `[...]`: those that are not zero and can affect an output.

        Args:
            vectors: `[..., parameters]`, one vector for each network.
        """
        count = torch.zeros(vectors.shape[:-1], dtype=torch.int64, device=vectors.device)
        heard = torch.ones(self.outputs, dtype=torch.bool, device=vectors.device)
        for layer in reversed(self.decode(vectors)):
            in_use, heard = weights_in_use(layer.weight, layer.feedback, layer.bias, heard)
            count = count + in_use
        return count

    def _features(self, vectors: Tensor, x: Tensor) -> Tensor:
        """What the output layer reads at each step, `[..., batch, time, units]`."""
        return self.unroll(self.decode(vectors)[:-1], x, None)[0]

    def unroll(self, weights: list[LayerWeights], x: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
        remembered = [shape.units * shape.recurrent for shape in self.shapes]
        if state is not None:
            check_state(state, x.shape[-3], sum(remembered))
        before = [None] * len(weights) if state is None else state.split(remembered, -1)
        after = []
        for shape, layer, previous in zip(self.shapes, weights, before, strict=False):
            drive = affine(x, layer.weight, layer.bias)
            if layer.feedback is None:
                x = _activate(shape, drive)
            else:
                x = _recur(shape, drive, layer.feedback, first_state(previous, drive))
                after.append(x[..., -1, :])
        return x, torch.cat(after, -1) if after else x.new_zeros(*x.shape[:-2], 0)

    def _shape(self, sources: int, units: int, recurrent: bool, activation: str) -> LayerShape:
        return LayerShape(sources, units, recurrent, activation, 1.0 if activation == "identity" else self.gain)

    def _add_structure(self) -> None:
        """Register any parameters that follow the weights in the vector."""


def _activate(shape: LayerShape, total: Tensor) -> Tensor:
    return ACTIVATIONS[shape.activation](total if shape.gain == 1 else shape.gain * total)


def _recur(shape: LayerShape, drive: Tensor, feedback: Tensor, state: Tensor) -> Tensor:
    """Step one layer through time, with all leading dimensions merged so that a step is a single product."""
    batch, time, units = drive.shape[-3:]
    feedback = feedback.mT.expand(*drive.shape[:-3], units, units).reshape(-1, units, units)
    state = state.reshape(-1, batch, units)
    history = []
    for step in drive.reshape(-1, batch, time, units).unbind(-2):
        state = _activate(shape, torch.baddbmm(step, state, feedback))
        history.append(state)
    return torch.stack(history, -2).reshape(drive.shape)
