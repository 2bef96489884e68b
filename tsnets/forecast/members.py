"""The members of a combination: simple methods, and ensembles of networks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from tsnets._arrays import Array, carry_forward
from tsnets.forecast import smoothing
from tsnets.forecast.views import View
from tsnets.forecast.windows import Context, Window
from tsnets.population import Evaluator


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Trained networks, whose predictions are averaged.

    `vectors` is `[ensembles, members, parameters]`. With local pooling, `owners` gives the ensemble of each fitted
    series, or -1 for one that had nothing to learn from.
    """

    net: nn.Module
    vectors: Tensor
    view: View
    stretch: float
    owners: np.ndarray | None

    def forecast(self, context: Context, horizon: int, device: str) -> Array:
        """Forecast standard values `[origins, horizon]`: NaN for a series that has no ensemble."""
        window = context.adjusted if self.view.adjusted else context.plain
        slots = context.panel.slots[context.origins.series]
        owner = np.zeros_like(slots) if self.owners is None else np.where(slots < 0, -1, self.owners[slots])
        predict = self._predictor(owner, device)
        low, high = _plausible(window, horizon)
        season, steps = window.season[:, :horizon], []
        for _ in range(0, horizon, self.view.reach):
            x, centre, scale = self.view.encode(window)
            step = centre[:, -1] + scale[:, -1] * predict(x) / self.stretch
            steps.append(np.where(np.isfinite(step), step, window.values[:, -1:]).clip(low, high))
            window = window.advance(steps[-1])
        return np.where(owner[:, None] < 0, np.nan, np.concatenate(steps, 1)[:, :horizon] + season)

    def _predictor(self, owner: np.ndarray, device: str) -> Callable[[Array], Array]:
        """Arrange the origins as `[ensembles, origins of each]`, so that all are predicted in one batch."""
        starts = np.flatnonzero(np.diff(owner, prepend=-2))
        counts = np.diff(starts, append=len(owner))
        real = np.arange(counts.max()) < counts[:, None]
        rows = np.where(real, starts[:, None] + np.arange(counts.max()), 0)
        vectors = self.vectors[owner[starts]].to(device)
        evaluator = Evaluator(self.net.to(device).eval(), backend="torch")

        def predict(x: Array) -> Array:
            outputs = evaluator.predict(vectors, torch.from_numpy(x[rows]).to(vectors))[..., -1, :]
            return _trimmed_mean(outputs).cpu().double().numpy()[real]

        return predict


def _trimmed_mean(outputs: Tensor) -> Tensor:
    """Average `[ensembles, members, ...]` without the highest and the lowest, where a failed search would be."""
    return outputs.sort(1).values[:, 1:-1].mean(1) if outputs.shape[1] >= 5 else outputs.mean(1)


def _plausible(window: Window, horizon: int) -> tuple[Array, Array]:
    """Bounds that a steady trend stays well within, but a network fed its own errors cannot run away beyond."""
    low, high = window.values.min(1, keepdims=True), window.values.max(1, keepdims=True)
    room = (high - low) * (1 + 3 * horizon / np.minimum(window.count, window.values.shape[1])[:, None])
    return low - room, high + room


def naive(context: Context, horizon: int) -> Array:
    return np.repeat(context.latest, horizon, 1)


def seasonal_naive(context: Context, horizon: int) -> Array:
    """Each phase's last observed value; the last value of all where a phase has none."""
    forecast, periods = naive(context, horizon), context.panel.period[context.origins.series]
    for period in np.unique(periods[(periods > 1) & (periods <= context.width)]):
        rows = periods == period
        cycles = context.observed[rows, context.width % period :].reshape(rows.sum(), -1, period)
        last = carry_forward(cycles.swapaxes(0, 1))[-1][:, np.arange(horizon) % period]
        forecast[rows] = np.where(np.isnan(last), forecast[rows], last)
    return forecast


def theta(context: Context, horizon: int) -> Array:
    window = context.adjusted
    return smoothing.theta(window.values, window.count, horizon) + window.season[:, :horizon]


def damped_trend(context: Context, horizon: int) -> Array:
    """A rising trend in logarithms is continued as a straight line in the data's units, since growth seldom lasts."""
    window, series = context.adjusted, context.origins.series
    forecast, scale = smoothing.damped(window.values, window.count, horizon), context.panel.scale[series, None]
    rise = (forecast - forecast[:, :1]).clip(0) * context.panel.logged[series, None]
    return forecast - rise + np.log1p(rise * scale) / scale + window.season[:, :horizon]


REPEATING = {"naive": naive, "seasonal naive": seasonal_naive}
"""The simple methods that give the data's own units."""

SMOOTHING = {"theta": theta, "damped trend": damped_trend}
"""Those that give standard values."""
