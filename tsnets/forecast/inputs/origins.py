"""Forecast origins, and the values around them. An origin is a series and the number of its values that are known."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tsnets._arrays import Array, carry_forward

_GOLDEN_RATIO = 0.618034  # Its multiples fall evenly between 0 and 1, and in step with no season.


class Origins(NamedTuple):
    """Pairs of a series' number and the position of the first value to forecast, in order of both."""

    series: np.ndarray
    position: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Origins":
        return Origins(self.series[rows], self.position[rows])


def spread_out(first: np.ndarray, stop: np.ndarray, most: np.ndarray | int, staggered: bool = False) -> Origins:
    """Up to `most` positions of each series, from `first` to before `stop`: all, or evenly but with no fixed phase.

    The first is at `first`, unless the series are `staggered`.
    """
    room = np.maximum(stop - first, 0)
    counts = np.minimum(room, most)
    series = np.repeat(np.arange(len(counts)), counts)
    number = np.arange(len(series)) - np.repeat(counts.cumsum() - counts, counts)
    low, high = ((number + end) * room[series] // counts[series] for end in (0, 1))
    jitter = ((number + series * staggered) * _GOLDEN_RATIO % 1 * (high - low)).astype(int)
    return Origins(series, first[series] + low + jitter)


class Ragged:
    """Arrays of different `lengths`, end to end, whose rows have one shape. They start as zeros."""

    def __init__(self, lengths: np.ndarray, row: tuple[int, ...] = (), dtype: type = float) -> None:
        self.lengths, self.starts = lengths, lengths.cumsum() - lengths
        self.values: np.ndarray = np.zeros((lengths.sum(), *row), dtype)

    @classmethod
    def joining(cls, arrays: Sequence[Array]) -> "Ragged":
        ragged = cls(np.array([len(array) for array in arrays]), arrays[0].shape[1:])
        np.concatenate(arrays, out=ragged.values)
        return ragged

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

    def before(self, origins: Origins, positions: np.ndarray) -> Array:
        """The values at `[origins, ...]` positions, with NaN for those that are not known at their origin."""
        shape = (-1, *[1] * (positions.ndim - 1))
        known = (positions >= 0) & (positions < origins.position.reshape(shape))
        found = self.values[self.starts[origins.series].reshape(shape) + positions * known]
        found[~known] = np.nan
        return found

    def window(self, origins: Origins, width: int) -> Array:
        """The values before each origin. A window that lies wholly in a gap ends with the last value before it."""
        found = self.around(origins, width)
        for row in np.flatnonzero(np.isnan(found).all(1)):
            found[row, -1] = carry_forward(self.of(origins.series[row])[: origins.position[row]])[-1]
        return found
