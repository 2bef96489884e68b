"""Activation functions of the layered networks, and the five squashing functions of the DTPN."""

from collections.abc import Callable

import torch
from torch import Tensor

ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "tanh": torch.tanh,
    "sigmoid": torch.sigmoid,
    "relu": torch.relu,
    "identity": lambda total: total,
}

SQUASHING = ("logistic", "tanh", "sign", "dead-zone", "rational")
"""Forsberg and Wahde's σ1 to σ5, in the order of the DTPN's function gene."""


def squash(total: Tensor, function: Tensor, constant: Tensor) -> Tensor:
    """Apply to each total the function that `function` indexes in `SQUASHING`, with its constant c."""
    scaled = constant * total
    result = torch.sigmoid(scaled)  # Eq. 4
    result = torch.where(function == 1, torch.tanh(scaled), result)  # Eq. 5
    result = torch.where(function == 2, total.clamp(0, 0) + torch.sign(total), result)  # Eq. 6; clamp keeps a NaN
    result = torch.where(function == 3, torch.tanh(total - total.clamp(-constant, constant)), result)  # Eq. 7
    return torch.where(function == 4, scaled / (1 + scaled * scaled), result)  # Eq. 17
