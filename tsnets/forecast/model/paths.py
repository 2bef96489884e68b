"""Sample paths. Each step has the forecast's own distribution, and a Gaussian copula ties the steps together.

The copula is a mixture of four kinds of error: one that is new at each step, one that fades, one that builds up, and
one that stays. A forecast whose interval widens has more of the later kinds, so there are shares for both extremes.
"""

import torch
from scipy.special import ndtr
from torch import Tensor

from tsnets.datasets.simulation.draws import autoregress
from tsnets.forecast.model.distribution import interpolation
from tsnets.forecast.model.module import Forecast

PRIOR_SHARES = ((0.8, 0.12, 0.04, 0.04), (0.05, 0.1, 0.5, 0.35))
"""Those of the four kinds, for an interval that stays as wide, and for one that grows from nothing."""

_FADING = 0.7
_SCORES = torch.linspace(-4, 4, 161, dtype=torch.float64)  # of the normal distribution, at which quantiles are tabled


def correlations(horizon: int) -> Tensor:
    """Those of each kind of error, `[kinds, horizon, horizon]`."""
    steps = torch.arange(1.0, horizon + 1)
    lags, building = (steps - steps[:, None]).abs(), steps.minimum(steps[:, None]) / (steps * steps[:, None]).sqrt()
    return torch.stack([(lags == 0).float(), _FADING**lags, building, torch.ones_like(lags)])


def mixed(shares: Tensor, growth: Tensor) -> Tensor:
    """The shares `[series, kinds]` for intervals with this `growth`, `[series, 1]`. Slight growth says little."""
    return shares[0] + growth.square() * (shares[1] - shares[0])


def sample_paths(forecast: Forecast, shares: Tensor, count: int, generator: torch.Generator) -> Tensor:
    """`[series, horizon, count]`, in the data's units."""
    series, horizon = forecast.point.shape
    new, fading, building = torch.randn(3, count, horizon, generator=generator)
    fading[:, 1:] *= (1 - _FADING**2) ** 0.5
    kinds = new, autoregress(fading, torch.tensor(_FADING)), building.cumsum(1) / torch.arange(1, horizon + 1).sqrt()
    errors = torch.stack([*kinds, torch.randn(count, 1, generator=generator).expand(-1, horizon)])
    scores = torch.einsum("sk,kch->shc", mixed(shares, forecast.growth).sqrt().cpu(), errors)
    # The series take the same draws in another order, so that their paths are independent of one another.
    order = torch.rand(series, 1, count, generator=generator).argsort(2).expand(-1, horizon, -1)
    scores = scores.gather(2, order).to(forecast.quantiles)

    median = forecast.quantiles[..., forecast.quantiles.shape[2] // 2, None]
    table = median + (forecast.quantiles - median) @ interpolation(ndtr(_SCORES.numpy())).to(scores)
    places = ((scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0])).clamp(0, len(_SCORES) - 1.001)
    below, above = (table.gather(2, places.long() + step) for step in (0, 1))
    return forecast.support.drawn(below + places.frac() * (above - below))
