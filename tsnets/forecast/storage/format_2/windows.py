"""The recent past at many forecast origins, which is all that any member sees.

Nothing from its origin on enters a `Window`, except the covariates that are known in advance.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tsnets._arrays import Array, carry_forward
from tsnets.forecast.inputs.origins import Origins
from tsnets.forecast.inputs.rows import bridge, ratio
from tsnets.forecast.storage.format_2.arrays import mean_change, started
from tsnets.forecast.storage.format_2.panel import Panel
from tsnets.forecast.storage.format_2.seasonality import seasonal_part
from tsnets.forecast.storage.format_2.zeros import SPARSE, closing_run, idle_phases

_VALUES_AT_ONCE = 2**17  # in the windows of one context, which then stay in the processor's cache
_FEWEST_ORIGINS = 16
_DORMANCY = 2  # A series that has stopped is expected to stay so for this many times as long again.


@dataclass(frozen=True, eq=False)
class Window:
    """Standard values `[origins, width]` with no gaps, and what else is known at each origin."""

    values: Array
    count: np.ndarray  # how many of them follow the start of the series
    season: Array  # [origins, ahead]: what was taken out of the values, continued
    covariates: Array  # [origins, width + ahead, covariates]
    scale: Array  # the size of recent changes
    volatility: Array  # the logarithm of that size, as a share of the series' level

    def advance(self, predicted: Array) -> "Window":
        """The window as it would be had `predicted` come true."""
        steps = predicted.shape[1]
        values = np.concatenate([self.values, predicted], 1)[:, steps:]
        later = {"season": self.season[:, steps:], "covariates": self.covariates[:, steps:]}
        return replace(self, values=values, count=self.count + steps, **later)


class Context:
    """The windows at some origins, and the way back from standard values to the data's units."""

    def __init__(self, panel: Panel, origins: Origins, width: int, ahead: int) -> None:
        self.panel, self.origins, self.width, self.ahead = panel, origins, width, ahead
        self._standard = panel.standard.window(origins, width)
        self.count = width - np.isnan(self._standard).argmin(1)

    @cached_property
    def observed(self) -> Array:
        """The windows in the data's units, with their gaps."""
        return self.panel.observed.window(self.origins, self.width)

    @cached_property
    def latest(self) -> Array:
        """The last value observed, `[origins, 1]`."""
        return bridge(self.observed)[:, -1:]

    @property
    def floor(self) -> Array:
        """The least that may be forecast, `[origins, 1]`: a series that has not been negative is kept from it."""
        return np.where((self.observed < 0).any(1, keepdims=True), -np.inf, 0.0)

    @cached_property
    def closed(self) -> np.ndarray:
        """Mark the `[origins, ahead]` steps that are sure to be zero: closures, and phases that have been idle."""
        closed = self._idle[:, self.width :]
        if self.panel.closed is not None:
            closed = closed | self.panel.closed.around(self.origins, 0, self.ahead, hold=True)
        return closed

    @cached_property
    def dormant(self) -> np.ndarray:
        """Mark the `[origins, ahead]` steps for which a series that has stopped will probably stay at zero."""
        stopped = self.observed[:, -1] == 0
        run = np.zeros(len(stopped), int)
        if self.panel.pool.shock_rule is not None and stopped.any():
            run[stopped] = closing_run(self.observed[stopped])
        return np.arange(self.ahead) < _DORMANCY * run[:, None]

    @cached_property
    def sparse(self) -> np.ndarray:
        """Mark the intermittent windows, `[origins, 1]`: those with many zeros outside their idle phases."""
        counted = ~np.isnan(self.observed) & ~self._idle[:, : self.width]
        return ((self.observed == 0) & counted).sum(1, keepdims=True) > SPARSE * counted.sum(1, keepdims=True)

    @cached_property
    def plain(self) -> Window:
        """The windows with their seasons left in."""
        values, begun = self._standard, started(self.count, self.width)
        if (np.isnan(values) & begun).any():
            values = np.where(np.isnan(values) & begun, self.adjusted.values + self.season(self.width, 0), values)
        return self._window(bridge(values), np.zeros((len(values), self.ahead)))

    @cached_property
    def adjusted(self) -> Window:
        """The windows with their seasons taken out."""
        return self._window(bridge(self._standard - self._season[:, : self.width]), self._season[:, self.width :])

    def offset(self, before: int, after: int) -> Array:
        """What to add to standard values around the origin, once multiplied by the series' scale, to undo the rest."""
        series, added = self.origins.series, self.panel.added(self.origins, before, after)
        return self.panel.centre[series, None] + self.panel.scale[series, None] * added

    def season(self, before: int, after: int) -> Array:
        return self._season[:, self.width - before : self.width + after]

    def straightened(self, standard: Array, start: Array) -> Array:
        """Turn a rise above `start` in logarithms into a straight line in the data's units: growth seldom lasts."""
        scale, logged = self.panel.scale[self.origins.series, None], self.panel.logged[self.origins.series, None]
        rise = (standard - start).clip(0) * logged
        return standard - rise + np.log1p(rise * scale) / scale

    def restore(self, standard: Array) -> Array:
        """Turn forecasts `[..., origins, steps]` of standard values into the data's units."""
        series = self.origins.series
        values = standard * self.panel.scale[series, None] + self.offset(0, standard.shape[-1])
        logged = self.panel.logged[series]
        with np.errstate(over="ignore"):
            values[..., logged, :] = np.exp(values[..., logged, :])
            for number in np.unique(series[~self.panel.direct[series]]):
                rows, transform = series == number, self.panel.preparations[number].transform
                recent = carry_forward(self.observed[rows].T)[self.width - transform.memory :]
                restored = transform.inverse(np.moveaxis(values[..., rows, :], -1, 0), recent)
                values[..., rows, :] = np.moveaxis(restored, 0, -1)
        return values

    @cached_property
    def _rows_by_periods(self) -> dict[tuple[int, ...], np.ndarray]:
        periods = [self.panel.preparations[series].periods for series in self.origins.series]
        return {kind: np.array([each == kind for each in periods]) for kind in set(periods) - {()}}

    @cached_property
    def _idle(self) -> np.ndarray:
        idle, steps = np.zeros((len(self.count), self.width + self.ahead), bool), np.arange(-self.width, self.ahead)
        if self.panel.pool.shock_rule is not None and (self.observed == 0).any():
            for periods, rows in self._rows_by_periods.items():
                for period in periods:
                    idle[rows] |= idle_phases(self.observed[rows], period)[:, steps % period]
        return idle

    @cached_property
    def _season(self) -> Array:
        season = np.zeros((len(self.count), self.width + self.ahead))
        for kind, rows in self._rows_by_periods.items():
            season[rows] = seasonal_part(
                self._standard[rows], self.count[rows], kind, self.ahead, self.panel.pool.windowing
            )
        return season

    @cached_property
    def _covariates(self) -> Array:
        if self.panel.covariates.values.size == 0:
            return np.empty((len(self.count), self.width + self.ahead, 0))
        covariates = self.panel.covariates.around(self.origins, self.width, self.ahead, hold=True)
        past = slice(self.panel.past_covariates)
        covariates[:, self.width :, past] = covariates[:, self.width - 1, None, past]
        return covariates

    def _window(self, values: Array, season: Array) -> Window:
        panel, series, windowing = self.panel, self.origins.series, self.panel.pool.windowing
        scale = mean_change(values, self.count, windowing.change_memory) + windowing.least_change * panel.change[series]
        level = np.abs(panel.centre[series] / panel.scale[series] + values[:, -1])
        share = np.where(panel.logged[series], scale * panel.scale[series], ratio(scale, level + scale))
        volatility = np.log(share.clip(*windowing.volatility_range))
        return Window(values, self.count, season, self._covariates, scale, volatility)


def contexts(panel: Panel, origins: Origins, least: int, ahead: int) -> Iterator[Context]:
    """The origins a few at a time, with windows of at least `least` values that look `ahead` steps on."""
    width = panel.width(least)
    size = max(_FEWEST_ORIGINS, _VALUES_AT_ONCE // (width + ahead))
    for start in range(0, len(origins.series), size):
        yield Context(panel, origins.take(slice(start, start + size)), width, ahead)
