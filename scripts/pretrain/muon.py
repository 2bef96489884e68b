"""Muon (Jordan and others, "Muon: an optimizer for hidden layers in neural networks") beside Adam, in one optimiser.

torch's own Muon takes no biases or output layers, and Lightning's automatic optimisation takes one optimiser.
"""

from collections.abc import Callable

import torch
from torch import Tensor

_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
_ITERATIONS = 5
_LEAST_SIDE = 32  # Narrower matrices are output layers, which Adam trains.


class Muon(torch.optim.AdamW):
    """AdamW, whose step for each wide matrix is replaced by its orthogonalised momentum, of about the same size."""

    def __init__(self, parameters: list[Tensor], lr: float, weight_decay: float) -> None:
        wide = [each for each in parameters if each.dim() == 2 and min(each.shape) >= _LEAST_SIDE]
        others = [each for each in parameters if all(each is not matrix for matrix in wide)]
        groups = [{"params": wide, "weight_decay": weight_decay}, {"params": others, "weight_decay": 0.0}]
        super().__init__(groups, lr, betas=(0.9, 0.98))

    @torch.no_grad()
    def step(self, closure: Callable[[], Tensor]) -> Tensor:
        with torch.enable_grad():
            loss = closure()
        group = self.param_groups[0]
        for matrix in group["params"]:
            state = self.state[matrix] or {"step": torch.zeros(()), "momentum": torch.zeros_like(matrix)}
            self.state[matrix] = state
            direction = _orthogonalised(matrix.grad.lerp(state["momentum"].lerp_(matrix.grad, 0.05), 0.95))
            matrix.mul_(1 - group["lr"] * group["weight_decay"])
            matrix.sub_(direction, alpha=group["lr"] * 0.2 * max(matrix.shape) ** 0.5)
            matrix.grad = None  # so that Adam passes it over
        super().step()
        return loss


def _orthogonalised(matrix: Tensor) -> Tensor:
    is_tall = matrix.shape[0] > matrix.shape[1]
    result = ((matrix.T if is_tall else matrix) / (matrix.norm() + 1e-12)).bfloat16()
    first, second, third = _NEWTON_SCHULZ
    for _ in range(_ITERATIONS):
        gram = result @ result.T
        result = torch.addmm(result, torch.addmm(gram, gram, gram, beta=second, alpha=third), result, beta=first)
    return result.T if is_tall else result
