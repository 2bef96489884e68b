"""The season that a panel lends to a series that is too short to show its own. Patterns are in logarithms."""

from typing import NamedTuple

import numpy as np

from tsnets._arrays import Array

ENOUGH_CYCLES = 2
"""With this many, a series lends its season; with fewer, it borrows."""

_LEAST_DOUBT = 0.05


class SharedSeason(NamedTuple):
    """One cycle from step number 0, and the variance of the lenders' own patterns around it, as a share of its own."""

    pattern: Array
    doubt: float


def borrow(logarithms: Array, number: int, season: SharedSeason) -> Array:
    """The pattern, at the strength that the borrower's own changes support; with few of those, at full strength."""
    pattern = season.pattern[(number + np.arange(len(logarithms))) % len(season.pattern)]
    own, lent = np.diff(logarithms), np.diff(pattern)
    own, lent = own[~np.isnan(own)], lent[~np.isnan(own)]
    if len(own) < 2 or not lent.any():
        return season.pattern
    slope = own @ lent / (lent @ lent)
    error = np.sum((own - slope * lent) ** 2) / (len(own) - 1) / (lent @ lent)
    doubt = season.doubt + _LEAST_DOUBT
    return season.pattern * max(0.0, float((slope * doubt + error) / (doubt + error)))
