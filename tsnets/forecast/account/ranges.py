"""Telling the user when a forecast rests on covariates unlike any that the fit saw."""

import warnings
from collections.abc import Sequence

import numpy as np

from tsnets.forecast.inputs.history import History
from tsnets.forecast.model.fitted import Fitted
from tsnets.networks.prior_fitted.decomposition import RECENT


def warn_if_far_outside(fitted: Fitted, histories: Sequence[History]) -> None:
    """One warning for each covariate that goes beyond where it is followed, over the horizon."""
    columns, ranges, panel = histories[0].columns, fitted.combination.effects.ranges, fitted.panel(histories)
    if not columns.future:
        return
    moments = np.empty((len(panel), *ranges.moments.shape[1:]))
    for rows, batch in panel.batches(panel.ends(), 0, RECENT):
        moments[rows] = ranges.of_series(batch.to(ranges.moments.device)).cpu()
    low, _, high = moments[..., len(columns.past) :].transpose(1, 0, 2)
    coming = [history.covariates[len(history.y) :, len(columns.past) :] for history in histories]
    least, most = (np.array([bound.reduce(each) for each in coming]) for bound in (np.fmin, np.fmax))
    margin = ranges.tuning.margin * (high - low)
    below, above = least < low - margin, most > high + margin
    for column in np.flatnonzero((below | above).any(0)):
        first, *others = np.flatnonzero((below | above)[:, column]).tolist()
        fitted_range = f"{low[first, column]:g} to {high[first, column]:g}"
        value, more = (most if above[first, column] else least)[first, column], f" (and {len(others):,} more series)"
        warnings.warn(
            f"the covariate {columns.future[column]!r} reaches {value:g} in series {histories[first].name!r}"
            f"{more * bool(others)}, far outside the {fitted_range} that was fitted: "
            "the forecast is that for a nearer value, with a wider interval",
            stacklevel=3,
        )
