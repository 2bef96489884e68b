"""Forecasts of the held-back end of each series, by members that were fitted without it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tsnets._arrays import Array
from tsnets.forecast.committee import Committee
from tsnets.forecast.intervals import spread
from tsnets.forecast.preparation import History
from tsnets.forecast.settings import Settings
from tsnets.forecast.windows import Origins, Panel, spread_out

_ORIGINS = 12_000  # in all, though each series gets a few however many there are
_FORECASTS = 300_000


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """Arrays that end in `[origins, horizon]`, in the data's units but for `spread`."""

    origins: Origins
    forecasts: Array  # with the members first
    truth: Array
    latest: Array  # [origins, 1]
    floor: Array  # [origins, 1]
    spread: Array
    logged: np.ndarray  # [origins, 1]
    later: np.ndarray  # whether a target is in the second half of what was held back
    held_back: np.ndarray  # the length of that, for each series

    @property
    def scored(self) -> np.ndarray:
        return ~np.isnan(self.truth)

    def by_series(self, values: Array) -> Array:
        """Sum `[origins, ...]` over the origins of each series."""
        sums = np.zeros((len(self.held_back), *values.shape[1:]))
        numbers, starts = np.unique(self.origins.series, return_index=True)
        if len(numbers):
            sums[numbers] = np.add.reduceat(values, starts, axis=0, dtype=np.float64)
        return sums

    def independent(self, scored: np.ndarray) -> Array:
        """About how many independent errors each series has at each step: forecasts that overlap share theirs."""
        counts = self.by_series(scored)
        steps = np.arange(1, counts.shape[1] + 1)
        share = counts / self.by_series(self.scored).clip(1)
        return np.minimum(counts, share * self.held_back[:, None] / steps)


def training_lengths(histories: Sequence[History], horizon: int) -> np.ndarray:
    """Hold back a horizon, and more where there are few series, but at most two fifths of any series' values."""
    lengths = []
    for history in histories:
        known = np.flatnonzero(~np.isnan(history.y))
        more = min(max(2 * horizon, len(known) // 4), 2000 // len(histories))
        lengths.append(known[-1 - min(horizon + more, 2 * len(known) // 5)] + 1)
    return np.array(lengths)


def rehearse(committee: Committee, panel: Panel, lengths: np.ndarray, settings: Settings) -> Rehearsal:
    """Forecast from origins spread over the part of each series after `lengths`."""
    horizon = settings.horizon
    most = int(np.clip(min(_ORIGINS, _FORECASTS // horizon) // len(lengths), 3, 400))
    origins = spread_out(lengths, panel.lengths, most)
    parts = [
        (forecasts.swapaxes(0, 1), context.latest, context.floor, spread(context, horizon))
        for context, forecasts in committee.forecasts(panel, origins, settings)
    ]
    forecasts, latest, floor, spreads = (np.concatenate(column) for column in zip(*parts, strict=True))
    middle = (lengths + panel.lengths)[origins.series, None] // 2
    return Rehearsal(
        origins,
        forecasts.swapaxes(0, 1),
        panel.observed.around(origins, 0, horizon),
        latest,
        floor,
        spreads,
        panel.logged[origins.series, None],
        origins.position[:, None] + np.arange(horizon) >= middle,
        panel.lengths - lengths,
    )
