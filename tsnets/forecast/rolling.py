"""Rolling-origin cross-validation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tsnets.datasets.panel import Series
from tsnets.forecast.fitting import fewest_values, fit
from tsnets.forecast.frames import forecast_columns, history_of, joined, long_frame
from tsnets.forecast.pace import Pace
from tsnets.forecast.settings import Settings


def cross_validate(
    panel: Sequence[Series], settings: Settings, windows: int, step: int, refit: bool, levels: list[float], pace: Pace
) -> pd.DataFrame:
    """Forecast from `windows` cutoffs `step` apart, the last one a horizon before the end of each series."""
    horizon = settings.horizon
    for series in panel:
        _refuse_short(series, horizon + step * (windows - 1), settings)
    shares = pace.split([1.0 if refit or window == 0 else 0.01 for window in range(windows)])
    frames = []
    for window, share in enumerate(shares):
        cuts = [(series, len(series.y) - horizon - step * (windows - 1 - window)) for series in panel]
        if refit or window == 0:
            fitted = fit([history_of(series).until(cut) for series, cut in cuts], settings, share)
        forecast = fitted.forecast([history_of(series).until(cut, horizon) for series, cut in cuts], settings, levels)
        frame = long_frame(
            [series.name for series in panel],
            [series.ds[cut : cut + horizon] for series, cut in cuts],
            cutoff=joined([series.ds[cut - 1 : cut] for series, cut in cuts]).repeat(horizon),
            y=np.concatenate([series.y[cut : cut + horizon] for series, cut in cuts]),
            **forecast_columns(forecast, levels),
        )
        frames.append(frame.set_axis(np.arange(len(panel)).repeat(horizon)))
    pace.report(1, "done")
    return pd.concat(frames).sort_index(kind="stable").dropna(subset="y").reset_index(drop=True)


def _refuse_short(series: Series, scored: int, settings: Settings) -> None:
    before = np.count_nonzero(~np.isnan(series.y[: max(0, len(series.y) - scored)]))
    if before < (least := fewest_values(settings)):
        raise ValueError(
            f"series {series.name!r} is too short: it has {np.count_nonzero(~np.isnan(series.y))} values and needs "
            f"{least + scored} points, {least} before the first cutoff and {scored} after it; try fewer windows"
        )
