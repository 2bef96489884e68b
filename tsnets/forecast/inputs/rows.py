"""Arithmetic on many windows at once: arrays `[windows, time]`, oldest first, with NaN where nothing was seen."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from tsnets._arrays import Array, carry_forward

_Item = TypeVar("_Item")


def evenly(items: Sequence[_Item], most: int) -> Sequence[_Item]:
    """At most `most` of the items, evenly spaced."""
    return items[:: max(1, math.ceil(len(items) / most))]


def ratio(above: np.ndarray | float, below: np.ndarray | float, otherwise: float = 0.0) -> Array:
    """Divide, with `otherwise` wherever the divisor is not above zero."""
    positive = np.asarray(below > 0)
    if np.count_nonzero(positive) == positive.size:
        return np.asarray(np.divide(above, below), dtype=np.float64)
    result = np.full(np.broadcast(above, below).shape, otherwise, dtype=np.float64)
    return np.divide(above, below, out=result, where=positive)


def count_known(values: Array) -> int:
    """How many of the values are not NaN."""
    return int(np.count_nonzero(~np.isnan(values)))


def mean_known(values: Array, axis: int | tuple[int, ...] = -1, otherwise: float = 0.0) -> Array:
    """The mean of the values that are not NaN."""
    missing = np.isnan(values)
    if values.size and not np.count_nonzero(missing):
        total = np.add.reduce(values, axis)
        return np.asarray(total / np.float64(values.size // total.size), dtype=np.float64)
    return ratio(np.where(missing, 0, values).sum(axis), (~missing).sum(axis), otherwise)


def median_known(values: Array, axis: int = -1) -> Array:
    """The median of the values that are not NaN, or NaN. It is quicker than NumPy's, and never warns."""
    ordered, count = np.sort(values, axis), np.sum(~np.isnan(values), axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, np.maximum(count - side, 0) // 2, axis) for side in (1, 0))
    return ((low + high) / 2).squeeze(axis)


def moments(values: Array) -> tuple[Array, Array]:
    """The mean and the standard deviation, or 1 for a constant, down the first axis."""
    lowest = np.fmin.reduce(values)
    span = np.fmax.reduce(values) - lowest
    unit = ratio(values - lowest, span) + 0 * values  # from 0 to 1, so that squares cannot overflow
    mean = mean_known(unit, 0)
    deviation = np.sqrt(mean_known((unit - mean) ** 2, 0))
    centre = lowest + span * mean
    return np.where(np.isfinite(centre), centre, 0.0), np.where(span > 0, span * deviation, 1.0)


def bridge(windows: Array) -> Array:
    """Draw straight lines across gaps, and hold the first and last values level out to the edges."""
    missing = np.isnan(windows)
    if not np.count_nonzero(missing):
        return windows
    first = np.take_along_axis(windows, missing.argmin(1)[:, None], 1)
    filled = np.where(missing, first, windows)
    gapped = has_gaps(missing)
    if gapped.any():
        filled[gapped] = _interpolate(windows[gapped].T).T
    return np.nan_to_num(filled, copy=False)


def has_gaps(missing: np.ndarray) -> np.ndarray:
    """Mark the windows that miss a value after their first."""
    return missing.sum(1) > missing.argmin(1)


def _interpolate(values: Array) -> Array:
    steps = np.where(np.isnan(values), np.nan, np.arange(len(values))[:, None])
    before, start = carry_forward(values), carry_forward(steps)
    after, end = carry_forward(values[::-1])[::-1], carry_forward(steps[::-1])[::-1]
    line = before + (after - before) * ratio(np.arange(len(values))[:, None] - start, end - start)
    return np.where(np.isnan(before), after, np.where(np.isnan(after), before, line))
