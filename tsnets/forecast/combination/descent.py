"""Minimising many small problems at once."""

from collections.abc import Callable

import torch
from torch import Tensor

_FIRST_STEP, _LARGEST_STEP, _GROWTH, _SHRINKAGE = 0.2, 1.0, 1.3, 0.5


def minimise(loss: Callable[[Tensor], Tensor], start: Tensor, steps: int) -> Tensor:
    """Follow the signs of the gradient, with a step for each number that grows until its sign changes.

    This is Riedmiller and Braun's Rprop. It needs no rate, so problems of unlike size can share one sum.
    """
    point, size, earlier = start.clone(), torch.full_like(start, _FIRST_STEP), torch.zeros_like(start)
    for _ in range(steps):
        with torch.enable_grad():
            (gradient,) = torch.autograd.grad(loss(point.requires_grad_()), point)
        sign = gradient.sign() * (gradient.abs() > 1e-6)
        size = torch.where(sign * earlier > 0, size * _GROWTH, torch.where(sign * earlier < 0, size * _SHRINKAGE, size))
        earlier = sign * (sign * earlier >= 0)
        point = point.detach() - earlier * size.clamp_(max=_LARGEST_STEP)
    return point
