"""Find the period with which a series repeats."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc

from tsnets._arrays import Array, as_series
from tsnets._checks import whole

_SIGNIFICANCE = 0.01
_LEAST_SHARE = 0.03  # A long series makes any trace of a season significant; it must also explain this much.
_LONGEST_SEARCHED = 400
_SHORTLIST = 4
_RECENT = 5000  # Values looked at, or ten of the longest candidate's cycles if that is more.
_ROUNDING = 1e-12  # A mean square this small, of values scaled to variance 1, is an exact fit.


def find_season(values: ArrayLike, candidates: Iterable[int] | None = None) -> int:
    """Return the period of the season, or 1 if there is none. Missing values are skipped.

    Each value is regressed on the one before it and on time, which accounts for trends and random walks. A period
    counts if giving each of its phases a mean of its own passes an F-test; among several, the lowest BIC wins. A
    candidate needs two cycles of data. With no candidates, every period up to 400 with three cycles is considered.
    """
    periods = [whole("a candidate season", period) for period in (() if candidates is None else candidates)]
    series = as_series(values, single=True)[-max(_RECENT, 10 * max(periods, default=0)) :]
    times = 1 + np.flatnonzero(~np.isnan(series[1:] + series[:-1]))
    if len(times) < 6 or np.ptp(series[times]) == 0:
        return 1
    series = (series - series[times].mean()) / np.ptp(series[times])
    columns = np.stack([series[times], series[times - 1], times / len(series)])
    columns[:2] /= columns[0].std()
    residuals = _residuals(columns, times, 1)
    if periods:
        periods = [period for period in periods if 1 < period <= (len(times) + 1) // 2]
        return _best(columns, times, residuals, periods, _SIGNIFICANCE)
    searched = range(2, min(_LONGEST_SEARCHED, (len(times) + 1) // 3) + 1)
    shortlist = sorted(searched, key=lambda period: -_promise(residuals, times, period))[:_SHORTLIST]
    return _best(columns, times, residuals, shortlist, _SIGNIFICANCE / len(searched))


def _best(columns: Array, times: np.ndarray, residuals: Array, periods: list[int], significance: float) -> int:
    count, plain = len(times), max(np.mean(residuals**2), _ROUNDING)
    passed = []
    for period in periods:
        seasonal, freedom = max(np.mean(_residuals(columns, times, period) ** 2), _ROUNDING), count - period - 2
        share = 1 - (seasonal / freedom) / (plain / (count - 3))
        statistic = (plain / seasonal - 1) * freedom / (period - 1)
        if share > _LEAST_SHARE and fdtrc(period - 1, freedom, statistic) < significance:
            passed.append((count * math.log(seasonal) + period * math.log(count), period))
    return min(passed)[1] if passed else 1


def _phase_means(values: Array, phases: np.ndarray) -> Array:
    return (np.bincount(phases, values) / np.bincount(phases).clip(1))[phases]


def _residuals(columns: Array, times: np.ndarray, period: int) -> Array:
    """Return what the previous value, time and a mean for each phase leave unexplained."""
    centered = np.stack([column - _phase_means(column, times % period) for column in columns])
    value, regressors = centered[0], centered[1:]
    weights = np.linalg.lstsq(regressors.T, value, rcond=1e-9)[0]
    if weights[0] < 0:  # A negative weight on the previous value would explain a season of two away.
        regressors = regressors[1:]
        weights = np.linalg.lstsq(regressors.T, value, rcond=1e-9)[0]
    return value - weights @ regressors


def _promise(residuals: Array, times: np.ndarray, period: int) -> float:
    """Return how far the phase means stand out, in standard deviations of what noise would give, up to a factor."""
    means = _phase_means(residuals, times % period)
    return float(means @ means - (period - 1) * (residuals @ residuals) / len(times)) / math.sqrt(period - 1)
