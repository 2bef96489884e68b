"""What the covariates that are known in advance do to a series."""

import numpy as np

from tsnets._arrays import Array
from tsnets.forecast.inputs.rows import ratio
from tsnets.forecast.storage.format_2.zeros import chance_of_zeros

_FALSE_CLOSURE = 1e-3


def linear_effect(values: Array, covariates: Array, period: int) -> Array:
    """Regress changes on changes, less their seasonal means, and shrink each coefficient by its uncertainty."""
    changes = np.diff(np.column_stack([values, covariates]), axis=0)
    rows = np.flatnonzero(np.isfinite(changes).all(1))
    period = period if len(rows) >= 3 * period else 1
    freedom = len(rows) - period - covariates.shape[1]
    if freedom < 2:
        return np.zeros(covariates.shape[1])
    changes, phases = changes[rows], rows % period
    means = np.column_stack([np.bincount(phases, column) / np.bincount(phases).clip(1) for column in changes.T])
    target, inputs = np.split(changes - means[phases], [1], axis=1)
    inverse = np.linalg.inv(inputs.T @ inputs + 1e-6 * np.eye(inputs.shape[1]))
    effect = inverse @ inputs.T @ target[:, 0]
    variance = np.sum((target[:, 0] - inputs @ effect) ** 2) / freedom * np.diag(inverse @ inputs.T @ inputs @ inverse)
    return effect * (1 - 2 * ratio(variance, effect**2)).clip(0, 1)


def closing_flags(y: Array, covariates: Array, first: int) -> list[tuple[int, float]]:
    """Pairs of a column, from `first` on, and a value at which the series has always been zero, too often for chance.

    The values tried are each column's least and greatest: a flag that is off or on, or no opening hours.
    """
    zero, known, flags = y == 0, ~np.isnan(y), []
    for column in range(first, covariates.shape[1]) if zero.any() else ():
        values = covariates[: len(y), column]
        for value in (np.fmin.reduce(values), np.fmax.reduce(values)):
            flagged = known & (values == value)
            times, others = int(flagged.sum()), known & ~flagged
            chance = chance_of_zeros(times, zero[others].sum(), others.sum())
            if times >= 2 and zero[flagged].all() and chance < _FALSE_CLOSURE:
                flags.append((column, float(value)))
    return flags
