"""The recent past at many forecast origins, which is all that any member sees.

An origin is a series and the number of its values that are known. Nothing later enters a `Window`, except the
covariates that are known in advance.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tsnets._arrays import Array, carry_forward
from tsnets.forecast import seasonality, smoothing
from tsnets.forecast.preparation import History, Preparation
from tsnets.forecast.rows import bridge, mean_change, mean_known, ratio, started

_VALUES_AT_ONCE = 2**17


class Origins(NamedTuple):
    """Pairs of a series' number and the position of the first value to forecast, in order of both."""

    series: np.ndarray
    position: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Origins":
        return Origins(self.series[rows], self.position[rows])


def spread_out(first: np.ndarray, stop: np.ndarray, most: np.ndarray | int) -> Origins:
    """Up to `most` positions of each series, from `first` to before `stop`: all, or evenly but with no fixed phase."""
    room = np.maximum(stop - first, 0)
    counts = np.minimum(room, most)
    series = np.repeat(np.arange(len(counts)), counts)
    number = np.arange(len(series)) - np.repeat(counts.cumsum() - counts, counts)
    low, high = ((number + end) * room[series] // counts[series] for end in (0, 1))
    return Origins(series, first[series] + low + (number * 0.618034 % 1 * (high - low)).astype(int))


class Ragged:
    """Arrays of different lengths, end to end."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        self.lengths = np.array([len(array) for array in arrays])
        self.starts = self.lengths.cumsum() - self.lengths
        self.values = np.concatenate(arrays)

    def of(self, series: int) -> Array:
        return self.values[self.starts[series] :][: self.lengths[series]]

    def around(self, origins: Origins, before: int, after: int = 0, *, hold: bool = False) -> Array:
        """`[origins, before + after, ...]`. Beyond a series' ends is NaN or, with `hold`, its nearest row."""
        wanted = origins.position[:, None] + np.arange(-before, after)
        nearest = wanted.clip(0, self.lengths[origins.series, None] - 1)
        found = self.values[self.starts[origins.series, None] + nearest]
        if not hold:
            found[wanted != nearest] = np.nan
        return found

    def window(self, origins: Origins, width: int) -> Array:
        """The values before each origin. A window that lies wholly in a gap ends with the last value before it."""
        found = self.around(origins, width)
        for row in np.flatnonzero(np.isnan(found).all(1)):
            found[row, -1] = carry_forward(self.of(origins.series[row])[: origins.position[row]])[-1]
        return found


class Panel:
    """Prepared series. `slots` gives each one's place among those that were fitted, or -1."""

    def __init__(
        self,
        histories: Sequence[History],
        preparations: Sequence[Preparation],
        past_covariates: int,
        slots: np.ndarray | None = None,
    ) -> None:
        pairs = list(zip(histories, preparations, strict=True))
        covariates = [each.standard_covariates(history.covariates) for history, each in pairs]
        self.preparations, self.past_covariates = preparations, past_covariates
        self.slots = np.arange(len(pairs)) if slots is None else slots
        self.observed, self.covariates = Ragged([history.y for history in histories]), Ragged(covariates)
        self.standard = Ragged([each.standard_values(one, covariates[i]) for i, (one, each) in enumerate(pairs)])
        self.lengths = self.observed.lengths
        self.centre, self.scale, self.change, self.step, self.effect, self.logged, self.direct = (
            np.array([getattr(each, name) for each in preparations])
            for name in ("centre", "scale", "change", "step", "effect", "logged", "direct")
        )
        self.period = np.array([max(each.periods, default=1) for each in preparations])

    @cached_property
    def wander(self) -> Array:
        """The standard deviation of the means of each series' fifths: near 1 for a trend, and 0 for noise."""
        series = (self.standard.of(number) for number in range(len(self.lengths)))
        return np.array([mean_known(y[len(y) % 5 :].reshape(5, -1)).std() if len(y) >= 30 else 1 for y in series])

    @property
    def steady(self) -> np.ndarray:
        """Mark the series that keep returning to one range."""
        return self.wander < 0.5

    def ends(self) -> Origins:
        return Origins(np.arange(len(self.lengths)), self.lengths)

    def known(self, origins: Origins) -> Origins:
        """Those of `origins` whose latest value was observed."""
        return origins.take(~np.isnan(self.standard.around(origins, 1)[:, 0]))

    def width(self, least: int = 0) -> int:
        """How long a window must be to hold all that smoothing and seasons use, and at least `least`."""
        useful = max(
            smoothing.SPAN, *(seasonality.span(period) for period in np.unique(self.period[self.period > 1])), 0
        )
        return max(least, 4, min(useful, int(self.lengths.max())))

    def contexts(self, origins: Origins, least: int, ahead: int) -> Iterator["Context"]:
        """The origins a few at a time, with windows of at least `least` values that look `ahead` steps on."""
        width = self.width(least)
        size = max(16, _VALUES_AT_ONCE // (width + ahead))
        for start in range(0, len(origins.series), size):
            yield Context(self, origins.take(slice(start, start + size)), width, ahead)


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
        series = self.origins.series
        covariates = self._covariates[:, self.width - before : self.width + after]
        effect = np.einsum("otc,oc->ot", covariates, self.panel.effect[series])
        return self.panel.centre[series, None] + self.panel.scale[series, None] * effect

    def season(self, before: int, after: int) -> Array:
        return self._season[:, self.width - before : self.width + after]

    def restore(self, standard: Array) -> Array:
        """Turn forecasts `[..., origins, steps]` of standard values into the data's units."""
        series = self.origins.series
        values = standard * self.panel.scale[series, None] + self.offset(0, standard.shape[-1])
        numbers, starts = np.unique(series, return_index=True)
        for number, start, stop in zip(numbers, starts, [*starts[1:], len(series)], strict=True):
            transform = self.panel.preparations[number].transform
            recent = carry_forward(self.observed[start:stop].T)[self.width - transform.memory :]
            with np.errstate(over="ignore"):
                restored = transform.inverse(np.moveaxis(values[..., start:stop, :], -1, 0), recent)
            values[..., start:stop, :] = np.moveaxis(restored, 0, -1)
        return values

    @cached_property
    def _season(self) -> Array:
        season = np.zeros((len(self.count), self.width + self.ahead))
        periods = [self.panel.preparations[series].periods for series in self.origins.series]
        for kind in set(periods) - {()}:
            rows = np.array([each == kind for each in periods])
            season[rows] = seasonality.seasonal_part(self._standard[rows], self.count[rows], kind, self.ahead)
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
        panel, series = self.panel, self.origins.series
        scale = mean_change(values, self.count, 24) + 0.02 * panel.change[series]
        level = np.abs(panel.centre[series] / panel.scale[series] + values[:, -1])
        share = np.where(panel.logged[series], scale * panel.scale[series], ratio(scale, level + scale))
        return Window(values, self.count, season, self._covariates, scale, np.log(share.clip(0.002, 0.5)))
