"""Folds a history on a period: what each point of the cycle has been like, and how well that has foretold the rest.

Nothing is decided here. The network is shown several estimates of the season, and the evidence for them.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from tsnets.networks.prior_fitted.scaling import (
    ages,
    changes_of,
    in_spreads,
    median_of_three,
    running_median,
    steepness,
)

_LONG_MEMORY, _SHORT_MEMORY = 16.0, 2.0  # In cycles.
_STEPS_PER_BAND = 24  # The smooth profile averages over this share of a cycle on either side.
_DOUBT_OF_GIVEN, _DOUBT_OF_FOUND = 2.0, 12.0  # The best of many periods needs more evidence than one named ahead.
_SHOCK = 5.0  # usual misses. A change that misses by more begins to count as a shock, and at twice that is one.
_STILLNESS = 0.3  # the weight of "no change" as a guess at each point of the cycle, which settles a tie
_REWEIGHTINGS = 3
_TINY = 1e-6

BELIEF = 5
"""The column of a season's `evidence` that holds the probability of its being real."""


class Season(NamedTuple):
    """One period's account of each series. What runs over `[series, time + steps]` covers the coming steps too."""

    period: Tensor  # [series, 1]
    level: Tensor  # [series, time]: the mean of the cycle around each value
    deviations: Tensor  # [series, time]: the values less that level
    profiles: Tensor  # [series, 3, time + steps]: smooth, sharp and recent, each from the other cycles alone
    fitted: Tensor  # [series, time + steps]: their best blend, shrunk by the evidence
    coming: (
        Tensor  # [series, 3, steps]: the weight of the values at that phase, their scatter, and their share of zeros
    )
    evidence: Tensor  # [series, 9]


class Scaled(NamedTuple):
    """Scaled histories. All are `[series, time]` and zero in gaps, but for the last two, which are `[series, 1]`."""

    values: Tensor
    seen: Tensor
    zeros: Tensor  # one where the data are exactly zero
    span: Tensor  # the steps since the series began
    height: Tensor  # how far the centre is above zero, in spreads; NaN for a series that has been negative


def fold(history: Scaled, period: Tensor, steps: Tensor, is_given: bool) -> Season:
    """Estimate the season of this `period`, `[series, 1]`, in the past and at these `steps` ahead, `[series, steps]`.

    A period `is_given` if the calendar suggests it, and otherwise was looked for.
    """
    seen, length = history.seen, history.seen.shape[1]
    age = ages(seen)
    long, short = (seen * (-age / (memory * period)).clamp(min=-20).exp() for memory in (_LONG_MEMORY, _SHORT_MEMORY))
    # In one precision, whatever the module's, so that a step on the border of two phases always falls in the same.
    cycles = (torch.cat([age.expand_as(seen), -steps], 1).float() + 0.5) / period.float()
    phases = ((cycles - cycles.floor()) * period.float().round()).long().clamp(max=length)
    past = phases[:, :length]

    level = _cycle_means(history, period)
    deviations = (history.values - level) * seen
    gain, proportion = _gain(history, level, deviations, long)
    coming_gain = gain[:, -1:]
    if is_given:  # A period that was looked for may owe its choice to the shocks.
        shocks, blurred_gain = _shocks(history, gain, past, long), gain[:, -3:]
        level = _cycle_means(history._replace(values=history.values - shocks * seen), period)
        deviations, level = (
            (history.values - level - shocks) * seen,
            level + running_median(shocks, torch.ones_like(seen)),
        )
        gain, proportion = _gain(history, level, deviations, long)
        # The latest level may be a spike or an outage, so it does not set the size of the coming season on its own.
        lately = torch.where(seen[:, -3:] > history.zeros[:, -3:], gain[:, -3:], blurred_gain)
        coming_gain = median_of_three(lately[:, :1], lately[:, 2:], coming_gain)
    gains = torch.cat([gain, coming_gain.expand_as(steps)], 1)

    # A first estimate shows which values are out of line, and those then count for less.
    rough = _by_phase(torch.stack([long * gain * deviations, long * gain * gain], 1), past, past)
    misses = (deviations - gain * rough[:, 0] / (rough[:, 1] + _TINY)).abs() * seen
    trust = 1 / (1 + (misses / (3 * _mean(misses, long) + 1e-3)).square())

    band = (period / _STEPS_PER_BAND).floor()
    position = age.flip(0)
    smoothed = _box_means(deviations * trust, seen * trust, position - band, position + band + 1)
    weights = torch.stack([long, long * trust, short * trust], 1) * gain[:, None]
    terms = torch.cat([weights * torch.stack([smoothed, deviations, deviations], 1), weights * gain[:, None]], 1)
    totals = _by_phase(terms, past, phases)
    others = totals - pad(terms, (0, steps.shape[1]))
    whole, profiles = (gains[:, None] * sums[:, :3] / (sums[:, 3:] + 1e-3) for sums in (totals, others))

    testable = long * trust.sqrt() * (others[:, 3, :length] / 0.1).clamp(0, 1)
    shares, explained, log_odds = _blend(deviations, profiles[..., :length] * seen[:, None], testable)
    belief = (log_odds - (_DOUBT_OF_GIVEN if is_given else _DOUBT_OF_FOUND)).sigmoid()
    fitted = belief * (shares[..., None] * _refinements(whole)).sum(1)

    sums = _by_phase(torch.stack([long, long * misses, long * history.zeros], 1), past, phases[:, length:])
    coming = torch.cat([sums[:, :1], sums[:, 1:] / (sums[:, :1] + 1e-3)], 1)
    coming = coming / torch.stack([torch.ones_like(period), _mean(misses, long) + 1e-2, torch.ones_like(period)], 1)
    size = _mean(deviations.abs(), long)
    evidence = [
        shares,
        explained,
        log_odds.log1p() / 2,
        belief,
        proportion,
        coming_gain.log(),
        (size + 1e-2).log() / 2,
    ]
    return Season(period, level, deviations, profiles, fitted, coming, torch.cat(evidence, 1))


def _cycle_means(history: Scaled, period: Tensor) -> Tensor:
    """The mean of one cycle around each step. At the ends, the nearest whole cycle is carried on along its slope."""
    values, seen = history.values, history.seen
    length, age = seen.shape[1], ages(seen)
    position, width = age.flip(0), period.round().minimum(history.span)
    start = (position - (width / 2).floor()).maximum(length - history.span).minimum(length - width)

    before = (position - width).long()
    pairs = seen * seen.gather(1, before.clamp(min=0)) * (before >= 0) * (-age / (2 * period)).clamp(min=-20).exp()
    rises = (values - values.gather(1, before.clamp(min=0))) * pairs
    slope = rises.sum(1, keepdim=True) / (pairs.sum(1, keepdim=True) + 0.5) / width
    return _box_means(values, seen, start, start + width) + slope * (position - start - (width - 1) / 2) * seen


def _box_means(weighted: Tensor, weights: Tensor, start: Tensor, stop: Tensor) -> Tensor:
    sums = pad(torch.stack([weighted, weights], 1).cumsum(2), (1, 0))
    low, high = (edge.long().clamp(0, weights.shape[1])[:, None].expand(-1, 2, -1) for edge in (start, stop))
    boxes = sums.gather(2, high) - sums.gather(2, low)
    return boxes[:, 0] / boxes[:, 1].clamp(min=1e-2)


def _by_phase(terms: Tensor, phases: Tensor, wanted: Tensor) -> Tensor:
    """The sums of `terms`, `[series, kinds, time]`, over all steps whose phase is each of those `wanted`."""
    totals = torch.zeros_like(pad(terms, (0, 1))).scatter_add(2, phases[:, None].expand_as(terms), terms)
    return totals.gather(2, wanted[:, None].expand(-1, terms.shape[1], -1))


def _shocks(history: Scaled, gain: Tensor, phases: Tensor, weights: Tensor) -> Tensor:
    """The running total of the changes that are far out of line with those at the same point of other cycles.

    A spike or a shift would spoil the means of a whole cycle, but it is only one or two of the changes.
    """
    changes, pairs = changes_of(history.values, history.seen)
    trust = weights = weights * pairs
    stillness = torch.full_like(weights, _STILLNESS)
    for _ in range(_REWEIGHTINGS):
        sums = _by_phase(torch.stack([trust * gain * changes, trust * gain * gain], 1), phases, phases)
        usual = gain * sums[:, 0] / (sums[:, 1] + stillness + _TINY)
        sizes = (changes - usual).abs() * pairs
        noise = _mean(sizes.minimum(_SHOCK * _mean(sizes, weights)), weights) + 1e-3
        trust, stillness = (
            weights / (1 + (sizes / (3 * noise)).square()),
            _STILLNESS / (1 + (usual / (3 * noise)).square()),
        )
    # A change may be taken out, but none put in: that would make up evidence for the season.
    excess = (changes - usual).clamp(-1.5 * changes.abs(), 1.5 * changes.abs())
    return (excess * (sizes / (_SHOCK * noise) - 1).clamp(0, 1)).cumsum(1)


def _gain(history: Scaled, level: Tensor, deviations: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The size of the season at each step, and how far that is in proportion to the level, from 0 to 1."""
    distance = in_spreads(level)
    height, squeeze = (distance + history.height.nan_to_num()).clamp(min=0), steepness(distance)
    relative = (height + 1e-2) / (_mean(height, weights) + 1e-2) - 1
    sizes = deviations.abs() / squeeze
    sizes = (sizes / (_mean(sizes, weights) + 1e-3) - 1).clamp(max=_SHOCK)
    prior, strength = 0.7, 0.5  # Most seasons multiply. A level that has hardly moved cannot say otherwise.
    covariance, variance = ((weights * relative * other).sum(1, keepdim=True) for other in (sizes, relative))
    proportion = ((covariance + prior * strength) / (variance + strength)).clamp(0, 1) * ~history.height.isnan()
    return ((1 + proportion * relative) * squeeze).clamp(0.02, 8.0), proportion


def _refinements(profiles: Tensor) -> Tensor:
    """The smooth profile, what the sharp one adds to it, and what the recent one adds to that."""
    return profiles - pad(profiles[:, :-1], (0, 0, 1, 0))


def _blend(deviations: Tensor, profiles: Tensor, weights: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The share of each refinement that foretells the deviations, the variance that they explain, and its log odds."""
    residuals, shares = deviations, []
    for refinement in _refinements(profiles).unbind(1):
        share = (_mean(residuals * refinement, weights) / (_mean(refinement.square(), weights) + 1e-5)).clamp(0, 1)
        residuals = residuals - share * refinement
        shares.append(share)
    left = _mean(residuals.square(), weights) + 1e-5
    explained = ((_mean(deviations.square(), weights) + 1e-5) / left).log().clamp(min=0)

    # Residuals that run in streaks are worth fewer independent ones.
    streakiness = (_mean(pad(residuals[:, 1:] * residuals[:, :-1], (1, 0)), weights) / left).clamp(0.0, 0.99).square()
    independent = weights.sum(1, keepdim=True) * (1 - streakiness) / (1 + streakiness)
    return torch.cat(shares, 1), explained / 2, independent * explained / 2


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).sum(1, keepdim=True) / (weights.sum(1, keepdim=True) + _TINY)
