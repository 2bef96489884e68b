"""A fitted combination, and its forecasts."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsnets._arrays import Array
from tsnets.forecast.inputs.history import History
from tsnets.forecast.settings import Settings
from tsnets.forecast.storage.format_2.cleaning import Preparation
from tsnets.forecast.storage.format_2.intervals import Calibration, Mixture
from tsnets.forecast.storage.format_2.members import FittedMembers, Opinions
from tsnets.forecast.storage.format_2.panel import Panel
from tsnets.forecast.storage.format_2.pool import Pool
from tsnets.forecast.storage.format_2.preparation import is_positive, prepare
from tsnets.forecast.storage.format_2.readings import FINE_GRID, as_demand, of_either
from tsnets.forecast.storage.format_2.spread import spread
from tsnets.forecast.storage.format_2.trust import DISTRUSTED, combine, trust_at_origins


class Prediction(NamedTuple):
    """`point` is `[series, horizon]`, and `quantiles` is `[probabilities, series, horizon]`."""

    point: Array
    quantiles: Array


@dataclass(frozen=True, eq=False)
class Combination:
    """All that forecasting needs.

    Attributes:
        names, preparations: Those of the fitted series.
        weights: `[series + 1, members]`. The last row is for any series that was not fitted.
        tolerances: How far each member may stray from the others before it is doubted.
    """

    names: list[Hashable]
    preparations: list[Preparation]
    pool: Pool
    members: FittedMembers
    weights: Array
    tolerances: Array
    calibration: Calibration
    mixture: Mixture

    def forecast(
        self, histories: Sequence[History], settings: Settings, probabilities: Sequence[float] = ()
    ) -> Prediction:
        """Forecast from the end of each history, which may be newer than the fit or of another series."""
        slots = self.slots([history.name for history in histories])
        preparations = [self._prepared(*each, settings) for each in zip(histories, slots, strict=True)]
        panel = Panel(histories, preparations, self.pool, slots=slots)
        wanted = np.array([np.arange(settings.horizon) if each.wanted is None else each.wanted for each in histories])
        horizon = max(settings.horizon, int(wanted.max()) + 1)
        point, quantiles = self._predict(panel, histories, horizon, settings, probabilities)
        for row in np.flatnonzero(panel.doubt).tolist() if probabilities else ():
            one, readings = slice(row, row + 1), []
            for contrary in (False, True):
                alone = Panel(histories[one], preparations[one], self.pool, slots=slots[one], contrary=contrary)
                readings.append(self._predict(alone, histories[one], horizon, settings, FINE_GRID).quantiles[:, 0])
            quantiles[:, row] = of_either(readings[0], readings[1], panel.doubt[row], probabilities)
        point, quantiles = np.take_along_axis(point, wanted, 1), np.take_along_axis(quantiles, wanted[None], 2)
        return Prediction(point.clip(*settings.limits), quantiles.clip(*settings.limits))

    def slots(self, names: Sequence[Hashable]) -> np.ndarray:
        """The place of each name among those fitted, or -1. One series is taken for the one fitted, by any name."""
        if len(names) == len(self.names) == 1:
            return np.zeros(1, dtype=int)
        places = {name: place for place, name in enumerate(self.names)}
        return np.array([places.get(name, -1) for name in names])

    def _combined(self, opinions: Opinions) -> tuple[Array, Array, Array]:
        """The point forecasts `[origins, horizon]`, their spread, and the trust `[origins, members]`."""
        context, points = opinions.context, opinions.points
        series, spreads = context.origins.series, spread(context, points.shape[2])
        trust = trust_at_origins(points, spreads, context.panel.logged[series, None], self.tolerances)
        weights = self.weights[context.panel.slots[series]] * trust
        return combine(points, weights, context.latest, context.floor), spreads, trust

    def _predict(
        self,
        panel: Panel,
        histories: Sequence[History],
        horizon: int,
        settings: Settings,
        probabilities: Sequence[float],
    ) -> Prediction:
        parts = []
        for opinions in self.members.forecasts(panel, panel.ends(), horizon, settings.device):
            series = opinions.context.origins.series
            unserved = series[np.isnan(opinions.points).all((0, 2)) & (panel.slots[series] < 0)]
            if len(unserved) and self.members.present:
                name = histories[unserved[0]].name
                raise ValueError(f"series {name!r} was not fitted, and with local pooling it has no networks")
            parts.append(self._distribution(opinions, probabilities))
        return Prediction(*(np.concatenate(column, -2) for column in zip(*parts, strict=True)))

    def _distribution(self, opinions: Opinions, probabilities: Sequence[float]) -> Prediction:
        context, (point, spreads, trust) = opinions.context, self._combined(opinions)
        panel, series = context.panel, context.origins.series
        logged, closed = panel.logged[series, None], context.closed[:, : point.shape[1]]
        quantiles = self.calibration.quantiles(point, spreads, panel.slots[series], logged, probabilities)
        if opinions.quantiles and probabilities:
            trusted = dict(zip(self.members.by_name, trust.T[..., None] >= DISTRUSTED, strict=True))
            learnt = {
                name: np.where(trusted[name], own.at([*probabilities, 0.5]), np.nan)
                for name, own in opinions.quantiles.items()
            }
            sparse = context.sparse & ~context.dormant[:, :1]
            quantiles = as_demand(self.mixture.quantiles(quantiles, learnt, point, logged, sparse), context)
        return Prediction(np.where(closed, 0.0, point), np.where(closed, 0.0, np.maximum(quantiles, context.floor)))

    def _prepared(self, history: History, slot: int, settings: Settings) -> Preparation:
        """Keep a fitted series' preparation, unless its new values no longer have a logarithm."""
        kept = self.preparations[slot] if slot >= 0 else None
        if kept is None or (kept.logged and not is_positive(history, kept.closures, self.pool)):
            return prepare(history, settings, self.pool)
        return kept
