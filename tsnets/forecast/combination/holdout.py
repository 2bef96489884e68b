"""Forecasts of the held-back end of each series, by members that were fitted without it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.origins import Origins, spread_out
from tsnets.forecast.inputs.tensors import latest
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.members.study import Study
from tsnets.forecast.model.module import Opinions
from tsnets.forecast.ranks.divided import Divided
from tsnets.forecast.settings import Settings
from tsnets.networks.prior_fitted.layers import LEVELS
from tsnets.networks.prior_fitted.scaling import in_spreads

SCORED_LEVELS = (0.1, 0.5, 0.9)

_SCORED = [LEVELS.index(level) for level in SCORED_LEVELS]
_ORIGINS, _FORECASTS = 3000, 150_000  # in all, to bound time and memory
_SLOW_ORIGINS = 64  # beside a model from outside, which may take a thousand times as long
_MOST_SERIES = 4000  # The others of a larger panel take its weights, which one origin of their own would hardly move.
_MOST_ORIGINS_OF_A_SERIES = 400
_FORECASTS_OF_A_SERIES = 12_000  # More would overlap so far that they add nothing.
_MARGIN_VALUES = 2000  # held back beyond one horizon, over all series


@dataclass(frozen=True, eq=False)
class Holdout:
    """Tensors with a row for each origin, on the scale of that origin's reading.

    Attributes:
        held_back: The steps that its series held back.
        later: Whether a target is in the second half of those.
        truth: `[origins, horizon]`, with NaN where there is nothing to learn: in gaps and closures.
        quantiles, trust: The members' opinions, at the `SCORED_LEVELS`, with the members on the second axis.
        prior: The pretrained network's quantiles at those levels.
        floor: Zero in the data's units, if the series is held above it.
        spread: That of the scale, times any factor that the effects bring: what takes an error to the data's units.
        naive_errors: The absolute errors of the last value, in the data's units.
    """

    series: Tensor
    held_back: Tensor
    later: Tensor
    truth: Tensor
    quantiles: Tensor
    trust: Tensor
    prior: Tensor
    floor: Tensor
    spread: Tensor
    naive_errors: Tensor

    @property
    def opinions(self) -> Opinions:
        return Opinions(self.quantiles.transpose(0, 1), self.trust.transpose(0, 1))

    @cached_property
    def scored(self) -> Tensor:
        return ~self.truth.isnan()

    def by_series(self, values: Tensor, count: int) -> Tensor:
        """Sum `[origins, ...]` over the origins of each of `count` series."""
        return values.new_zeros(count, *values.shape[1:]).index_add(0, self.series, values)

    def evidence(self, scored: Tensor, count: int) -> Tensor:
        """About how many independent errors each series has among those `scored`, since forecasts overlap."""
        counts, steps = self.by_series(scored.float(), count), torch.arange(1, scored.shape[1] + 1)
        share = counts / self.by_series(self.scored.float(), count).clamp(min=1)
        held_back = torch.zeros(count).index_put((self.series,), self.held_back.float())
        independent = counts.minimum(share * held_back[:, None] / steps)
        return (independent.amax(1) * independent.mean(1)).sqrt()

    def errors_in_units(self, medians: Tensor) -> Tensor:
        """The absolute errors of scaled `medians`, `[origins, horizon]`."""
        return (in_spreads(medians) - in_spreads(self.truth)).abs() * self.spread


def training_lengths(histories: Divided[History], horizon: int) -> np.ndarray:
    """Hold back a horizon, and a margin where there are few series, but at most two fifths of any one's values."""

    def length(history: History) -> int:
        known = np.flatnonzero(~np.isnan(history.y))
        margin = min(max(2 * horizon, len(known) // 4), _MARGIN_VALUES // len(histories))
        held_back = min(horizon + margin, 2 * len(known) // 5)
        return int(known[-1 - held_back]) + 1

    return np.array(histories.each(length))


def holdout_origins(study: Study, lengths: np.ndarray, settings: Settings) -> Origins:
    """This rank's origins, spread over the part of each series after `lengths`."""
    horizon, most = settings.horizon, _SLOW_ORIGINS if settings.extra_members else _ORIGINS
    affordable = min(min(most, _FORECASTS // horizon) // study.series, _FORECASTS_OF_A_SERIES // horizon)
    origins = spread_out(lengths, study.panel.lengths, int(np.clip(affordable, 1, _MOST_ORIGINS_OF_A_SERIES)))
    asked = origins.take(origins.series % math.ceil(study.series / _MOST_SERIES) == 0)
    return asked.take(study.panel.histories.own_tasks(asked.series))


@torch.no_grad()
def forecast_holdout(
    study: Study, origins: Origins, lengths: np.ndarray, horizon: int, ask: Callable[[np.ndarray, Reading], Opinions]
) -> Holdout | None:
    """Every rank gets the whole holdout. `ask` is given a batch's places in `origins`, and its reading."""
    panel, parts = study.panel, []
    for rows, reading in study.readings(origins, horizon):
        (series, position), length = origins.take(rows), reading.history.shape[1]
        observed, (quantiles, trust) = (
            panel.around(origins.take(rows), 0, horizon).to(reading.history),
            ask(rows, reading),
        )
        truth = reading.scale.apply(reading.applied.removed(observed, length))
        columns = {
            "series": torch.from_numpy(series),
            "held_back": torch.from_numpy((panel.lengths - lengths)[series]),
            "later": torch.from_numpy(
                position[:, None] + np.arange(horizon) >= (lengths + panel.lengths)[series, None] // 2
            ),
            "truth": truth.float(),
            "quantiles": quantiles[..., _SCORED].transpose(0, 1),
            "trust": trust.transpose(0, 1),
            "prior": reading.prior.quantiles[..., _SCORED],
            "floor": reading.features.floor,
            "spread": reading.scale.spread * reading.applied.growth[:, length:].exp(),
            "naive_errors": torch.where(truth.isnan(), torch.nan, (observed - latest(reading.batch.history)).abs()),
        }
        parts.append((series * panel.lengths.max() + position, {name: part.cpu() for name, part in columns.items()}))
    parts = panel.ranks.chained(parts)
    if not parts:
        return None
    order = torch.from_numpy(np.concatenate([places for places, _ in parts]).argsort())
    names = [field.name for field in fields(Holdout)]
    return Holdout(*(torch.cat([columns.pop(name) for _, columns in parts])[order] for name in names))
