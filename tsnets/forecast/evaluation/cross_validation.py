"""Rolling-origin cross-validation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tsnets.datasets.panel import Series
from tsnets.forecast.budget import Budget
from tsnets.forecast.combination.fitting import fewest_values, fit
from tsnets.forecast.inputs.frames import Request, joined, long_frame
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.layout import Layout
from tsnets.forecast.inputs.rows import count_known
from tsnets.forecast.model.answers import Answers
from tsnets.forecast.model.fitted import Fitted
from tsnets.forecast.settings import Settings

_VALUES_AT_ONCE = 2**22  # in the histories that one fit forecasts from together
_FORECAST_COST = 0.01  # beside a fit's


def cross_validate(
    panel: Sequence[Series], layout: Layout, windows: int, step: int, refit: int, request: Request, budget: Budget
) -> pd.DataFrame:
    """Forecast from `windows` cutoffs `step` apart, the last one a horizon before the end of each series.

    One fit serves `refit` cutoffs or, if that is 0, all.
    """
    layout, settings, horizon = layout.among(panel), layout.settings, layout.settings.horizon
    for series in panel:
        _refuse_short(series, horizon + step * (windows - 1), settings)
    behind = horizon + step * np.arange(windows)[::-1]
    together, fits = max(1, _VALUES_AT_ONCE // sum(len(series.y) for series in panel)), behind[:: refit or windows]
    served = np.split(behind, range(refit or windows, windows, refit or windows))
    batches = [own[start : start + together] for own in served for start in range(0, len(own), together)]
    shares = budget.split([1.0 if batch[0] in fits else _FORECAST_COST for batch in batches])
    frames: list[pd.DataFrame] = []
    for batch, share in zip(batches, shares, strict=True):
        if batch[0] in fits:
            fitted = fit(
                [layout.history(_until(series, len(series.y) - batch[0])) for series in panel], settings, share
            )
        cuts = [(series, len(series.y) - steps) for series in panel for steps in batch]
        frame = _forecasts(fitted, cuts, layout, request)
        frames.append(frame.set_axis(np.arange(len(panel)).repeat(len(batch) * horizon)))
    budget.report(1, "done")
    return pd.concat(frames).sort_index(kind="stable").dropna(subset="y").reset_index(drop=True)


def _forecasts(fitted: Fitted, cuts: list[tuple[Series, int]], layout: Layout, request: Request) -> pd.DataFrame:
    horizon = layout.settings.horizon
    histories = [_history(series, cut, layout) for series, cut in cuts]
    return long_frame(
        [series.name for series, _ in cuts],
        [series.ds[cut : cut + horizon] for series, cut in cuts],
        cutoff=joined([series.ds[cut - 1 : cut] for series, cut in cuts]).repeat(horizon),
        y=np.concatenate([series.y[cut : cut + horizon] for series, cut in cuts]),
        **Answers(fitted, histories, layout.settings).forecast(request),
    )


def _history(series: Series, cut: int, layout: Layout) -> History:
    ahead = slice(cut, cut + layout.settings.horizon)
    return layout.history(_until(series, cut), series.ds[ahead], series.covariates[ahead])


def _until(series: Series, cut: int) -> Series:
    return replace(series, ds=series.ds[:cut], y=series.y[:cut], covariates=series.covariates[:cut])


def _refuse_short(series: Series, scored: int, settings: Settings) -> None:
    before = count_known(series.y[: max(0, len(series.y) - scored)])
    if before < (least := fewest_values(settings)):
        raise ValueError(
            f"series {series.name!r} is too short: it has {count_known(series.y)} values and needs "
            f"{least + scored} points, {least} before the first cutoff and {scored} after it; try fewer windows"
        )
