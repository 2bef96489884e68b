"""Cells and modules as users write them, and the plain loop that their kernels must match."""

import copy

import torch
from torch import nn

from tests.population.cases import normal
from tsnets.population import load_vector, to_vector


class Leaky(nn.Module):
    step_size = 1.0

    def __init__(self, inputs, units):
        super().__init__()
        self.rate = nn.Parameter(torch.linspace(-1, 1, units))
        self.mix, self.head = nn.Linear(inputs + units, units), nn.Linear(units, 1)

    def forward(self, x, state):
        state = state + self.step_size * self.rate.sigmoid() * (self.mix(torch.cat([x, state], 1)).tanh() - state)
        return self.head(state), state


class Headed(nn.Module):
    def __init__(self, layer):
        super().__init__()
        self.layer, self.head = layer, nn.Linear(layer.proj_size or layer.hidden_size, 1)

    def forward(self, x, state=None):
        y, state = self.layer(x, state)
        return self.head(y), state


class Custom(nn.Module):
    """A module made of the given parts and the given `forward`."""

    def __init__(self, forward, **parts):
        super().__init__()
        self.function = forward
        for name, part in parts.items():
            setattr(self, name, part)

    def forward(self, *arguments):
        return self.function(self, *arguments)


def around(net, *shape):
    center = to_vector(net)
    return center + 0.2 * normal(*shape, len(center), dtype=center.dtype)


def loaded(net, vector):
    own = copy.deepcopy(net).eval()
    load_vector(own, vector)
    return own


def plain_loop(net, vectors, x):
    results = [loaded(net, vector)(x.clone()) for vector in vectors]
    return torch.stack([(y[0] if isinstance(y, tuple) else y).detach() for y in results])
