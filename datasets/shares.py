"""Dividing a panel's series among several processes."""

import numpy as np

_SERIES_COST = 300  # A series takes about as long to work on as this many further values would.


def share_of(lengths: np.ndarray, number: int, count: int) -> slice:
    """Share `number` of `count`: consecutive series of about equal cost. A share is empty only if there are too few."""
    costs, earlier = _SERIES_COST + lengths, np.arange(count + 1)
    edges = np.searchsorted(costs.cumsum() - costs / 2, costs.sum() * earlier / count)
    spare = np.maximum.accumulate(edges - earlier).clip(max=max(0, len(costs) - count))
    return slice(*(spare + earlier)[number : number + 2].tolist())
