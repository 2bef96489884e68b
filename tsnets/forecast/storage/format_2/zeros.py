"""Zeros that are no chance: before a launch, at the hours when a shop is shut, and after a product is withdrawn.

Each is told from intermittent demand in one way: by how unlikely so many zeros would be at the series' other rate of
zeros.
"""

import numpy as np
from scipy.special import betaln

from tsnets._arrays import Array
from tsnets.forecast.inputs.rows import ratio

SPARSE = 0.3
"""A series with more than this share of zeros is intermittent."""

_UNLIKELY = 1e-3
_SHORTEST_RUN = 3
_FEWEST_SINCE_LAUNCH = 6
_CYCLES = 3, 7  # the least and the most in which a phase must have been zero
_LONGER = 2  # A run of zeros at either end must be this many times as long as any other.


def chance_of_zeros(run: np.ndarray | int, zeros: np.ndarray | int, values: np.ndarray | int) -> Array:
    """The probability of `run` zeros, given `zeros` among `values` others, by Laplace's rule of succession."""
    others = np.subtract(values, zeros) + 1
    return np.exp(betaln(np.add(zeros, run) + 1, others) - betaln(np.add(zeros, 1), others))


def launch(y: Array) -> int:
    """The step of the first value that is not zero, if the zeros before it are no part of the series; otherwise 0."""
    if y[0] != 0:
        return 0
    first = int(np.argmax(np.nan_to_num(y) != 0))
    since = y[first:][~np.isnan(y[first:])]
    steady = len(since) >= _FEWEST_SINCE_LAUNCH and (np.mean(since == 0) <= SPARSE or len(since) > first)
    return first if steady and closing_run(y[None, ::-1])[0] else 0


def closing_run(windows: Array) -> np.ndarray:
    """The number of zeros with which each window ends, if it is too many to be chance; otherwise 0."""
    zero, known = windows == 0, ~np.isnan(windows)
    so_far = zero.cumsum(1)
    runs = so_far - np.maximum.accumulate(np.where(known & ~zero, so_far, 0), axis=1)
    run = runs[:, -1]
    earlier = so_far <= (so_far[:, -1] - run)[:, None]
    chance = chance_of_zeros(run, so_far[:, -1] - run, known.sum(1) - run)
    longest_other = (runs * earlier).max(1)
    return run * ((run >= np.maximum(_SHORTEST_RUN, _LONGER * longest_other)) & (chance < _UNLIKELY))


def idle_phases(windows: Array, period: int) -> np.ndarray:
    """Mark `[windows, period]` the phases that have been zero in every recent cycle, from the step after the window."""
    count = min(windows.shape[1] // period, _CYCLES[1])
    cycles = windows[:, windows.shape[1] - count * period :].reshape(len(windows), count, period)
    zeros, seen = (cycles == 0).sum(1), (~np.isnan(cycles)).sum(1)
    idle = (zeros == seen) & (seen >= _CYCLES[0])
    other_zeros, others = ((part * ~idle).sum(1, keepdims=True) for part in (zeros, seen))
    busy = ratio(other_zeros, others, 1.0) < 0.5
    return idle & busy & (chance_of_zeros(seen, other_zeros, others) < _UNLIKELY)
