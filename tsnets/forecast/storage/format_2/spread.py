"""A first guess at the size of a forecast's errors, from its window alone.

A holdout error is divided by this, so that calm and restless stretches, and series of any size, can be pooled. It is
measured in logarithms if its series is. Saved calibrations are in these units, so the numbers here cannot be tuned
without a new format of the file.
"""

import numpy as np

from tsnets._arrays import Array
from tsnets.forecast.inputs.rows import bridge, ratio
from tsnets.forecast.storage.format_2.arrays import mean_change
from tsnets.forecast.storage.format_2.windows import Context

_SHORT_MEMORY, _LONG_MEMORY = 12, 100  # steps
_LEAST_CHANGE = 0.05  # of the series' mean change, for a window that has stood still
_LONGEST_LAG = 12
_NOISE_GROWTH, _TREND_GROWTH = 0.15, 0.65  # the power of the step by which errors grow, for pure noise and pure trend


def spread(context: Context, horizon: int) -> Array:
    """Return `[origins, horizon]`, from the window's changes over one step and over many."""
    panel, series, count = context.panel, context.origins.series, context.count
    values = context.adjusted.values * panel.scale[series, None]
    transformed = ~panel.direct[series]
    values[transformed] = bridge(context.observed[transformed])
    floor = panel.step[series] * (_LEAST_CHANGE + 1 / count**2)
    usual = mean_change(values, count, _LONG_MEMORY)
    near = (mean_change(values, count, _SHORT_MEMORY) + usual) / 2 + floor
    lag = max(1, min(horizon, _LONGEST_LAG, context.width // 3))
    far = np.where(count > 2 * lag, mean_change(values, count, _LONG_MEMORY, lag) + floor, near * np.sqrt(lag))
    persistence = np.log(ratio(far, usual + floor, 1).clip(1)) / np.log(max(lag, 2))  # 0 for noise, 1 for a trend
    power = _NOISE_GROWTH + (_TREND_GROWTH - _NOISE_GROWTH) * persistence.clip(0, 1)
    return near[:, None] * np.arange(1, horizon + 1) ** power[:, None]
