"""Turn lists, pandas objects and tensors into float64 arrays, without importing pandas or torch."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def as_array(values: Any) -> Array:
    """Return `values` as a float64 array, which may share their memory."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().double().numpy()
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"expected an array of numbers: {error}") from error


def as_series(values: Any, name: str = "values", *, single: bool = False) -> Array:
    """Return `[time]` or, unless `single`, `[time, variables]`. NaN stands for a missing value; infinity is refused."""
    series = as_array(values)
    if not 1 <= series.ndim <= (1 if single else 2):
        shapes = "[time]" if single else "[time] or [time, variables]"
        raise ValueError(f"{name} must have the shape {shapes}, not {series.shape}")
    if np.isinf(series).any():
        raise ValueError(
            f"{name} must be finite or NaN, but position {np.argwhere(np.isinf(series))[0, 0]} is infinite"
        )
    return series


def carry_forward(values: Array) -> Array:
    """Replace each NaN by the latest value before it on the first axis. Leading NaNs stay."""
    steps = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, steps), axis=0)
    return np.take_along_axis(values, latest, axis=0)
