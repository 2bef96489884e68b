"""Forecast origins, and the values around them. An origin is a series and the number of its values that are known."""

from typing import NamedTuple

import numpy as np

GOLDEN_RATIO = 0.618034  # Its multiples fall evenly between 0 and 1, and in step with no season.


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
    jitter = ((number + series * staggered) * GOLDEN_RATIO % 1 * (high - low)).astype(int)
    return Origins(series, first[series] + low + jitter)
