"""One step of a state-space network: x ← x + A [x, u, 1] + B f(W [x, u, 1]). The output is the first state.

While the output is measured, its error corrects every state, as in Luenberger's observer. Once it is not, the network
runs free on its inputs.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

_FURTHEST = 10.0  # standard deviations of the output, within which the states are held


class Weights(NamedTuple):
    """Those of one network, or of several along a first axis."""

    inner: Tensor  # [states + inputs + 1, units]: W
    outer: Tensor  # [states + inputs + 1 + units, states]: A and B
    gain: Tensor  # [1, states]: the observer's
    shape: Tensor  # [3, units]: how much of a hinge, a square and a cube each unit is. It is not learnt.

    def vectors(self) -> Tensor:
        """`[networks, parameters]`, in the order of a `Cell`'s."""
        return torch.cat([part.flatten(1) for part in self], 1)

    def like(self, vectors: Tensor) -> "Weights":
        """Undo `vectors`, for networks of the same size as these."""
        parts = vectors.split([own[0].numel() for own in self], 1)
        return Weights(*(part.unflatten(1, own.shape[1:]) for part, own in zip(parts, self, strict=True)))


def step(weights: Weights, row: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
    """The output and the next state. A `row` holds the inputs, and last the measured output or NaN."""
    inputs, measured = row[..., :-1], row[..., -1:]
    given = torch.cat([state, inputs, torch.ones_like(measured)], -1)
    sums, (hinge, square, cube) = given @ weights.inner, weights.shape.split(1, -2)
    units = hinge * sums.relu() + sums * sums * (square + cube * sums)
    state = (state + torch.cat([given, units], -1) @ weights.outer).clamp(-_FURTHEST, _FURTHEST)
    output = state[..., :1]
    return output, state + weights.gain * (torch.where(measured.isnan(), output, measured) - output)


class Cell(nn.Module):
    """`step` with the weights of one network, for a `Recurrence`."""

    def __init__(self, weights: Weights) -> None:
        super().__init__()
        self.inner, self.outer, self.gain, self.shape = (nn.Parameter(part.detach().clone()) for part in weights)

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return step(Weights(self.inner, self.outer, self.gain, self.shape), x, state)
