"""Cells as a user would write them, in torch."""

import torch
from torch import Tensor, nn


class Leaky(nn.Module):
    """Each unit moves towards its new activation at a rate of its own."""

    def __init__(self, inputs: int, units: int) -> None:
        super().__init__()
        self.rate = nn.Parameter(torch.zeros(units))
        self.drive, self.feedback = nn.Linear(inputs, units), nn.Linear(units, units, bias=False)
        self.head = nn.Linear(units, 1)

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        state = state + self.rate.sigmoid() * (torch.tanh(self.drive(x) + self.feedback(state)) - state)
        return self.head(state), state


class Elman(nn.Module):
    """The built-in network of that name, with the same order of parameters."""

    def __init__(self, inputs: int, units: int) -> None:
        super().__init__()
        self.drive, self.feedback = nn.Linear(inputs, units, bias=False), nn.Linear(units, units)
        self.head = nn.Linear(units, 1)

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        state = torch.tanh(self.drive(x) + self.feedback(state))
        return self.head(state), state


class Tanks(nn.Module):
    """A pump fills an upper tank, which drains into a lower one. Each holds from 0 to 10."""

    def __init__(self) -> None:
        super().__init__()
        self.log_rates = nn.Parameter(torch.full((4,), -2.0))

    def forward(self, x: Tensor, levels: Tensor) -> tuple[Tensor, Tensor]:
        rates, (upper, lower) = self.log_rates.exp(), levels.sqrt().unbind(1)
        flows = torch.stack([rates[3] * x[:, 0] - rates[0] * upper, rates[1] * upper - rates[2] * lower], 1)
        levels = (levels + flows).clamp(1e-3, 10)
        return levels[:, 1:], levels
