"""How the errors at different steps go together, learnt from the holdout."""

import torch
from torch import Tensor

from tsnets.forecast.combination.descent import minimise
from tsnets.forecast.combination.holdout import Holdout
from tsnets.forecast.inputs.rows import evenly
from tsnets.forecast.inputs.tensors import ratio
from tsnets.forecast.model.module import growth_of
from tsnets.forecast.model.paths import PRIOR_SHARES, correlations, mixed

_MOST_ORIGINS, _MOST_STEPS = 2000, 24
_LARGEST_SCORE = 2.5  # in distances from the median to a decile at the edge
_PRIOR_ERRORS = 3.0  # what the prior shares are worth
_MOST_EVIDENCE = 60.0  # independent errors for a panel, whose series tend to rise and fall together
_ITERATIONS = 25


def error_shares(holdout: Holdout, quantiles: Tensor, series: int) -> Tensor:
    """The shares of each kind of error whose correlations are nearest to those of the held-back errors."""
    prior, horizon = torch.tensor(PRIOR_SHARES), holdout.truth.shape[1]
    rows, steps = list(evenly(range(len(quantiles)), _MOST_ORIGINS)), list(evenly(range(horizon), _MOST_STEPS))
    low, median, high = quantiles[rows][:, steps].unbind(2)
    errors = holdout.truth[rows][:, steps] - median
    widths = torch.where(errors > 0, high - median, median - low)
    known = (~errors.isnan() & (high > median) & (median > low)).float()
    scores = ratio(errors.nan_to_num(), widths).clamp(-_LARGEST_SCORE, _LARGEST_SCORE) * known
    # A mean that all scores share, as skewed ones do, is no sign that the steps of one forecast go together.
    scores = (scores - ratio(scores.sum(), known.sum())) * known
    pairs = known[:, :, None] * known[:, None] * (1 - torch.eye(len(steps)))
    if not pairs.any():
        return prior

    products = scores[:, :, None] * scores[:, None] / ratio(scores.square().sum(), known.sum()).clamp(min=1e-9)
    kinds = correlations(horizon)[:, steps][:, :, steps].flatten(1)
    gram, pull = (pairs.flatten(1)[:, None] * kinds) @ kinds.T, (pairs * products).flatten(1) @ kinds.T
    growth, evidence = growth_of(holdout.prior[rows]), holdout.evidence(holdout.scored, series)
    evidence = evidence.sum().clamp(max=max(_MOST_EVIDENCE, float(evidence.max())))

    def loss(logits: Tensor) -> Tensor:
        logits = logits.log_softmax(1)
        shares = mixed(logits.exp(), growth)
        misfit = (shares * ((gram @ shares[..., None])[..., 0] - 2 * pull)).sum() / pairs.sum()
        return evidence * misfit + _PRIOR_ERRORS * (logits.exp() * (logits - prior.log())).sum()

    return minimise(loss, prior.log(), _ITERATIONS).softmax(1)
