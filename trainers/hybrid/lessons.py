"""A lesson: some iterations of L-BFGS on every weight of a few networks, through the kernel.

Neighbouring lags are nearly copies of one another, so the error is far steeper in some directions than in others. Each
lesson first samples the Gauss-Newton matrix, and then works in coordinates in which that sample is a sphere.
"""

import math

import torch
from torch import Tensor

from tsnets.population import Evaluator
from tsnets.trainers.algorithms.operators.randomness import Draws
from tsnets.trainers.engines.base import Batch
from tsnets.trainers.engines.gradient_rules import lbfgs
from tsnets.trainers.hybrid.skeletons import Placement

_ITERATIONS = 25
_SAMPLED_DIRECTIONS = 128
_DAMPING = 0.4  # the curvature assumed in the other directions, as a multiple of the error (Levenberg's λ)
_LEAST_ERROR = 1e-12  # as a share of the targets' mean square


def lesson(
    evaluate: Evaluator, placement: Placement, weights: Tensor, data: Batch, decay: float, random: Draws
) -> Tensor:
    """Return better `weights`. Each network has its own `data`.

    The squares of the weights, times `decay`, are added to the error as a share of what that was. So they decay as
    under a Gaussian prior: much under noise, and hardly at all where the rule is exact.
    """
    floor = _LEAST_ERROR * data[1].square().nanmean() + torch.finfo(weights.dtype).tiny
    error = evaluate(placement.vectors(weights).unsqueeze(1), *data).nan_to_num(math.inf) + floor
    sphere = _Sphere(_sampled_jacobian(evaluate, placement, weights, data, random) * error.rsqrt().unsqueeze(2))

    def objective(position: Tensor) -> tuple[Tensor, Tensor]:
        moved = weights + sphere.move(position)
        errors, slopes = _with_slopes(evaluate, placement.vectors(moved).unsqueeze(1), data)
        gradient = placement.slopes(slopes)[:, 0] / (2 * error) + decay * moved
        return ((errors / error)[:, 0] + decay * moved.square().sum(1)) / 2, sphere.pull_back(gradient)

    state, _ = lbfgs({"vectors": torch.zeros_like(weights)}, objective, 1.0, None, trials=_ITERATIONS)
    return weights + sphere.move(state["vectors"])


def _with_slopes(evaluate: Evaluator, vectors: Tensor, data: Batch) -> tuple[Tensor, Tensor]:
    with torch.enable_grad():
        vectors = vectors.detach().requires_grad_()
        errors = evaluate.differentiable(vectors, *data)
        return errors.detach(), torch.autograd.grad(errors.sum(), vectors)[0]


def _sampled_jacobian(evaluate: Evaluator, placement: Placement, weights: Tensor, data: Batch, random: Draws) -> Tensor:
    """Rows J `[networks, directions, links]` for which JᵀJ estimates the Gauss-Newton matrix of the mean error.

    Each is the gradient on one sequence whose errors have been replaced by random signs.
    """
    (networks, sequences), vectors = data[0].shape[:2], placement.vectors(weights).unsqueeze(1)
    count = min(_SAMPLED_DIRECTIONS, weights.shape[1])
    chosen = torch.arange(count, device=weights.device) * sequences // count
    x, unscored = data[0][:, chosen], data[1][:, chosen].isnan()
    outputs = evaluate.predict(vectors, data[0])[:, 0, chosen]
    size = outputs.abs().amax().nan_to_num(1, 1).clamp(min=1)  # so that rounding cannot swallow the signs
    target = (outputs + size * random.uniform(*outputs.shape[1:], low=-1).sign()).masked_fill(unscored, math.nan)
    copies = vectors.unsqueeze(1).expand(networks, count, 1, -1)
    _, slopes = _with_slopes(evaluate, copies, (x.unsqueeze(2), target.unsqueeze(2)))
    scored = (~unscored).sum((2, 3)).unsqueeze(2)
    return placement.slopes(slopes[:, :, 0]) * (scored / (2 * size) / scored.sum(1, keepdim=True).clamp(min=1).sqrt())


class _Sphere:
    """A matrix R with RRᵀ = (JᵀJ + λ)⁻¹, kept in low rank by Andrews' square-root form of Woodbury's identity."""

    def __init__(self, jacobian: Tensor) -> None:
        rows = jacobian.double() / math.sqrt(_DAMPING)
        identity = torch.eye(rows.shape[1], dtype=rows.dtype, device=rows.device)
        root = torch.linalg.cholesky_ex(rows @ rows.mT + identity).L
        self._outer, self._inner = (
            torch.linalg.solve_triangular(each, rows, upper=False).nan_to_num_(0, 0, 0).to(jacobian.dtype)
            for each in (root, root + identity)
        )

    def move(self, position: Tensor) -> Tensor:
        """R times each of `[networks, links]`."""
        return self._less_its_share(position, self._inner, self._outer)

    def pull_back(self, gradient: Tensor) -> Tensor:
        """Rᵀ times each."""
        return self._less_its_share(gradient, self._outer, self._inner)

    @staticmethod
    def _less_its_share(values: Tensor, first: Tensor, second: Tensor) -> Tensor:
        return (values - (values.unsqueeze(1) @ first.mT @ second)[:, 0]) / math.sqrt(_DAMPING)
