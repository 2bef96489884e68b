"""Exponential smoothing of many windows at once.

Nothing is optimised: every setting on a small grid is run, and their forecasts are averaged by likelihood.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from torch import nn

from tsnets._arrays import Array
from tsnets.forecast.inputs.rows import ratio, started
from tsnets.forecast.members.base import FixedMember


class Recent(NamedTuple):
    """The values to smooth `[windows, time]`, which of them are data, and their least-squares slope `[windows, 1]`."""

    values: Array
    seen: np.ndarray
    slope: Array


@dataclass(frozen=True)
class Smoothing(FixedMember):
    """What the members that smooth have in common.

    Attributes:
        trends: The trend's gains and dampings that are tried. A damping of 0 is no trend, and 1 a fixed one.
        level_gains: The level's gains that are tried with each of those.
        span: The most values of a window that are smoothed.
        jump: An error of more than this many mean absolute changes moves the level, but says little about the trend.
        slope_cost: The log likelihood that a fixed trend must gain, since its slope was fitted to the same window.
    """

    trends: Sequence[Sequence[float]] = ((0.0, 0.0),)
    level_gains: Sequence[float] = (0.01, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0)
    span: int = 256
    jump: float = 3.0
    slope_cost: float = 3.0

    def state(self) -> dict[str, Any]:
        return {
            "trends": self.trends,
            "level_gains": self.level_gains,
            "span": self.span,
            "jump": self.jump,
            "slope_cost": self.slope_cost,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any], module: nn.Module | None) -> Self:
        return cls(state["trends"], state["level_gains"], state["span"], state["jump"], state["slope_cost"])

    def recent(self, windows: Array, count: np.ndarray) -> Recent:
        windows = windows[:, -min(self.span, count.max()) :]
        seen = started(count, windows.shape[1])
        times = np.arange(windows.shape[1]) * seen
        times = (times - ratio(times.sum(1), seen.sum(1))[:, None]) * seen
        slope = ratio((times * (windows - windows[:, -1:])).sum(1), (times**2).sum(1))
        return Recent(windows, seen, slope[:, None])

    def smooth(self, recent: Recent, horizon: int) -> Array:
        """Forecast `[windows, horizon]`. Inside, arrays are `[settings of the grid, windows]`."""
        longest_first = np.argsort(-recent.seen.sum(1), kind="stable")
        windows, seen, slope = (part[longest_first] for part in recent)
        grid = [(gain, *trend) for gain in self.level_gains for trend in self.trends]
        level_gain, trend_gain, damping = np.array(grid).T[..., None]
        first = np.take_along_axis(windows, seen.argmax(1)[:, None], 1)
        state = np.zeros((6, len(grid), len(windows)))
        level, trend, squares = state[:3]
        level[:], trend[:] = first.T, slope.T * (damping > 0)
        steps = seen.cumsum(1).T
        limit = self.jump * ratio((np.abs(np.diff(windows)) * seen[:, :-1]).sum(1), steps[-1] - 1)
        gains = level_gain, level_gain * trend_gain, damping
        for value, step in zip(np.ascontiguousarray(windows.T), steps, strict=True):
            if running := np.count_nonzero(step > 1):
                _update(state[..., :running], value[:running], step[:running], limit[:running], *gains)
        likelihood = -steps[-1] / 2 * np.log(squares + 1e-300) - self.slope_cost * (damping == 1)
        belief = np.exp(likelihood - likelihood.max(0))
        belief /= belief.sum(0)
        trend_so_far = (damping ** np.arange(1, horizon + 1)).cumsum(1)
        forecast = (belief * level).sum(0)[:, None] + (belief * trend).T @ trend_so_far
        return forecast[longest_first.argsort()]


def _update(
    state: Array, value: Array, step: np.ndarray, limit: Array, level_gain: Array, trend_gain: Array, damping: Array
) -> None:
    """Take in one value of each window. The last three arrays of `state` are room to work in, which halves the time."""
    level, trend, squares, error, usual, work = state
    trend *= damping
    level += trend
    np.subtract(value, level, out=error)
    np.maximum(np.minimum(error, limit, out=usual), -limit, out=usual)
    np.subtract(np.add(error, error, out=work), usual, out=work)
    squares += np.multiply(work, usual, out=work)  # Huber's loss
    error *= np.maximum(level_gain, 1 / step, out=work)  # a plain mean at first
    level += error
    trend += np.multiply(trend_gain, usual, out=work)
