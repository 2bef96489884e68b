"""The members that are no networks: repeating, exponential smoothing, and recent demand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from torch import nn

from tsnets._arrays import Array
from tsnets.forecast.baselines import seasonal_naive
from tsnets.forecast.inputs.rows import ratio
from tsnets.forecast.storage.format_2.arrays import started
from tsnets.forecast.storage.format_2.members import PROBABILITIES, FittedMember, Forecast, Quantiles
from tsnets.forecast.storage.format_2.windows import Context


class Naive(FittedMember):
    """The last value observed."""

    kind = "naive"

    def forecast(self, context: Context, horizon: int, device: str) -> Forecast:
        return Forecast(np.repeat(context.latest, horizon, 1))


class SeasonalNaive(FittedMember):
    """Each phase's last observed value; the last value of all where a phase has none."""

    kind = "seasonal-naive"

    def forecast(self, context: Context, horizon: int, device: str) -> Forecast:
        forecast, periods = np.repeat(context.latest, horizon, 1), context.panel.period[context.origins.series]
        observed = _at_the_latest_level(context)
        for period in np.unique(periods[(periods > 1) & (periods <= context.width)]):
            rows = periods == period
            extended = np.pad(observed[rows].T, ((0, horizon), (0, 0)), constant_values=np.nan)
            forecast[rows] = seasonal_naive(extended, period)[-horizon:].T
        return Forecast(forecast)


def _at_the_latest_level(context: Context) -> Array:
    """The windows, with each value moved by the shifts that came after it."""
    panel, series = context.panel, context.origins.series[:, None]
    if not panel.shocks:
        return context.observed
    shifts = panel.shifted(context.origins, context.width, 0)
    since = (shifts[:, -1:] - shifts) * panel.scale[series] * panel.direct[series]
    logged = panel.logged[series]
    return context.observed * np.exp(since * logged) + since * ~logged


class Recent(NamedTuple):
    """The values to smooth `[windows, time]`, which of them are data, and their least-squares slope `[windows, 1]`."""

    values: Array
    seen: np.ndarray
    slope: Array


@dataclass(frozen=True)
class Smoothing(FittedMember):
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


class Theta(Smoothing):
    """Simple smoothing, with half the slope of a straight line through the window as drift."""

    kind = "theta"

    def forecast(self, context: Context, horizon: int, device: str) -> Forecast:
        window = context.adjusted
        return Forecast(context.restore(self.extend(window.values, window.count, horizon) + window.season[:, :horizon]))

    def extend(self, windows: Array, count: np.ndarray, horizon: int) -> Array:
        """Continue windows that have no season."""
        recent = self.recent(windows, count)
        drift = recent.slope / 2 * np.arange(1 - recent.values.shape[1], horizon + 1)
        level = self.smooth(recent._replace(values=recent.values - drift[:, :-horizon]), horizon)
        return level + drift[:, -horizon:]


@dataclass(frozen=True)
class DampedTrend(Smoothing):
    """Smoothing of a level and a trend, which may be absent, fixed or damped.

    A rising trend in logarithms is continued as a straight line in the data's units, since growth seldom lasts.
    """

    kind = "damped-trend"

    def forecast(self, context: Context, horizon: int, device: str) -> Forecast:
        window = context.adjusted
        forecast = self.extend(window.values, window.count, horizon)
        return Forecast(context.restore(context.straightened(forecast, forecast[:, :1]) + window.season[:, :horizon]))

    def extend(self, windows: Array, count: np.ndarray, horizon: int) -> Array:
        """Continue windows that have no season."""
        return self.smooth(self.recent(windows, count), horizon)


@dataclass(frozen=True)
class RecentDemand(FittedMember):
    """The mean and the quantiles of an intermittent window. It has no opinion on other windows.

    Attributes:
        memory: The steps over which a value loses a factor of e in weight: at least this many, or else this share of
            the window.
    """

    kind = "recent-demand"

    memory: Sequence[float] = (12.0, 0.25)

    def forecast(self, context: Context, horizon: int, device: str) -> Forecast:
        known = ~np.isnan(context.observed)
        values = np.where(known, context.observed, 0)
        memory = np.maximum(self.memory[0], self.memory[1] * context.count)[:, None]
        weights = known * np.exp(-np.arange(context.width)[::-1] / memory)
        weights = ratio(weights, weights.sum(1, keepdims=True))
        order = values.argsort(1)
        ordered, below = np.take_along_axis(values, order, 1), np.take_along_axis(weights, order, 1).cumsum(1)
        ranks = np.stack([(below >= probability).argmax(1) for probability in PROBABILITIES], 1)
        opinion = np.where(context.sparse, np.zeros(horizon), np.nan)
        quantiles = np.take_along_axis(ordered, ranks, 1).T[..., None] + opinion
        return Forecast((weights * values).sum(1, keepdims=True) + opinion, Quantiles(PROBABILITIES, quantiles))

    @classmethod
    def from_state(cls, state: Mapping[str, Any], module: nn.Module | None) -> Self:
        return cls(state["memory"])
