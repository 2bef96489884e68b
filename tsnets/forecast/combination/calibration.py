"""Stretches the quantiles about their median, so that the 80% interval would have held 80% of the holdout.

The logarithm of the stretch is a curve over the steps, plus a number for each series. It is fitted by quantile
regression, in which a value far outside its interval counts less than one just outside. The prior is no stretch,
with heavy tails: a few errors move it little, and many move it all the way.
"""

import torch
from torch import Tensor
from torch.nn.functional import softplus

from tsnets.forecast.combination.descent import minimise
from tsnets.forecast.combination.holdout import SCORED_LEVELS, Holdout
from tsnets.forecast.combination.weights import some_steps
from tsnets.networks.prior_fitted.scaling import in_spreads

_MISSES = SCORED_LEVELS[0]  # the share of the values that should lie beyond each bound
_SOFTNESS = 0.1  # of the line between inside and outside, in the logarithm of the stretch
_SHOCK = 2.0  # A value e to this power times as far out as its bound is a shock, which no stretch would have caught.
_INFORMATION = 2.0  # the log likelihood of one independent error, for each unit of that quantile loss
_MOST_EVIDENCE = 250.0  # independent errors for a panel, whose series tend to have calm and restless years together
_PRIOR_WIDTHS, _OWN_PRIOR_WIDTH = (0.2, 0.12, 0.06), 0.2  # for the curve's height, slope and bend; for a series
_LEAST_WIDTH, _LEAST_SCORE = 1e-4, 1e-7
_ITERATIONS = 30


def calibrate(holdout: Holdout, quantiles: Tensor, series: int) -> tuple[Tensor, Tensor]:
    """The stretches `[series + 1]` and `[horizon]`, for held-back `quantiles` at the scored levels."""
    steps, curves = some_steps(holdout.scored), _curves(holdout.truth.shape[1])
    low, median, high = in_spreads(quantiles.take_along_dim(steps[..., None], 1)).unbind(2)
    errors, scored = in_spreads(holdout.truth.nan_to_num().gather(1, steps)) - median, holdout.scored.gather(1, steps)
    widths = torch.stack([high - median, (median - low) * (low > in_spreads(holdout.floor) + _LEAST_WIDTH)])
    counted = scored & (widths > _LEAST_WIDTH)  # A bound at zero cannot be passed, so says nothing.
    scores = (torch.stack([errors, -errors]) / widths.clamp(min=_LEAST_WIDTH)).clamp(_LEAST_SCORE, 1e6).log()

    evidence = holdout.evidence(holdout.scored, series)
    per_target = evidence / holdout.by_series(scored.float().sum(1), series).clamp(min=1)
    pooling = (max(_MOST_EVIDENCE, float(evidence.max())) / evidence.sum().clamp(min=1e-9)).clamp(max=1)

    def misfit(logarithms: Tensor) -> Tensor:
        beyond = _SOFTNESS * softplus((scores - logarithms) / _SOFTNESS)
        losses = _MISSES * logarithms + _SHOCK * (beyond / _SHOCK).tanh()
        return _INFORMATION * ((losses * counted).sum((0, 2)) * per_target[holdout.series]).sum()

    def of_the_panel(shape: Tensor) -> Tensor:
        return pooling * misfit((curves @ shape)[steps]) + _surprise(shape / torch.tensor(_PRIOR_WIDTHS))

    by_step = curves @ minimise(of_the_panel, torch.zeros(len(_PRIOR_WIDTHS)), _ITERATIONS)

    def of_each(own: Tensor) -> Tensor:
        return misfit(by_step[steps] + own[holdout.series, None]) + _surprise(own / _OWN_PRIOR_WIDTH)

    by_series = minimise(of_each, torch.zeros(series + 1), _ITERATIONS * (series > 1))
    return by_series.exp(), by_step.exp()


def _curves(horizon: int) -> Tensor:
    """A constant, a line and a parabola in the square root of the step, `[horizon, 3]`."""
    place = torch.arange(1, horizon + 1).sqrt()
    place = (place - place.mean()) / (place.std(correction=0) + 0.2)
    return torch.stack([torch.ones_like(place), place, place.square() - place.square().mean()], 1)


def _surprise(standard: Tensor) -> Tensor:
    """Minus the log density of Student's t with two degrees of freedom."""
    return 1.5 * standard.square().log1p().sum()
