"""Exponential smoothing of many windows at once.

Nothing is optimised: every setting on a small grid is run, and their forecasts are averaged by likelihood.
"""

import numpy as np

from tsnets._arrays import Array
from tsnets.forecast.rows import ratio, started

SPAN = 256
"""The most values of a window that are smoothed."""

_LEVEL_GAINS = (0.01, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0)
_TRENDS = ((0.0, 0.0), (0.0, 1.0), (0.03, 0.98), (0.1, 0.95), (0.3, 0.9), (0.6, 0.8))  # gain and damping
_JUMP = 3.0  # mean absolute changes
_FITTED_SLOPE = 3.0  # The log likelihood that a fixed trend must gain, since its slope was fitted to the same window.


def theta(windows: Array, count: np.ndarray, horizon: int) -> Array:
    """The Theta method: simple smoothing, with half the slope of a straight line through the window as drift."""
    windows, seen, slope = _recent(windows, count)
    drift = slope / 2 * np.arange(1 - windows.shape[1], horizon + 1)
    grid = [(gain, 0.0, 0.0) for gain in _LEVEL_GAINS]
    return _smooth(windows - drift[:, :-horizon], seen, slope, grid, horizon) + drift[:, -horizon:]


def damped(windows: Array, count: np.ndarray, horizon: int) -> Array:
    """Smoothing of a level and a trend, which may be absent, fixed or damped."""
    grid = [(gain, *trend) for gain in _LEVEL_GAINS for trend in _TRENDS]
    return _smooth(*_recent(windows, count), grid, horizon)


def _recent(windows: Array, count: np.ndarray) -> tuple[Array, np.ndarray, Array]:
    """Return the values to smooth, which of them are data, and their least-squares slope."""
    windows = windows[:, -min(SPAN, count.max()) :]
    seen = started(count, windows.shape[1])
    times = np.arange(windows.shape[1]) * seen
    times = (times - ratio(times.sum(1), seen.sum(1))[:, None]) * seen
    return windows, seen, ratio((times * (windows - windows[:, -1:])).sum(1), (times**2).sum(1))[:, None]


def _smooth(
    windows: Array, seen: np.ndarray, slope: Array, grid: list[tuple[float, float, float]], horizon: int
) -> Array:
    level_gain, trend_gain, damping = np.array(grid).T[..., None]
    level = np.tile(np.take_along_axis(windows, seen.argmax(1)[:, None], 1).T, (len(grid), 1))
    trend, squares = slope.T * (damping > 0), np.zeros_like(level)
    steps = seen.cumsum(1).T
    limit = _JUMP * ratio((np.abs(np.diff(windows)) * seen[:, :-1]).sum(1), steps[-1] - 1)
    for value, step in zip(np.ascontiguousarray(windows.T), steps, strict=True):
        running = step > 1
        rise = damping * trend
        error = (value - level - rise) * running
        usual = error.clip(-limit, limit)  # A jump moves the level, but says little about the trend or the gains.
        squares += usual * (2 * error - usual)
        level += rise * running + np.maximum(level_gain, 1 / np.maximum(step, 1)) * error  # a plain mean at first
        trend = np.where(running, rise, trend) + level_gain * trend_gain * usual
    evidence = -steps[-1] / 2 * np.log(squares + 1e-300) - _FITTED_SLOPE * (damping == 1)
    belief = np.exp(evidence - evidence.max(0))
    belief /= belief.sum(0)
    return (belief * level).sum(0)[:, None] + (belief * trend).T @ (damping ** np.arange(1, horizon + 1)).cumsum(1)
