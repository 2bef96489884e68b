"""The effect of each occasion, and the chance that it closes the series.

Few occasions matter, and those that do may matter a lot. So each estimate is multiplied by the belief that it is real:
Bayes' rule, with noise that is now and then an outlier. One odd day is then weak evidence, and two alike are strong.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from tsnets.forecast.effects import slopes
from tsnets.forecast.effects.surprises import noise_of, surprises, trust
from tsnets.forecast.inputs.tensors import ratio, weighted_mean

_ROUNDS = 8  # Each takes up the family of occasions that explains the most.
_HOPELESS = -1.5  # log odds, below which a further round would change next to nothing
_LEAST_OUTLIERS = 0.02  # the share of the values that are expected to be
_TYPICAL_EFFECT = 8.0  # in standard deviations of the noise
_CLOSED_ZEROS, _LEAST_ZEROS = 0.98, 0.01  # the share of zeros on closed steps, and the least on others
_CAUTION = 5.0  # Most holidays leave a month as it is.
_DECISIVENESS = 2.0  # A forecast is a median, which goes with the likelier reading more than a mean would.


class Days(NamedTuple):
    """The occasions of some series' steps."""

    keys: Tensor  # [series, time, families]
    families: Tensor  # [occasions]
    log_odds: Tensor  # [occasions]
    weight: float  # of one step as evidence: the hours of a day share their luck

    def totals(self, values: Tensor) -> Tensor:
        """Sum `[series, time, families or 1]` over the steps of each occasion."""
        totals = values.new_zeros(len(self.keys), len(self.families))
        return totals.scatter_add_(1, self.keys.flatten(1), values.expand_as(self.keys).flatten(1))

    def at_steps(self, by_key: Tensor) -> Tensor:
        return by_key.gather(1, self.keys.flatten(1)).view_as(self.keys)

    def take(self, rows: Tensor) -> "Days":
        return self._replace(keys=self.keys[rows])


class Special(NamedTuple):
    """`[series, occasions]`."""

    effects: Tensor
    beliefs: Tensor


def special_effects(values: Tensor, seen: Tensor, periods: tuple[float, ...], days: Days, start: Special) -> Special:
    """Add to `start` what the occasions explain of `values`, `[series, time]`."""
    effects, beliefs = start.effects.clone(), start.beliefs.clone()
    rows, weights = torch.arange(len(values)), seen
    for _ in range(_ROUNDS):
        rest = (values - days.at_steps(effects[rows]).sum(2))[:, None]
        residuals = surprises(rest, weights, periods)[:, 0]
        weights = seen * trust(residuals, noise_of(residuals, seen))
        residuals = surprises(rest, weights, periods)[:, 0]
        sizes, log_odds = _candidates(residuals, seen, days)

        # Several families may mark the same days, so only one is taken up at a time. Those already in are refined.
        best = log_odds.argmax(1)
        new = (_DECISIVENESS * log_odds).sigmoid() * (days.families == days.families[best, None])
        overlap = ratio(days.totals(days.at_steps(beliefs[rows]).sum(2, True)), days.totals(torch.ones(())))
        effects[rows] += sizes * torch.maximum(new, beliefs[rows] / overlap.clamp(min=1) * (1 - new.amax(1, True) / 2))
        beliefs[rows] = beliefs[rows].maximum(new)
        hopeful = log_odds.amax(1) > _HOPELESS
        if not hopeful.any():
            break
        rows, values, seen, weights, days = (
            *(part[hopeful] for part in (rows, values, seen, weights)),
            days.take(hopeful),
        )
    return Special(effects, beliefs)


def joint_effects(values: Tensor, seen: Tensor, periods: tuple[float, ...], days: Days, start: Special) -> Special:
    """As `special_effects`, for a few occasions with a family each, which overlap one another and the season."""
    evidence, centre = (
        slopes.evidence_for(values, (days.keys > 0).float(), seen, periods),
        start.effects[0, 1:].double(),
    )
    prior = slopes.Prior(centre, torch.zeros_like(centre), torch.ones_like(centre), _CAUTION)
    effects, variances = (pad(part.float(), (1, 0)) for part in slopes.shrunk(evidence.gram, evidence.pull, prior))
    return Special(effects, ratio(effects.square() - variances, effects.square() + 1e-8).clamp(min=0))


def closures(zeros: Tensor, seen: Tensor, periods: tuple[float, ...], days: Days) -> Tensor:
    """The chance that each occasion closes each series, from how much likelier its zeros then are."""
    usual = zeros - surprises(zeros[:, None], seen, periods, slowness=4)[:, 0]
    usual = (usual - zeros * weighted_mean(usual, seen).clamp(max=_LEAST_ZEROS)).clamp(_LEAST_ZEROS, _CLOSED_ZEROS)
    gains = torch.where(zeros > 0, _CLOSED_ZEROS / usual, (1 - _CLOSED_ZEROS) / (1 - usual)).log() * seen
    log_odds = days.log_odds + days.weight * days.totals(gains[..., None])
    log_odds[:, 0] = -torch.inf
    return (_DECISIVENESS * log_odds).sigmoid() * ratio(days.totals(zeros[..., None]), days.totals(seen[..., None]))


def _candidates(residuals: Tensor, seen: Tensor, days: Days) -> tuple[Tensor, Tensor]:
    """A robust mean of the residuals on each occasion, and the log odds that it is more than chance."""
    noise = noise_of(residuals, seen)
    scores, seen = (residuals / noise)[..., None], seen[..., None]
    counts = days.totals(seen)
    sizes = days.totals(scores * seen) / counts.clamp(min=1)
    for _ in range(2):
        weights = seen / (9 + (scores - days.at_steps(sizes)).square())
        sizes = days.totals(scores * weights) / days.totals(weights).clamp(min=1e-30)

    outliers = weighted_mean((scores.abs() > 3).to(seen), seen).clamp(_LEAST_OUTLIERS, 0.5)
    without = _log_density(scores, outliers)
    gains = days.totals((_log_density(scores - days.at_steps(sizes), outliers) - without) * seen)
    precision = (days.weight * counts).clamp(min=1) / (2 * math.pi)
    log_odds = days.log_odds + days.weight * gains + _cauchy(sizes).log() - precision.log() / 2
    log_odds[:, 0], sizes[:, 0] = -torch.inf, 0
    return sizes * noise, log_odds


def _log_density(scores: Tensor, outliers: Tensor) -> Tensor:
    normal = (-scores.square().clamp(max=80) / 2).exp() / math.sqrt(2 * math.pi)
    return ((1 - outliers) * normal + outliers * _cauchy(scores)).log()


def _cauchy(scores: Tensor) -> Tensor:
    """The density of an effect, and of an outlier."""
    return _TYPICAL_EFFECT / math.pi / (_TYPICAL_EFFECT**2 + scores.square())
