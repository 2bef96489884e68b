"""CMA-ES with negative weights, after Hansen, "The CMA Evolution Strategy: A Tutorial" (2016).

Equation numbers are those of its summary, Appendix A.

The full form samples through a Cholesky factor in place of the tutorial's eigendecomposition, which would cost more and
make the host wait for a GPU. The separable form is Ros and Hansen's: a diagonal covariance that learns faster.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import torch
from torch import Tensor

from tsnets.trainers.algorithms.base import Algorithm, Tensors
from tsnets.trainers.algorithms.operators.randomness import Draws
from tsnets.trainers.algorithms.operators.selection import fittest, pick
from tsnets.trainers.algorithms.space import Bounds, PerParameter

_STEP_LIMITS = 1e-12, 1e6
"""σ stays between these multiples of `spread`, so that it survives any number of generations on a plateau."""


class _Rates(NamedTuple):
    weights: tuple[float, ...]  # By rank: positive and summing to 1 for the better half, negative for the rest.
    mass: float  # μ_eff
    step_path: float  # c_σ
    damping: float  # d_σ
    path: float  # c_c
    rank_one: float  # c_1
    rank_mu: float  # c_μ
    expected_norm: float  # E‖N(0, I)‖


class CMAES(Algorithm):
    """Samples from a Gaussian whose mean, step and covariance follow the better samples.

    Args:
        population: Samples λ in each run.
        separable: Learn only the variances. Memory and time then grow with the parameters and not with their square.
        spread: Half the width of the first population, whose best is the first mean; also the first step σ. One
            number, or one for each parameter.
        bounds: The lowest and highest values, `(low, high)`: each a number, one for each parameter, or `None`.
    """

    _takes_float64 = True

    def __init__(
        self, population: int = 32, *, separable: bool = False, spread: PerParameter = 0.2, bounds: Bounds | None = None
    ) -> None:
        super().__init__(population, spread=spread, least=4, bounds=bounds)
        self.separable = bool(separable)

    def _begin(self, vectors: Tensor, losses: Tensor, random: Draws) -> Tensors:
        # Half precision has no Cholesky factor, and would round the learning rates away. Only the samples take it.
        mean = pick(vectors, losses.argmin(dim=1)).to(torch.promote_types(vectors.dtype, torch.float32))
        identity = torch.ones_like(mean) if self.separable else torch.ones_like(mean).diag_embed()
        weights = mean.new_tensor(_rates(mean.shape[1], self.population, self.separable).weights)
        return {
            "weights": weights.expand_as(losses),
            "mean": mean,
            "step": torch.full_like(mean[:, :1], self._space.step),
            "step_path": torch.zeros_like(mean),
            "step_path_variance": torch.zeros_like(mean[:, :1]),
            "path": torch.zeros_like(mean),
            "covariance": identity,
            "root": identity,
        }

    def _propose(self, state: Tensors, random: Draws) -> Tensors:
        z = random.normal(self.population, state["mean"].shape[1]).to(state["mean"].dtype)
        y = z * state["root"].unsqueeze(1) if self.separable else z @ state["root"].mT
        vectors = state["mean"].unsqueeze(1).addcmul(state["step"].unsqueeze(1), self._space.scaled(y))  # eqs. 38-40
        return {"vectors": vectors.to(state["best"].dtype), "z": z, "y": y}

    def _confine(self, proposal: Tensors) -> Tensors:
        """The Gaussian roams freely, and sees the box mirrored in its walls. Clipping would show it a plateau."""
        return proposal | {"vectors": self._space.reflected(proposal["vectors"])}

    def _update(self, state: Tensors, proposal: Tensors, losses: Tensor) -> Tensors:
        size = state["mean"].shape[1]
        rates = _rates(size, self.population, self.separable)
        order, parents = fittest(losses, self.population), self.population // 2
        z, y, weights = pick(proposal["z"], order), pick(proposal["y"], order), state["weights"].unsqueeze(2)
        z_mean, y_mean = ((weights[:, :parents] * steps[:, :parents]).sum(1) for steps in (z, y))  # eq. 41
        mean = state["mean"].addcmul(state["step"], self._space.scaled(y_mean))  # eq. 42

        # Step-size control: lengthen the step if successive moves go the same way.
        gain = rates.step_path * (2 - rates.step_path)
        step_path = state["step_path"] * (1 - rates.step_path) + z_mean * math.sqrt(gain * rates.mass)  # eq. 43
        variance = state["step_path_variance"] * (1 - gain) + gain  # That of the path's components, which start at 0.
        length = step_path.square().sum(1, keepdim=True).sqrt() / rates.expected_norm
        step = state["step"] * ((length - 1) * (rates.step_path / rates.damping)).clamp(max=1).exp()  # eq. 44

        # The covariance's path stands still while the step is growing fast (h_σ).
        steady = (length < (1.4 + 2 / (size + 1)) * variance.sqrt()).to(y.dtype)
        gain = rates.path * (2 - rates.path)
        path = state["path"] * (1 - rates.path) + steady * y_mean * math.sqrt(gain * rates.mass)  # eq. 45
        weights = torch.where(weights < 0, weights * size / z.square().sum(2, keepdim=True), weights)  # eq. 46

        # Eq. 47: the share of the covariance that is kept, and the directions that are added to it.
        kept = 1 + rates.rank_one * ((1 - steady) * gain - 1) - rates.rank_mu * sum(rates.weights)
        directions = torch.cat([path.unsqueeze(1), y], dim=1)
        shares = torch.cat([torch.full_like(weights[:, :1], rates.rank_one), rates.rank_mu * weights], dim=1)
        return self._learn(state, kept, directions, shares) | {
            "weights": state["weights"],
            "mean": mean,
            "step": step.clamp(*(self._space.step * limit for limit in _STEP_LIMITS)),
            "step_path": step_path,
            "step_path_variance": variance,
            "path": path,
        }

    def _learn(self, state: Tensors, kept: Tensor, directions: Tensor, shares: Tensor) -> Tensors:
        """Return C ← kept C + Σ share · direction directionᵀ (the rank-one and rank-μ updates), and its root."""
        limits = torch.finfo(directions.dtype)
        if self.separable:
            variances = (kept * state["covariance"] + (shares * directions.square()).sum(1)).clamp(min=limits.tiny)
            return {"covariance": variances, "root": variances.sqrt()}
        covariance = ((shares * directions).mT @ directions).addcmul_(kept.unsqueeze(2), state["covariance"])
        covariance.diagonal(dim1=1, dim2=2).mul_(1 + 8 * limits.eps)  # Keeps it positive definite despite rounding.
        root, failed = torch.linalg.cholesky_ex(covariance)
        failed = failed.view(-1, 1, 1) != 0
        return {
            "covariance": torch.where(failed, state["covariance"], covariance),
            "root": torch.where(failed, state["root"], root),
        }

    def _layout(self) -> dict[str, Any]:
        return super()._layout() | {"separable": self.separable}

    def _check_size(self, runs: int, size: int) -> None:
        super()._check_size(runs, size)
        if not self.separable and runs * size * size > self.max_values:
            raise ValueError(
                f"{runs:,} covariance matrices of {size:,} parameters exceed the limit of {self.max_values:,} numbers: "
                "use separable=True or fewer runs, or raise max_values"
            )


@lru_cache(maxsize=32)
def _rates(size: int, population: int, separable: bool) -> _Rates:
    """The tutorial's default parameters."""
    raw = [math.log((population + 1) / 2 / rank) for rank in range(1, population + 1)]  # eq. 49
    better, worse = raw[: population // 2], raw[population // 2 :]
    mass, worse_mass = (sum(half) ** 2 / sum(weight**2 for weight in half) for half in (better, worse))
    speed = (size + 2) / 3 if separable else 1
    rank_one = speed * 2 / ((size + 1.3) ** 2 + mass)
    rank_mu = min(1 - rank_one, speed * 2 * (mass - 1.75 + 1 / mass) / ((size + 2) ** 2 + mass))
    # The total of the negative weights is the least of eqs. 50, 51 and 52.
    negative = min(1 + rank_one / rank_mu, 1 + 2 * worse_mass / (mass + 2), (1 - rank_one - rank_mu) / (size * rank_mu))
    scales = 1 / sum(better), -negative / sum(worse)
    step_path = (mass + 2) / (size + mass + 5)  # eq. 55
    return _Rates(
        weights=tuple(weight * scales[weight < 0] for weight in raw),  # eq. 53
        mass=mass,
        step_path=step_path,
        damping=1 + 2 * max(0, math.sqrt((mass - 1) / (size + 1)) - 1) + step_path,  # eq. 55
        path=(4 + mass / size) / (size + 4 + 2 * mass / size),  # eq. 56
        rank_one=rank_one,
        rank_mu=rank_mu,
        expected_norm=math.sqrt(size) * (1 - 1 / (4 * size) + 1 / (21 * size**2)),
    )
