"""Quantiles that respect what kind of numbers a series has, and that cover both readings of an odd ending."""

from collections.abc import Sequence

import numpy as np

from tsnets._arrays import Array
from tsnets.forecast.storage.format_2.windows import Context

_TAIL = np.geomspace(1e-5, 0.015, 12)
FINE_GRID = np.concatenate([_TAIL, np.linspace(0.02, 0.98, 97), 1 - _TAIL[::-1]]).tolist()
"""Probabilities at which quantiles stand for a whole distribution."""


def as_demand(quantiles: Array, context: Context) -> Array:
    """A quantile of intermittent demand is zero or a possible demand: no sliver, and whole if the demands are."""
    if not context.sparse.any():
        return quantiles
    sizes = np.abs(np.nan_to_num(context.observed))
    whole = (sizes == sizes.round()).all(1, keepdims=True)
    smallest = np.where(sizes > 0, sizes, sizes.max(1, keepdims=True)).min(1, keepdims=True)
    possible = np.where(whole, quantiles.round(), quantiles * (np.abs(quantiles) >= smallest / 2))
    return np.where(context.sparse, possible + 0.0, quantiles)


def of_either(likely: Array, unlikely: Array, doubt: float, probabilities: Sequence[float]) -> Array:
    """The quantiles `[probabilities, horizon]` of a mixture of two distributions that are given on `FINE_GRID`."""
    steps = []
    for first, second in zip(likely.T, unlikely.T, strict=True):
        values = np.union1d(first, second)
        below = (1 - doubt) * np.interp(values, first, FINE_GRID) + doubt * np.interp(values, second, FINE_GRID)
        steps.append(np.interp(probabilities, below, values))
    return np.stack(steps, 1)
