"""Forecasts of the held-back end of each series, by members that were fitted without it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numpy as np

from tsnets._arrays import Array
from tsnets.forecast.combination.spread import spread
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.origins import Origins, spread_out
from tsnets.forecast.inputs.panel import Panel
from tsnets.forecast.inputs.shocks import Kind
from tsnets.forecast.inputs.windows import Context
from tsnets.forecast.members.fitted import FittedMembers, Opinions
from tsnets.forecast.settings import Settings

SCORED_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)

_ORIGINS, _FORECASTS = 12_000, 300_000  # in all, to bound time and memory
_ORIGINS_OF_A_SERIES = 3, 400  # The least is given up only if there are more series than `_ORIGINS`.
_FORECASTS_OF_A_SERIES = 12_000  # More would overlap so far that they add nothing.
_MARGIN_VALUES = 2000  # held back beyond one horizon, over all series


@dataclass(frozen=True, eq=False)
class Holdout:
    """Arrays that end in `[origins, horizon]` or `[origins, 1]`, in the data's units but for `spread`.

    Attributes:
        forecasts: Those of the members, which are on its first axis.
        truth: NaN where there is nothing to learn: in gaps, closures and shocks.
        later: Whether a target is in the second half of what was held back.
        held_back: The length of that, for each series.
        quantiles: By name, the `SCORED_QUANTILES` of the members that give any.
    """

    origins: Origins
    forecasts: Array
    truth: Array
    latest: Array
    floor: Array
    spread: Array
    logged: np.ndarray
    later: np.ndarray
    held_back: np.ndarray
    sparse: np.ndarray
    quantiles: dict[str, Array] = field(default_factory=dict)

    @property
    def scored(self) -> np.ndarray:
        return ~np.isnan(self.truth)

    def by_series(self, values: Array | np.ndarray) -> Array:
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

    def evidence(self, scored: np.ndarray) -> Array:
        """One such number for each series, between that of the first step and the mean over the steps."""
        independent = self.independent(scored)
        return np.sqrt(independent[:, 0] * independent.mean(1))


def training_lengths(histories: Sequence[History], horizon: int, series: int) -> np.ndarray:
    """Hold back a horizon, and a margin where there are few `series`, but at most two fifths of any one's values."""
    lengths = []
    for history in histories:
        known = np.flatnonzero(~np.isnan(history.y))
        margin = min(max(2 * horizon, len(known) // 4), _MARGIN_VALUES // series)
        held_back = min(horizon + margin, 2 * len(known) // 5)
        lengths.append(known[-1 - held_back] + 1)
    return np.array(lengths)


def forecast_holdout(members: FittedMembers, panel: Panel, lengths: np.ndarray, settings: Settings) -> Holdout:
    """Forecast from origins spread over the part of each series after `lengths`. Every rank gets the whole holdout."""
    horizon, share, ranks = settings.horizon, panel.share, panel.share.ranks
    origins = spread_out(lengths, panel.lengths, _origins_each(share.total, horizon))
    parts = [_columns(opinions, horizon) for opinions in members.forecasts(panel, origins, horizon, settings.device)]
    columns = _joined(ranks.chained(parts))
    middle = (lengths + panel.lengths)[origins.series, None] // 2
    return Holdout(
        origins=Origins(ranks.joined(share.first + origins.series), ranks.joined(origins.position)),
        logged=ranks.joined(panel.logged[origins.series, None]),
        later=ranks.joined(origins.position[:, None] + np.arange(horizon) >= middle),
        held_back=ranks.joined(panel.lengths - lengths),
        quantiles={name[1]: column for name, column in columns.items() if isinstance(name, tuple)},
        **{name: column for name, column in columns.items() if isinstance(name, str)},
    )


def _origins_each(series: int, horizon: int) -> int:
    least, most = _ORIGINS_OF_A_SERIES
    least = int(np.clip(least * _ORIGINS // series, 1, least))
    affordable = min(min(_ORIGINS, _FORECASTS // horizon) // series, _FORECASTS_OF_A_SERIES // horizon)
    return int(np.clip(affordable, least, most))


def _joined(parts: list[dict[Any, np.ndarray]]) -> dict[Any, np.ndarray]:
    """Join the columns of some origins, letting go of each as it is copied. Quantiles that a part lacks are NaN."""
    unknown = [np.broadcast_to(np.nan, (len(SCORED_QUANTILES), *part["truth"].shape)) for part in parts]
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: np.concatenate(list(map(dict.pop, parts, repeat(name), unknown)), -2) for name in names}


def _columns(opinions: Opinions, horizon: int) -> dict[str | tuple[str, str], np.ndarray]:
    context = opinions.context
    return {
        "forecasts": opinions.points,
        "truth": _truth(context, horizon),
        "latest": context.latest,
        "floor": context.floor,
        "spread": spread(context, horizon),
        "sparse": context.sparse,
        **{("quantiles", name): own.at(SCORED_QUANTILES) for name, own in opinions.quantiles.items()},
    }


def _truth(context: Context, horizon: int) -> Array:
    """No member is judged on a shift that lay ahead, nor where only hindsight had told the kind of a shock."""
    panel, origins = context.panel, context.origins
    truth = panel.observed.around(origins, 0, horizon)
    truth[context.closed[:, :horizon] & (truth == 0)] = np.nan
    now, steps = origins.position[:, None], np.arange(horizon)
    for series in panel.shocks.keys() & set(origins.series.tolist()):
        for shock in panel.shocks[series]:
            unsettled = (shock.start < now) & (now < shock.settled)
            crossed = (now <= shock.start) & (shock.start <= now + steps) & (shock.kind is Kind.SHIFT)
            truth[(origins.series == series)[:, None] & (unsettled | crossed)] = np.nan
    return truth
