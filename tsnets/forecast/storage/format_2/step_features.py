"""One row of inputs for each step of a forecast: what is known about that step, and about its origin.

A network that is given such rows shares its weights among all steps of the horizon. So it can afford what a network
with an output for each step cannot: the same time in earlier cycles, the date, and the covariates of the step itself.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tsnets._arrays import Array
from tsnets.forecast.inputs.calendar_features import calendar_columns
from tsnets.forecast.inputs.origins import Origins
from tsnets.forecast.inputs.rows import mean_known, ratio
from tsnets.forecast.storage.format_2.panel import Panel
from tsnets.forecast.storage.format_2.zeros import SPARSE


class Rows(NamedTuple):
    """Inputs `[origins, steps, inputs]`. An output stands for the standard value `baseline + scale * unsquashed`."""

    x: np.ndarray
    baseline: Array
    scale: Array
    sparse: np.ndarray  # [origins, 1]


@dataclass(frozen=True)
class StepFeatures:
    """Values are shown as distances from a baseline, which is the last cycle's mean plus the recent season.

    Attributes:
        horizon: The furthest step that the network learnt; later ones are shown as this one.
        span: The values from which the scale is taken.
        calendar: The names of the calendar features.
        inputs, outputs: The length of a row, and the number of quantiles.
        lags, cycles, long_cycles: How many of the latest values are shown; and how many at the same time in earlier
            short cycles, such as days, and long ones, such as weeks.
        least_change: The share of a series' mean change that is added to the scale.
        linear_range: Distances of more than about this many scales grow only as their logarithm.
    """

    saved: ClassVar[tuple[str, ...]] = (
        *("horizon", "span", "calendar", "inputs", "outputs"),
        *("lags", "cycles", "long_cycles", "least_change", "linear_range"),
    )

    horizon: int
    span: int
    calendar: Sequence[str]
    inputs: int
    outputs: int
    lags: int = 8
    cycles: int = 7
    long_cycles: int = 3
    least_change: float = 0.1
    linear_range: float = 2.0

    def encode(self, panel: Panel, origins: Origins, steps: np.ndarray) -> Rows:
        """The rows for `[origins, steps]` steps after the origins, counted from 0."""
        return _Encoder(self, panel, origins, steps).rows()

    def unsquashed(self, outputs: Array, scale: Array) -> Array:
        return np.sinh(outputs) * self.linear_range * scale

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "StepFeatures":
        return cls(**{name: state[name] for name in cls.saved})


def cycles_of(panel: Panel, series: int) -> tuple[int, int]:
    """A series' short cycle, or 1, and its long cycle, or 0. A year is never short: too much changes within one."""
    clock, found = panel.clocks[series], panel.preparations[series].periods
    short = found[0] if found and not (clock is not None and clock.is_yearly(found[0])) else 1
    possible = sorted({*found, *panel.seasons[series]})
    if not possible or possible[-1] <= short:
        return short, 0
    return short, possible[-1] - possible[-1] % (possible[0] if len(possible) > 1 else 1)  # 364 days keep the weekday


class _Encoder:
    """Arrays are `[origins, steps, columns]`, with 1 for an axis along which they do not vary.

    The numbers here are part of what a saved network's inputs mean.
    """

    def __init__(self, features: StepFeatures, panel: Panel, origins: Origins, steps: np.ndarray) -> None:
        self.features, self.panel, self.origins = features, panel, origins
        cycles = {series: cycles_of(panel, series) for series in set(origins.series.tolist())}
        self.short, self.long = np.array([cycles[series] for series in origins.series.tolist()]).T[..., None, None]
        self.steps, self.now = steps[..., None], origins.position[:, None, None]
        self.ages = np.arange(1, features.span + 1)
        self.window = panel.standard.window(origins, features.span)[:, None, ::-1]  # newest first
        self.observed = self._observed(self.now - self.ages)
        self.zeros = np.where(np.isnan(self.window), np.nan, self.observed == 0)
        self.sparse = mean_known(self.zeros)[..., None] > SPARSE

    def rows(self) -> Rows:
        parts = [*self._step(), *self._earlier_cycles(), *self._recent(), *self._conditions(), *self._covariates()]
        parts.append(self.panel.static[self.origins.series][:, None] / 2)
        if self.features.calendar:
            ticks = self.panel.times(self.origins, self.steps)
            parts += calendar_columns(self.features.calendar, ticks, self.panel.pool.region)
        x = np.empty((*self.steps.shape[:2], sum(part.shape[2] for part in parts)), np.float32)
        for part, stop in zip(parts, np.cumsum([part.shape[2] for part in parts]), strict=True):
            x[..., stop - part.shape[2] : stop] = part
        x[np.isnan(x)] = 0
        return Rows(x, self.baseline[..., 0], self.scale[..., 0], self.sparse[..., 0])

    @cached_property
    def same_time(self) -> np.ndarray:
        """The positions of the steps' own phase in the latest short cycles."""
        return self._earlier(self.short, self.features.cycles)

    @cached_property
    def same_time_values(self) -> Array:
        return self._values(self.same_time)

    @cached_property
    def level(self) -> Array:
        """The mean of the last cycle or, if that is a gap, the latest value."""
        latest = np.take_along_axis(self.window, np.isnan(self.window).argmin(2)[..., None], 2)
        mean = self._mean_of_last(np.maximum(self.short, 2))
        return np.where(np.isnan(mean), latest, mean)

    @cached_property
    def zero(self) -> Array:
        """The standard value that stands for a zero in the data at each step, where there is one."""
        panel, series = self.panel, self.origins.series[:, None, None]
        added = np.take_along_axis(panel.added(self.origins, 0, int(self.steps.max()) + 1)[..., None], self.steps, 1)
        zero = -panel.centre[series] / panel.scale[series] - added
        return np.where(panel.direct[series] & ~panel.logged[series], zero, np.nan)

    @cached_property
    def from_zero(self) -> np.ndarray:
        """Mark the steps of intermittent series that may well be zero. Their baseline is zero, to be hit exactly."""
        return self.sparse & (self._observed(self.same_time) == 0).any(2, keepdims=True) & ~np.isnan(self.zero)

    @cached_property
    def baseline(self) -> Array:
        season = _mean(self.same_time_values) - self._mean_of_last(self.short * self.features.cycles)
        return np.where(self.from_zero, self.zero, self.level + np.nan_to_num(season))

    @cached_property
    def cycle_changes(self) -> Array:
        """Each value of the window less the one a short cycle before it."""
        return self.window - self._values(self.now - self.ages - self.short)

    @cached_property
    def scale(self) -> Array:
        usual = self.panel.change[self.origins.series, None, None]
        weights = np.exp(-3 * self.ages / len(self.ages)) * ~np.isnan(self.cycle_changes)
        change = ratio(np.nansum(weights * np.abs(self.cycle_changes), 2), weights.sum(2), np.nan)[..., None]
        dense = np.where(np.isnan(change), usual, change) + self.features.least_change * usual
        demand = _mean(np.where(self.zeros == 0, np.abs(self.observed), np.nan))
        size = demand / self.panel.scale[self.origins.series, None, None]
        scale = np.where(
            self.sparse & (size > 0) & ~np.isnan(self.zero[:, :1]), (np.nan_to_num(change) + size) / 3, dense
        )
        return np.where(scale > 0, scale, 1.0)

    def _step(self) -> list[Array]:
        ahead = np.minimum(self.steps + 1, self.features.horizon)
        return [np.log(ahead) / 2, 1 / ahead, ahead / self.features.horizon]

    def _earlier_cycles(self) -> list[Array]:
        values = self.same_time_values
        neighbours = self._values(self.same_time[..., :1] + np.array([-1, 1]))
        spread = _mean(np.abs(values - _mean(values)))
        long_ago = np.where(self.long > 0, self._earlier(self.long.clip(1), self.features.long_cycles), -self.now - 9)
        then, around_then = self._values(long_ago), _mean(self._values(long_ago[..., :1] + np.arange(-3, 4)))
        origins_then = long_ago[:, :, :1] - self.steps
        level_then = _mean(self._values(origins_then - 1 - np.arange(7) * (self.short // 7).clip(1)))
        return [
            *map(self._from_baseline, (values, neighbours, then, _mean(then))),
            *map(self._scaled, (spread, around_then - level_then, then[..., :1] - level_then)),
            np.isnan(then[..., :1]),
            np.isnan(values[..., :1]),
        ]

    def _recent(self) -> list[Array]:
        lags, cycle = self.features.lags, np.maximum(self.short, 3)
        earlier = self.now - self.ages[:3, None, None, None] - self.short * np.arange(1, self.features.cycles + 1)
        unusual = self.window[..., :3] - np.concatenate([_mean(self._values(each)) for each in earlier], 2)
        long_run = _mean(self._values(self.now - 1 - np.arange(48) * (len(self.ages) // 6 | 1)))
        means = [self._mean_of_last(count * cycle) for count in (1, 2, 4, 8)] + [_mean(self.window), long_run]
        extremes = [bound.reduce(self.window, 2, keepdims=True) for bound in (np.fmin, np.fmax)]
        lately = [_mean(np.where(self.ages <= count, self.cycle_changes, np.nan)) for count in (cycle // 3, cycle)]
        from_level = np.concatenate([self.window[..., :lags], *means], 2) - self.level
        return [
            self._scaled(np.concatenate([from_level, unusual, self.cycle_changes[..., :3], *lately], 2)),
            *map(self._from_baseline, (self.window[..., :1], self.level, *extremes, self.zero)),
        ]

    def _conditions(self) -> list[Array]:
        """How restless the series is, lately and for its size; how long it is; and how often it is zero."""
        panel, series = self.panel, self.origins.series[:, None, None]
        sizes = np.abs(self.cycle_changes)
        lately = _mean(np.where(self.ages <= np.maximum(self.short, 6), sizes, np.nan))
        changes = [lately, _mean(sizes), _mean(np.abs(np.diff(self.window)))]
        share = np.where(panel.logged[series], self.scale * panel.scale[series], 0.0)
        share = np.fmax(share, self.scale / (np.abs(self.level - self.zero) + self.scale))
        zeros = [_mean(self.zeros[..., :count]) for count in (3, 12, len(self.ages))]
        return [
            np.log(np.concatenate(changes, 2) / self.scale + 0.1),
            np.log(share.clip(1e-3, 1)) / 2 + 1,
            np.log(self.now.clip(1, len(self.ages)) / len(self.ages)) / 2,
            panel.logged[series],
            self.from_zero,
            *zeros,
        ]

    def _covariates(self) -> list[Array]:
        """Each at its latest values and, if it is known ahead, at the step and at the same time in earlier cycles."""
        covariates, past = self.panel.covariates, self.panel.past_covariates
        if not covariates.values.shape[1]:
            return []
        series = self.origins.series[:, None, None]

        def at(positions: np.ndarray) -> Array:  # [origins, steps, positions, covariates]
            return covariates.values[covariates.starts[series] + positions.clip(0, covariates.lengths[series] - 1)]

        latest = at(self.now - self.ages[:4])
        last_cycle = at(self.now - 1 - np.arange(8) * (self.short // 8).clip(1) % self.short.clip(2)).mean(2)
        own = at(self.now + self.steps - np.arange(2))[..., past:]
        earlier = at(self.same_time)[..., past:]
        parts = [latest[..., :past].reshape(len(latest), 1, -1), last_cycle, own[:, :, 0], own[:, :, 1]]
        parts += [own[:, :, 0] - other for other in (earlier[:, :, 0], earlier.mean(2), latest[:, :, 0, past:])]
        return [np.arcsinh(part) for part in parts]

    def _earlier(self, period: np.ndarray, count: int) -> np.ndarray:
        return self.now + self.steps % period - period * np.arange(1, count + 1)

    def _values(self, positions: np.ndarray) -> Array:
        return self.panel.standard.before(self.origins, positions)

    def _observed(self, positions: np.ndarray) -> Array:
        return self.panel.observed.before(self.origins, positions)

    def _mean_of_last(self, count: np.ndarray) -> Array:
        return _mean(np.where(self.ages <= count, self.window, np.nan))

    def _scaled(self, distances: Array) -> Array:
        return np.arcsinh((distances / (self.features.linear_range * self.scale)).astype(np.float32))

    def _from_baseline(self, values: Array) -> Array:
        return self._scaled(values - self.baseline)


def _mean(values: Array) -> Array:
    return mean_known(values, otherwise=np.nan)[..., None]
