"""The windows that an ensemble learns from, and the losses that need more than a scaled target."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tsnets import metrics
from tsnets._arrays import Array
from tsnets.forecast.recipes import Recipe
from tsnets.forecast.rows import ratio
from tsnets.forecast.views import CONDITIONS, SCORED, WARMUP, View
from tsnets.forecast.windows import Context, Origins, Panel, spread_out

_WINDOW_VALUES = 2 * 10**7  # The most values in all the windows of a shared ensemble; this bounds time and memory.
_OUTLIER = 50.0


@dataclass(frozen=True, eq=False)
class Examples:
    """Sequences `[examples, rows, columns]`, in order of series and time.

    `units` has four blocks of `reach` columns, in the data's units: the target, what an output of 0 stands for, what
    is added by an output of 1, and the value before. It is there only for the losses that need it.
    """

    x: Tensor
    target: Tensor
    units: Tensor | None
    series: np.ndarray
    weight: Array
    steady: np.ndarray
    stretch: float  # The targets were multiplied by this to fit a network's range.


def gather(panel: Panel, recipe: Recipe, in_units: bool) -> Examples | None:
    """Return the examples for this recipe, or None if the series offer none."""
    view = recipe.view
    contexts = panel.contexts(_origins(panel, recipe), view.width, view.reach)
    parts = [_from_context(context, view, in_units) for context in contexts]
    if not sum(len(part[0]) for part in parts):
        return None
    x, target, units, series, weight = (np.concatenate(column) for column in zip(*parts, strict=True))
    if recipe.mirrored:
        x[::3, :, CONDITIONS:] *= -1
        target[::3] *= -1
    stretch = 0.9 / max(float(np.nanquantile(np.abs(target), 0.99)), 0.1) if recipe.bounded else 1.0
    units[..., 2 * view.reach : 3 * view.reach] /= stretch
    tensors = torch.from_numpy(x), torch.from_numpy(target * stretch), torch.from_numpy(units) if in_units else None
    return Examples(*tensors, series, weight, panel.steady[series], stretch)


def loss_in_units(loss: Any) -> Callable[[Tensor, Tensor], Tensor]:
    """Make a loss on outputs and `Examples.units` from one on the data's own units."""

    def scored(output: Tensor, units: Tensor) -> Tensor:
        target, zero, one, before = units.chunk(4, -1)
        prediction = zero + one * output
        if loss == "direction":  # Hits alone would leave the size of a forecast free, so its error breaks ties.
            missed = ((prediction - before) * (target - before) <= 0) & (target != before)
            return missed.to(output.dtype) + 0.1 * (prediction - target).abs() / one
        if loss == "smape":
            return metrics.smape(prediction[..., None], target[..., None])
        return loss(prediction, target)

    return scored


def _origins(panel: Panel, recipe: Recipe) -> Origins:
    """All the origins if there is room; otherwise, for each series, a spread of its later ones."""
    view, lengths = recipe.view, panel.lengths
    least = max(view.lags, 2) if view.kind == "level" else np.maximum(panel.period, 4)
    first = np.minimum(least, np.maximum(lengths // 2, 1))
    most = recipe.examples // (SCORED if view.recurrent else 1)
    if not recipe.local:
        most = _fair_share(lengths - first, min(most, _WINDOW_VALUES // (panel.width(view.width) + view.reach)))
    if view.recurrent:  # Sequences end at the origins, and are laid back from the last value.
        counts = np.minimum(-((first - lengths) // SCORED), most)
        back = spread_out(np.zeros_like(lengths), counts, most)
        position = lengths[back.series] - 1 - SCORED * (counts[back.series] - 1 - back.position)
        return _thinned(Origins(back.series, position), recipe)
    return _thinned(panel.known(spread_out(np.maximum(first, lengths - 8 * most), lengths, most)), recipe)


def _fair_share(supply: np.ndarray, total: int) -> int:
    """The largest number that can be taken from each series, where it has as many, within `total`."""
    ordered = np.sort(supply.clip(0))
    shares = (total - (ordered.cumsum() - ordered)) // np.arange(len(ordered), 0, -1)
    return max(1, int(shares[np.argmax(shares < ordered)] if (shares < ordered).any() else ordered[-1]))


def _thinned(origins: Origins, recipe: Recipe) -> Origins:
    """With more series than examples, a shared ensemble sees only some of the series."""
    most = max(1, recipe.examples // (SCORED if recipe.view.recurrent else 1))
    return origins if recipe.local else origins.take(slice(None, None, max(1, len(origins.series) // most)))


def _from_context(context: Context, view: View, in_units: bool) -> tuple[Array, ...]:
    panel, origins, before = context.panel, context.origins, view.rows - 1
    window = context.adjusted if view.adjusted else context.plain
    x, centre, scale = view.encode(window)
    season = view.recent(context.season(before, view.reach), view.reach) if view.adjusted else 0.0
    truth = view.recent(panel.standard.around(origins, before, view.reach), view.reach)
    target = ratio(truth - season - centre, scale, np.nan).clip(-_OUTLIER, _OUTLIER)
    if view.recurrent:
        target[:, :WARMUP] = np.nan
        target[origins.position[:, None] + np.arange(-before, 1) < 2] = np.nan
    units = np.empty((*target.shape[:2], 0))
    if in_units:
        target[np.isnan(target).any(-1)] = np.nan  # A user's loss sees whole forecasts only.
        units = _units(context, view, target, centre + season, scale)
    weight = np.ones(len(x))
    if view.kind == "rich":  # Scaling hides that errors on restless series cost more; and recent windows matter most.
        weight = np.exp(window.volatility / 2 + origins.position / panel.lengths[origins.series])
    kept = ~np.isnan(target).all((1, 2))
    precision = np.float64 if in_units else np.float32
    return x[kept].astype(precision), target[kept].astype(precision), units[kept], origins.series[kept], weight[kept]


def _units(context: Context, view: View, target: Array, centre: Array, scale: Array) -> Array:
    panel, origins, before = context.panel, context.origins, view.rows - 1
    size = panel.scale[origins.series, None, None]
    zero = view.recent(context.offset(before, view.reach), view.reach) + size * centre
    truth = view.recent(panel.observed.around(origins, before, view.reach), view.reach)
    previous = view.recent(panel.observed.around(origins, view.rows), 1)
    blocks = np.broadcast_arrays(truth, zero, size * scale, np.where(np.isnan(previous), zero, previous))
    return np.concatenate([np.where(np.isnan(target), np.nan, block) for block in blocks], -1)
