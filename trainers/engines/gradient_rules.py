"""Gradient updates for `[runs, parameters]`, in which no run affects another.

A rule maps a state to the next and changes nothing in place, so that a checkpoint taken at any instant is whole.
torch's optimisers update in place, and its L-BFGS would tie all runs to one line search.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import torch
from torch import Tensor

State = dict[str, Tensor]
"""`vectors`, and whatever the rule reruns."""

Objective = Callable[[Tensor], tuple[Tensor, Tensor]]
"""Maps vectors to their losses `[runs]` and gradients."""

HISTORY = 20  # the pairs that L-BFGS reruns


def _in_single_precision(rule: Callable[..., tuple[State, Tensor]]) -> Callable[..., tuple[State, Tensor]]:
    """Let only the vectors be in half precision, in which squared gradients underflow and nothing can be solved."""

    @wraps(rule)
    def widened(state: State, objective: Objective, *args: Any, **kwargs: Any) -> tuple[State, Tensor]:
        dtype = state["vectors"].dtype
        if dtype.itemsize >= 4:
            return rule(state, objective, *args, **kwargs)

        def wide_objective(vectors: Tensor) -> tuple[Tensor, Tensor]:
            losses, gradient = objective(vectors.to(dtype))
            return losses.float(), gradient.float()

        wide = {name: value.float() if value.is_floating_point() else value for name, value in state.items()}
        state, losses = rule(wide, wide_objective, *args, **kwargs)
        return state | {"vectors": state["vectors"].to(dtype)}, losses.to(dtype)

    return widened


def sgd(state: State, objective: Objective, lr: float, decay: Tensor | None) -> tuple[State, Tensor]:
    """One step of steepest descent. `decay` is the weight decay of each parameter."""
    losses, gradient = objective(state["vectors"])
    return {"vectors": _decayed(state["vectors"], lr, decay).add(gradient, alpha=-lr)}, losses


@_in_single_precision
def adam(state: State, objective: Objective, lr: float, decay: Tensor | None) -> tuple[State, Tensor]:
    """One step of Kingma and Ba's Adam, with the decoupled weight decay of Loshchilov and Hutter."""
    losses, gradient = objective(state["vectors"])
    if "count" not in state:
        state = state | {"count": torch.zeros((), dtype=torch.int64), "mean": 0 * gradient, "square": 0 * gradient}
    count = int(state["count"]) + 1
    mean = state["mean"].lerp(gradient, 0.1)
    square = (0.999 * state["square"]).addcmul_(gradient, gradient, value=0.001)
    root = (1 - 0.999**count) ** 0.5
    vectors = _decayed(state["vectors"], lr, decay)
    vectors = vectors.addcdiv(mean, square.sqrt().add_(1e-8 * root), value=-lr * root / (1 - 0.9**count))
    return {"vectors": vectors, "count": torch.tensor(count, device="cpu"), "mean": mean, "square": square}, losses


@_in_single_precision
def lbfgs(state: State, objective: Objective, lr: float, decay: Tensor | None, *, trials: int) -> tuple[State, Tensor]:
    """`trials` trial steps of L-BFGS. A run whose trial fails Armijo's test stays, and tries a shorter one next."""

    def penalised(vectors: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        losses, gradient = objective(vectors)
        if decay is None:
            return losses[:, None], losses[:, None], gradient
        return losses[:, None], losses[:, None] + _dot(decay * vectors, vectors) / 2, gradient + decay * vectors

    vectors = state["vectors"]
    losses, value, gradient = penalised(vectors)
    if "moves" not in state:
        empty = vectors.new_zeros(len(vectors), HISTORY, vectors.shape[1])
        scale = gradient.norm(dim=1, keepdim=True).clamp(min=1).reciprocal()
        state = {"moves": empty, "changes": empty, "scale": scale, "length": torch.ones_like(scale)}
    moves, changes, scale, length = (state[name] for name in ("moves", "changes", "scale", "length"))
    for _ in range(trials):
        move = -lr * length * _newton_direction(gradient, moves, changes, scale)
        new_losses, new_value, new_gradient = penalised(vectors + move)
        accepted = new_value <= value + 1e-4 * _dot(gradient, move).clamp(max=0)
        change = new_gradient - gradient
        curvature, size = _dot(move, change), _dot(change, change)
        learnt = accepted & (curvature > 1e-6 * (size * _dot(move, move)).sqrt()) & (size > 1e-30)
        moves = torch.cat([moves[:, 1:], torch.where(learnt, move, 0)[:, None]], 1)
        changes = torch.cat([changes[:, 1:], torch.where(learnt, change, 0)[:, None]], 1)
        scale = torch.where(learnt, curvature / size, scale)
        length = torch.where(learnt, 1, length * torch.where(accepted, 2, 0.25)).clamp(1e-10, 1e4)
        vectors, gradient = (
            torch.where(accepted, vectors + move, vectors),
            torch.where(accepted, new_gradient, gradient),
        )
        losses, value = torch.where(accepted, new_losses, losses), torch.where(accepted, new_value, value)
    return {"vectors": vectors, "moves": moves, "changes": changes, "scale": scale, "length": length}, losses[:, 0]


def _newton_direction(gradient: Tensor, moves: Tensor, changes: Tensor, scale: Tensor) -> Tensor:
    """The two-loop recursion, each loop written as one triangular solve. A pair of zeros has no effect."""
    products = moves @ changes.mT
    curvatures = products.diagonal(dim1=1, dim2=2)
    upper = products.triu() + torch.diag_embed((curvatures == 0).to(products.dtype))
    first = torch.linalg.solve_triangular(upper, moves @ gradient[..., None], upper=True)
    guess = scale[..., None] * (gradient[..., None] - changes.mT @ first)
    second = torch.linalg.solve_triangular(upper.mT, curvatures[..., None] * first - changes @ guess, upper=False)
    return (guess + moves.mT @ second)[..., 0]


def _decayed(vectors: Tensor, lr: float, decay: Tensor | None) -> Tensor:
    return vectors if decay is None else vectors * (1 - lr * decay)


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(1, keepdim=True)
