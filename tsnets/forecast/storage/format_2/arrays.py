"""Many series as NumPy arrays."""

from collections.abc import Sequence

import numpy as np

from tsnets._arrays import Array, carry_forward
from tsnets.forecast.inputs.origins import Origins
from tsnets.forecast.inputs.rows import ratio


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


def started(count: np.ndarray, width: int) -> np.ndarray:
    """Mark the last `count` steps of each window: those since its series began."""
    return np.arange(width) >= width - count[:, None]


def mean_change(windows: Array, count: np.ndarray, memory: float, lag: int = 1) -> Array:
    """The mean absolute change over `lag` steps, with weights that fall by a factor of e every `memory` steps."""
    changes = np.abs(windows[:, lag:] - windows[:, :-lag])
    weights = np.exp(-np.arange(changes.shape[1])[::-1] / memory)
    seen = started(count - lag, changes.shape[1])
    return ratio((changes * seen) @ weights, seen @ weights)
