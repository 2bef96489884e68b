"""Conformal intervals: quantiles of held-back errors, for each step of the horizon.

An error is first divided by the `spread` of its window, so that calm and restless stretches, and series of any size,
can be pooled. It is measured in logarithms if its series is.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri, stdtrit

from tsnets._arrays import Array
from tsnets.forecast.rows import bridge, mean_change, ratio
from tsnets.forecast.windows import Context

if TYPE_CHECKING:
    from tsnets.forecast.validation import Rehearsal

_KNOTS = 500
_PRIOR_ERRORS = 2.0  # How many held-back errors the spread is worth as a guess.
_OWN_ERRORS = 8.0  # How many a series needs before its own errors count for as much as the panel's.
_TAIL_FREEDOM = 5.0


def spread(context: Context, horizon: int) -> Array:
    """A first guess `[origins, horizon]` at the size of the errors, from the window's changes over 1 and many steps."""
    panel, series, count = context.panel, context.origins.series, context.count
    values = context.adjusted.values * panel.scale[series, None]
    floor = panel.step[series] * (0.05 + 1 / count**2)
    other = ~panel.direct[series]
    values[other] = bridge(context.observed[other])
    lag = max(1, min(horizon, 12, context.width // 3))
    near = (mean_change(values, count, 12) + mean_change(values, count, 100)) / 2 + floor
    far = np.where(count > 2 * lag, mean_change(values, count, 100, lag) + floor, near * np.sqrt(lag))
    power = np.log(ratio(far, mean_change(values, count, 100) + floor, 1).clip(1)) / np.log(max(lag, 2))
    return near[:, None] * np.arange(1, horizon + 1) ** (0.15 + 0.5 * power.clip(0, 1))[:, None]


@dataclass(frozen=True, eq=False)
class Calibration:
    """A half-width is the product of the spread, a step's `growth`, a series' factor and a quantile of `scores`."""

    growth: Array
    factors: Array  # for each fitted series, then for any other
    scores: Array  # sorted, at evenly spaced ranks
    evidence: float  # about how many independent errors there were

    def bounds(self, forecast: Array, spread: Array, slots: np.ndarray, logged: np.ndarray, level: float) -> Array:
        """Return the lower and the upper bounds, `[2, series, horizon]`."""
        width = np.maximum.accumulate(spread * self.growth, axis=1) * self.factors[slots, None] * self._quantile(level)
        widths = np.stack([-width, width])
        return np.where(logged[:, None], forecast * np.exp(widths.clip(-20, 20)), forecast + widths)

    def _quantile(self, level: float) -> float:
        """Few errors say little about their tail, so the quantile then leans on Student's t."""
        share, count = level / 100, len(self.scores)
        reached = min(share, count / (count + 1))
        found = np.interp(reached, np.arange(count + 1) / (count + 1), np.concatenate([[0], self.scores]))
        found *= stdtrit(_TAIL_FREEDOM, (1 + share) / 2) / stdtrit(_TAIL_FREEDOM, (1 + reached) / 2)
        normal = np.sqrt(np.pi / 2) * ndtri((1 + share) / 2)  # for a mean absolute error of 1
        trust = self.evidence / (self.evidence + 10)
        doubt = stdtrit(self.evidence + _PRIOR_ERRORS, (1 + share) / 2) / ndtri((1 + share) / 2)
        return float((trust * found + (1 - trust) * normal) * doubt)


def calibrate(rehearsal: "Rehearsal", forecast: Array) -> Calibration:
    """Learn from the held-back errors of `forecast`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.abs(np.where(rehearsal.logged, np.log(rehearsal.truth / forecast), rehearsal.truth - forecast))
    scores = ratio(errors, rehearsal.spread, np.nan)
    scored = np.isfinite(scores)
    if not scored.any():
        return Calibration(np.ones(scores.shape[1]), np.ones(len(rehearsal.held_back) + 1), np.ones(1), 0.0)
    scores = np.where(scored, scores, 0)
    independent = rehearsal.independent(scored).sum(0)
    growth = _growth(scores, scored, independent)
    scores = ratio(scores, growth)
    earlier, later = (_factors(rehearsal, scores, scored & half) for half in (~rehearsal.later, rehearsal.later))
    series = rehearsal.origins.series[:, None]
    crossed = (scores / np.where(rehearsal.later, earlier[series], later[series]))[scored]
    count = min(len(crossed), _KNOTS)
    knots = np.quantile(crossed, np.arange(1, count + 1) / (count + 1), method="weibull")
    evidence = float(np.sqrt(independent[0] * independent.mean()))
    doubt = 3 * _PRIOR_ERRORS / (2 + evidence)  # A few small errors may be luck, so they do not outweigh the spread.
    growth = np.maximum(growth, (evidence * growth + doubt) / (evidence + doubt))
    return Calibration(growth, np.append(_factors(rehearsal, scores, scored), 1.0), knots, evidence)


def _growth(scores: Array, scored: np.ndarray, independent: Array) -> Array:
    """The mean score at each step, drawn towards a power of the step where it rests on few errors."""
    capped = np.minimum(scores, 8 * scores[scored].mean())
    means = np.log(ratio(capped.sum(0), scored.sum(0)).clip(1e-12))
    steps = np.log(np.arange(1, len(means) + 1))
    weights = independent * np.sqrt(independent[0] * independent.mean()) / max(independent.sum(), 1e-9)
    design = np.column_stack([np.ones_like(steps), steps])
    pull = np.diag([1e-9, 4.0])
    line = design @ np.linalg.solve(design.T * weights @ design + pull, design.T @ (weights * means))
    return np.exp(line + independent / (independent + 20) * (means - line))


def _factors(rehearsal: "Rehearsal", scores: Array, scored: np.ndarray) -> Array:
    """How much larger each series' errors are than the panel's, as far as its own errors can show."""
    own = ratio(rehearsal.by_series((scores * scored).sum(1)), rehearsal.by_series(scored.sum(1)))
    if len(own) == 1 or not (own > 0).any():
        return np.ones_like(own)
    evidence = rehearsal.independent(scored)
    evidence = np.sqrt(evidence[:, 0] * evidence.mean(1))
    return (own / np.median(own[own > 0])).clip(1e-3, 1e3) ** (evidence / (evidence + _OWN_ERRORS))
