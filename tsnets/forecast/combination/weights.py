"""The weights of a combination.

They minimise the held-back pinball loss plus a pull towards the prior weights, whose strength is fixed. So a short or
noisy series gets nearly the prior, and a member takes over only on strong evidence. The panel's weights are found
first, and serve as the prior for each series' own. A series enters by the logarithm of its own loss, so none can
outweigh the others by its size or by one wild value.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from tsnets.forecast.combination.descent import minimise
from tsnets.forecast.combination.holdout import SCORED_LEVELS, Holdout
from tsnets.forecast.inputs.origins import GOLDEN_RATIO
from tsnets.forecast.model.module import Opinions

PULL = 3.0
"""The log likelihood that weights must gain for each unit of Kullback-Leibler divergence from their prior."""

_MOST_EVIDENCE = 120.0  # independent errors for a panel, whose series tend to have good and bad years together
_OWN_SHARE = 0.8  # what a series' errors count for towards its own weights, having counted towards the panel's
_REVIVAL = 0.1  # the share of the first prior in a series' own, so that it can take up a member that the panel dropped
_MOST_GAIN = 0.2  # Towards the panel's weights, a series gains no more from a loss below this share of the prior's.
_LEAST_LOSS = 0.01  # In spreads. A series that every member forecasts more closely than this tells them apart less.
_TARGETS, _FEWEST_STEPS = 30_000, 3  # that are scored: in all, and of each origin
_EXACT, _TINY = 0.01, 1e-12  # A median whose error is below this share of the pinball loss is as good as exact.
_ITERATIONS = 30


def weigh(holdout: Holdout, prior: Tensor, scored: Tensor, series: int) -> Tensor:
    """Return `[series + 1, members]` from the errors that `scored` marks. The last row is for any other series."""
    prior = prior / prior.sum()
    if len(prior) == 1 or not scored.any():
        return prior.expand(series + 1, -1).clone()
    losses = _losses(holdout, scored, series)
    usual = losses(prior.expand(series, -1))
    evidence = holdout.evidence(scored, series) * usual / (usual + _LEAST_LOSS * (series > 1) + 1e-12)

    def best(start: Tensor, evidence: Tensor, least: float) -> Tensor:
        def loss(logits: Tensor) -> Tensor:
            logits = logits.log_softmax(1)
            relative = losses(logits.exp().expand(series, -1)) / (usual + 1e-12)
            return (evidence * (relative + least).log()).sum() + PULL * (logits.exp() * (logits - start.log())).sum()

        return minimise(loss, start.log(), _ITERATIONS).softmax(1)

    if series == 1:
        return best(prior[None], evidence, 1e-6).expand(2, -1).clone()
    pooled = evidence * (max(_MOST_EVIDENCE, float(evidence.max())) / evidence.sum().clamp(min=1e-9)).clamp(max=1)
    shared = best(prior[None], pooled, _MOST_GAIN)
    own = best(((1 - _REVIVAL) * shared + _REVIVAL * prior).expand(series, -1), _OWN_SHARE * evidence, 1e-6)
    return torch.cat([own, shared])


def cross_fitted(holdout: Holdout, prior: Tensor, series: int) -> Tensor:
    """The combined held-back quantiles, each half with weights from the other, so that none has seen its target."""
    earlier, later = (
        holdout.opinions.combined(weigh(holdout, prior, holdout.scored & half, series)[holdout.series])
        for half in (holdout.later, ~holdout.later)
    )
    return torch.where(holdout.later[..., None], later, earlier)


def some_steps(scored: Tensor) -> Tensor:
    """A few steps of each origin, `[origins, few]`, that are spread evenly over those `scored`, if it has any."""
    few = min(scored.shape[1], max(_FEWEST_STEPS, _TARGETS // len(scored)))
    if few == scored.shape[1]:
        return torch.arange(few).expand(len(scored), -1)
    shares = (torch.arange(few) + torch.arange(len(scored))[:, None] * GOLDEN_RATIO % 1) / few
    so_far = scored.cumsum(1)
    return torch.searchsorted(so_far, (shares * so_far[:, -1:]).long() + 1).clamp(max=scored.shape[1] - 1)


def _losses(holdout: Holdout, scored: Tensor, series: int) -> Callable[[Tensor], Tensor]:
    """A function from weights `[series, members]` to each series' loss.

    That is the geometric mean of the pinball loss and of the median's error. The first alone would hardly notice a
    member that is exact but has borrowed a wide spread, which calibration will then take away.
    """
    steps, levels = some_steps(scored), torch.tensor(SCORED_LEVELS)
    opinions = Opinions(*(part.take_along_dim(steps[None, ..., None], 2) for part in holdout.opinions))
    truth, counted = holdout.truth.nan_to_num().gather(1, steps)[..., None], scored.gather(1, steps).float()
    counts = holdout.by_series(counted.sum(1), series).clamp(min=1)

    def losses(weights: Tensor) -> Tensor:
        errors = truth - opinions.combined(weights[holdout.series])
        both = torch.stack([(errors * (levels - (errors < 0).float())).sum(2), errors[..., 1].abs()], 2)
        pinball, miss = (holdout.by_series((both * counted[..., None]).sum(1), series) / counts[:, None]).unbind(1)
        return ((pinball + _TINY) * (miss + _EXACT * pinball + _TINY)).sqrt()

    return losses
