"""How a window is shown to a network, and how its outputs are read."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tsnets._arrays import Array
from tsnets.forecast.rows import mean_change, ratio, started
from tsnets.forecast.windows import Window

COVARIATE_LAGS = 24
"""The most lags of a past covariate that a network sees."""

WARMUP, SCORED = 8, 24
"""The steps of a recurrent network's sequence that only set its state, and those after them."""

CONDITIONS = 3
"""The inputs of a rich view, first after any covariates, that are the same for a series and its mirror image."""

_SPANS = (24, 48, 96)  # A rich view compares the present level with the means of this many values.


class Encoded(NamedTuple):
    """A network's inputs `[origins, rows, inputs]`. An output stands for `centre + scale * output`."""

    x: Array
    centre: Array
    scale: Array


@dataclass(frozen=True)
class View:
    """A row of inputs is the covariates, anything else that `kind` adds, and the lags, oldest first.

    Attributes:
        kind: `level` shows the standard values as they are, which suits a series that keeps returning to one range.
            `local` shows them relative to the recent level and in units of the recent changes, so that trends and
            series of any size look alike. `rich` adds the coming season, longer means and the volatility to that.
        adjusted: Whether the season is taken out first.
        reach: The steps that the network predicts at once. Further steps follow from feeding those back.
        recurrent: Whether the network is given a sequence of rows, or only the last.
        past, future: How many covariates there are of each kind.
    """

    kind: str
    adjusted: bool
    lags: int
    reach: int
    recurrent: bool = False
    past: int = 0
    future: int = 0

    @property
    def rows(self) -> int:
        return WARMUP + SCORED if self.recurrent else 1

    @property
    def width(self) -> int:
        """The least length of a window."""
        return self.lags + self.rows - 1

    @property
    def inputs(self) -> int:
        added = self.reach + len(_SPANS) + CONDITIONS if self.kind == "rich" else 0
        return self.past * min(self.lags, COVARIATE_LAGS) + self.future * self.reach + added + self.lags

    def encode(self, window: Window) -> Encoded:
        lags = self.recent(window.values, self.lags)
        centre, scale = np.zeros((*lags.shape[:2], 1)), np.full((len(lags), 1, 1), 2.0)
        columns = [lags / 2]
        if self.kind != "level":
            centre, scale = _smoothed(lags, _inertia(window)), 2 * window.scale[:, None, None]
            added = _context(window, centre[:, 0], self.reach) if self.kind == "rich" else []
            columns = [1.5 * np.arcsinh(ratio(part, 1.5 * scale)) for part in (*added, lags - centre)]
            columns[:0] = [_conditions(window)] if added else []
        return Encoded(np.concatenate([*self._covariates(window), *columns], -1), centre, scale)

    def recent(self, values: Array, length: int) -> Array:
        """The last `rows` runs of `length` steps in `[origins, time, ...]`, as `[origins, rows, ..., length]`."""
        return sliding_window_view(values[:, values.shape[1] - length - self.rows + 1 :], length, axis=1)

    def _covariates(self, window: Window) -> list[Array]:
        now = window.values.shape[1]
        past = self.recent(window.covariates[:, :now, : self.past], min(self.lags, COVARIATE_LAGS))
        future = self.recent(window.covariates[:, : now + self.reach, self.past :], self.reach)
        return [part.reshape(len(part), self.rows, -1) / 2 for part in (past, future) if part.size]


def _inertia(window: Window) -> Array:
    """One less the gain of simple smoothing, from how much each change is undone by the next."""
    changes = np.diff(window.values[:, -_SPANS[-1] :])
    undone = (-ratio((changes[:, 1:] * changes[:, :-1]).sum(1), (changes**2).sum(1))).clip(0, 0.49)
    return ratio(1 - np.sqrt(1 - 4 * undone**2), 2 * undone)


def _smoothed(lags: Array, inertia: Array) -> Array:
    weights = inertia[:, None, None] ** np.arange(lags.shape[-1])[::-1]
    return lags[..., -1:] + ((lags - lags[..., -1:]) * weights).sum(-1, keepdims=True) / weights.sum(-1, keepdims=True)


def _context(window: Window, centre: Array, reach: int) -> list[Array]:
    offsets = (window.values - centre) * started(window.count, window.values.shape[1])
    means = [offsets[:, -span:].sum(1) / np.minimum(window.count, span) for span in _SPANS]
    return [window.season[:, None, :reach], np.stack(means, -1)[:, None]]


def _conditions(window: Window) -> Array:
    """How long the series is, how calm it is for its size, and how calm it is now compared with before."""
    calm = np.log(ratio(mean_change(window.values, window.count, 200), window.scale) + 0.1)
    length = np.log(np.minimum(window.count, _SPANS[-1]) / _SPANS[-1])
    return np.stack([length, calm, window.volatility + 3], -1)[:, None] / 2
