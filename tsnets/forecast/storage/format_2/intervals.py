"""Conformal quantiles, and their average with those that members learnt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri, stdtrit

from tsnets._arrays import Array
from tsnets.forecast.inputs.rows import ratio

_PRIOR_ERRORS = 2.0  # How many holdout errors the spread is worth as a guess.
_SHAPE_ERRORS = 10.0  # How many are needed before their quantiles count for as much as the normal distribution's.
_TAIL_FREEDOM = 5.0  # of the Student's t that continues the quantiles beyond the largest error
_MOST_SKEW = 0.4


@dataclass(frozen=True, eq=False)
class Calibration:
    """A half-width is the product of the spread, a step's `growth`, a series' factor and a quantile of `scores`.

    Attributes:
        factors: For each fitted series, then for any other.
        scores: Absolute ones, sorted, at evenly spaced ranks.
        evidence: About how many independent errors there were.
        skew: The logarithm of the factor by which the 80% interval is longer above, and shorter below.
        median: The median score, which is 0 unless the forecast was meant to be something other than a median.
        compound: A bound further than this above a forecast, in logarithms, goes on in a straight line.
    """

    growth: Array
    factors: Array
    scores: Array
    evidence: float
    skew: float = 0.0
    median: float = 0.0
    compound: float = 1.0

    def quantiles(
        self, forecast: Array, spread: Array, slots: np.ndarray, logged: np.ndarray, probabilities: Sequence[float]
    ) -> Array:
        """Return `[probabilities, origins, horizon]`."""
        growth = np.pad(self.growth, (0, spread.shape[1] - len(self.growth)), mode="edge")
        unit = np.maximum.accumulate(spread * growth, axis=1) * self.factors[slots, None]
        distances = self._signed(np.array(probabilities, float))[:, None, None] * unit
        factors = np.exp(distances.clip(-20, self.compound)) * (1 + (distances - self.compound).clip(0))
        return np.where(logged, forecast * factors, forecast + distances)

    def _signed(self, probabilities: Array) -> Array:
        """The scores at these probabilities, negative below the median."""
        sides, sizes = np.sign(probabilities - 0.5), self._absolute(np.abs(2 * probabilities - 1))
        lean = np.minimum(ratio(sizes, self._absolute(np.array([0.8]))), 1 / _MOST_SKEW / 2)  # or quantiles would cross
        return self.median + sides * sizes * np.exp(sides * self.skew * lean)

    def _absolute(self, shares: Array) -> Array:
        """The scores that these shares lie within. Few errors say little of their tail, which then leans on Student."""
        count, upper = len(self.scores), (1 + shares) / 2
        reached = np.minimum(shares, count / (count + 1))
        found = np.interp(reached, np.arange(count + 1) / (count + 1), np.concatenate([[0], self.scores]))
        found *= ratio(stdtrit(_TAIL_FREEDOM, upper), stdtrit(_TAIL_FREEDOM, (1 + reached) / 2))
        normal = np.sqrt(np.pi / 2) * ndtri(upper)  # for a mean absolute error of 1
        trust = self.evidence / (self.evidence + _SHAPE_ERRORS)
        doubt = ratio(stdtrit(self.evidence + _PRIOR_ERRORS, upper), ndtri(upper))
        return (trust * found + (1 - trust) * normal) * doubt


_LAST_RESORT = 1e-9  # the conformal share where it should count only if no member has an opinion


@dataclass(frozen=True, eq=False)
class Mixture:
    """The conformal quantiles have what the members' shares leave of 1.

    Attributes:
        shares: For each member by name, its share for ordinary windows, and that for intermittent ones.
        stretches: The factor on each member's distances from its median, for ordinary windows.
    """

    shares: Mapping[str, Sequence[float]] = field(default_factory=dict)
    stretches: Mapping[str, float] = field(default_factory=dict)

    def quantiles(
        self, conformal: Array, learnt: Mapping[str, Array], point: Array, logged: np.ndarray, sparse: np.ndarray
    ) -> Array:
        """Average `[probabilities, origins, horizon]`. Each of `learnt` has the member's median as one more row."""
        names = [name for name in learnt if name in self.shares]
        candidates = [conformal]
        for name in names:
            own, median = learnt[name][:-1], learnt[name][-1]
            candidates.append(np.where(sparse, own, _moved(own, median, point, logged, self.stretches[name])))
        shares = np.array([self.shares[name] for name in names]).reshape(-1, 2)
        shares = np.vstack([(1 - shares.sum(0)).clip(_LAST_RESORT), shares])
        return _average(np.stack(candidates), shares[:, sparse.astype(int)][:, None])


def _moved(quantiles: Array, median: Array, point: Array, logged: np.ndarray, stretch: float) -> Array:
    factors = ratio(quantiles.clip(0), median, np.nan)
    factors = np.where(factors < 1, factors**stretch, 1 + stretch * (factors - 1))  # never below 0, nor explosive
    return np.where(logged, point * factors, point + stretch * (quantiles - median))


def _average(candidates: Array, shares: Array) -> Array:
    """Over the first axis, and over the candidates that have an opinion."""
    known = np.isfinite(candidates)
    shares = shares * known
    base = candidates[0]
    return base + ratio((shares * np.where(known, candidates - base, 0)).sum(0), shares.sum(0))
