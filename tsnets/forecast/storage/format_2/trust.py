"""The weighted average of the members, in which one that strays further than it ever did counts for less."""

import itertools

import numpy as np

from tsnets._arrays import Array
from tsnets.forecast.inputs.rows import mean_known, median_known, ratio

DISTRUSTED = 0.5
"""A member that keeps less than this share of its weight has gone wrong."""

_STEEPNESS = 4  # Beyond its limit, a member's weight falls with this power.


def trust_at_origins(forecasts: Array, spread: Array, logged: np.ndarray, tolerances: Array) -> Array:
    """Factors `[origins, members]` on the weights, which are 1 unless a member strays further than it ever did."""
    return _fading(np.nan_to_num(_distances(forecasts, spread, logged)) / tolerances[:, None]).T


def _distances(forecasts: Array, spread: Array, logged: np.ndarray) -> Array:
    """Each member's mean distance `[members, origins]` from the nearest other, in spreads.

    The distance from most of them would be unfair: after a flood, all the simple methods are wrong together.
    """
    nearest = np.full(forecasts.shape[:2], np.nan)
    for pair in map(list, itertools.combinations(range(len(forecasts)), 2)):
        distance = mean_known(np.abs(forecasts[pair[0]] - forecasts[pair[1]]), otherwise=np.nan)
        nearest[pair] = np.fmin(nearest[pair], distance)
    return ratio(nearest, mean_known(_in_units(spread, median_known(forecasts, axis=0), logged)), np.nan)


def _in_units(spread: Array, level: Array, logged: np.ndarray) -> Array:
    return spread * np.where(logged, np.abs(level), 1)


def _fading(excess: Array) -> Array:
    return excess.clip(1, 1e3) ** -float(_STEEPNESS)


def combine(forecasts: Array, weights: Array, latest: Array, floor: Array) -> Array:
    """Average `[members, origins, steps]` with `[origins, members]`, over the members that have an opinion."""
    shares = weights.T[..., None] * ~np.isnan(forecasts)
    return np.maximum(latest + ratio((shares * np.nan_to_num(forecasts - latest)).sum(0), shares.sum(0)), floor)
