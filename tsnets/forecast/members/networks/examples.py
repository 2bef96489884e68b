"""The windows that an ensemble learns from, and the losses that need more than a scaled target."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tsnets import metrics
from tsnets._arrays import Array
from tsnets.forecast.inputs.tensors import last
from tsnets.forecast.members.networks.features import Features
from tsnets.forecast.members.networks.windows import Standardiser
from tsnets.forecast.members.reading import Reading

_LARGEST_TARGET = 50.0  # in a window's own scale
_TIE_BREAK = 0.1  # what the size of an error counts for beside a missed direction


@dataclass(frozen=True, eq=False)
class Examples:
    """Sequences `[examples, rows, columns]`, in order of series and time.

    `units` has four blocks of columns, in the data's units: the target, what an output of 0 stands for, what is added
    by an output of 1, and the value before. It is there only for the losses that need it.
    """

    x: Tensor
    target: Tensor
    units: Tensor | None
    series: np.ndarray
    weight: Array

    def groups(self, local: bool) -> list[np.ndarray]:
        """The numbers of the examples of each ensemble: one for all, or one for each series that has any."""
        starts = np.unique(self.series, return_index=True)[1][1:].tolist() if local else []
        return np.split(np.arange(len(self.series)), starts)


def examples_in(
    reading: Reading, truth: Tensor, features: Features, standardiser: Standardiser, in_units: bool
) -> list[Tensor]:
    """The inputs, the targets and, if asked for, the `units` at each origin. `truth` is `[origins, horizon]`."""
    width, block, applied = features.width, features.block, reading.applied
    length = reading.history.shape[1]
    window = standardiser.window(reading, width, block, features.all_seasons)
    x, centre, scale = features.encode(window)

    def targets(values: Tensor) -> Tensor:
        """What each row forecasts of `values`, which run from the start of the history."""
        return features.recent(last(values[:, : length + block], width + block), block)

    plain = standardiser.transformed(reading, torch.cat([reading.history, applied.removed(truth, length)], 1))
    zero = window.centre[..., None] + window.scale[..., None] * (centre + features.recent(window.season, block))
    one = (window.scale[..., None] * scale).expand_as(zero)
    target = torch.where(one > 0, (targets(plain) - zero) / one, torch.nan).clamp(-_LARGEST_TARGET, _LARGEST_TARGET)

    values_seen = reading.parts.scaled.span + torch.arange(1 - features.rows, 1).to(window.count)
    has_begun = values_seen >= (2 if features.recurrent else min(features.fewest_values, 1 + length // 2))
    has_begun[:, : features.warmup * features.recurrent] = False
    target = torch.where(has_begun[..., None], target, torch.nan)
    if not in_units:
        return [x.float(), target.float()]

    target = torch.where(target.isnan().any(-1, keepdim=True), torch.nan, target)  # A loss sees whole forecasts only.
    observed, factor = torch.cat([reading.batch.history, truth], 1), targets(applied.growth.exp())
    before = features.recent(last(reading.batch.history, width), 1).expand_as(zero)
    zero = zero * factor + targets(applied.shift)
    blocks = targets(observed), zero, one * factor, torch.where(before.isnan(), zero, before)
    return [x, target, torch.cat([torch.where(target.isnan(), torch.nan, part) for part in blocks], -1)]


def loss_in_units(loss: Any) -> Callable[[Tensor, Tensor], Tensor]:
    """Make a loss on outputs and `Examples.units` from one on the data's own units."""

    def scored(output: Tensor, units: Tensor) -> Tensor:
        target, zero, one, before = units.chunk(4, -1)
        prediction = zero + one * output
        if loss == "direction":  # Hits alone would leave the size of a forecast free, so its error breaks ties.
            missed = ((prediction - before) * (target - before) <= 0) & (target != before)
            return missed.to(output.dtype) + _TIE_BREAK * (prediction - target).abs() / one
        if loss == "smape":
            return metrics.smape(prediction[..., None], target[..., None])
        return loss(prediction, target)

    return scored
