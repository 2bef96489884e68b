"""Which seasons a series has."""

from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from tsnets._arrays import Array
from tsnets.datasets.seasons import find_season
from tsnets.forecast.inputs.rows import mean_known

_BARELY_TWICE = 1.5, 2.5  # cycles: too few for a test of every phase's mean
_FAR_OUT = 1.5  # times the range of the middle 80% of the values
_FEWEST_PAIRS = 6
_SIGNIFICANCE = 0.02


def find_periods(values: Array, candidates: Sequence[int]) -> tuple[int, ...]:
    """Test each of the calendar's periods: a long one on the means of the shorter, where it stands out."""
    values = _tamed(values)
    found = {find_season(values, candidates)}
    if len(candidates) > 1:
        short, long = candidates[0], candidates[-1]
        means = mean_known(values[len(values) % short :].reshape(-1, short), otherwise=np.nan)
        found.add(find_season(values, [short]))
        found.add(long if find_season(means, [round(long / short)]) > 1 else 1)
    if candidates and found == {1} and _begins_to_repeat(values, candidates[0]):
        found.add(candidates[0])
    return tuple(sorted(found - {1}))


def _tamed(values: Array) -> Array:
    """Draw in the values that lie far out. The tests are least squares, in which a few spikes would drown a season."""
    low, middle, high = np.nanquantile(values, [0.1, 0.5, 0.9])
    limit, distances = _FAR_OUT * (high - low), np.abs(values - middle)
    if not np.nanmax(distances) > limit > 0:
        return values
    return np.where(distances > limit, middle + np.sign(values - middle) * limit, values)


def _begins_to_repeat(values: Array, period: int) -> bool:
    """Whether values a cycle apart differ far less than neighbours do, which neither noise nor a trend allows."""
    if not _BARELY_TWICE[0] * period <= len(values) < _BARELY_TWICE[1] * period:
        return False
    neighbours, apart = (part[~np.isnan(part)] for part in (np.diff(values), values[period:] - values[:-period]))
    if min(len(apart), len(neighbours)) < _FEWEST_PAIRS or np.ptp(neighbours) < 1e-9:
        return False
    statistic = neighbours.var(ddof=1) / max(apart.var(ddof=1), 1e-18)
    return bool(fdtrc(len(neighbours) - 1, len(apart) - 1, statistic) < _SIGNIFICANCE)
