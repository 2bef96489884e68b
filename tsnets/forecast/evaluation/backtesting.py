"""Forecast from several past origins, beside the baselines, and judge the result."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from tsnets._arrays import Array
from tsnets._checks import one_of
from tsnets.datasets.panel import Series
from tsnets.datasets.seasons import find_season
from tsnets.forecast.baselines import BASELINES, Baseline, Naive, make_baseline
from tsnets.forecast.budget import Budget
from tsnets.forecast.evaluation.scorecard import Metric, columns_of, ranked, score, verdict
from tsnets.forecast.inputs.layout import Layout
from tsnets.forecast.settings import Settings, describe

_FITTED_VALUES = 2000  # The latest values that a baseline is given, or two seasons if that is more.
_MODEL_SHARE = 0.9  # Of the progress reported.


class CrossValidated(Protocol):
    """What a backtest needs of a `Forecaster`."""

    settings: Settings

    @property
    def horizon(self) -> int: ...

    @property
    def cross_validation(self) -> Callable[..., pd.DataFrame]: ...


@dataclass(frozen=True, eq=False)
class Backtest:
    """The outcome of `backtest`.

    Attributes:
        frame: The columns of `Forecaster.cross_validation`, and one for each baseline. With several models, the
            columns of each begin with its name, and those of the best begin with `forecast` as well.
        scores: A row for each method: `mae`, `rmse`, `smape`, `mase`, `relative` (its MASE over naive's) and
            `p_value` (of a Diebold-Mariano test between it and the forecast). Quantiles add `pinball`. A `metric` adds
            that column and a row for each quantile. With a metric or several models, the best comes first, and `rank`
            numbers them.
        coverage: For each interval level, the percentage of values that fell inside.
        verdict: What the scores show, in words.
    """

    frame: pd.DataFrame
    scores: pd.DataFrame
    coverage: dict[float, float]
    verdict: str


def backtest(
    model: CrossValidated | Sequence[CrossValidated] | Mapping[str, CrossValidated],
    data: Any,
    n_windows: int = 5,
    *,
    step_size: int | None = None,
    refit: bool | int = True,
    level: Sequence[float] = (),
    baselines: Sequence[str] = BASELINES,
    progress: Callable[[float, str], None] | None = None,
    quantiles: Sequence[float] = (),
    metric: Metric | None = None,
) -> Backtest:
    """Run `model.cross_validation`, and forecast from the same cutoffs with `baselines`, which always include naive.

    Like the model, a baseline sees nothing after its cutoff, and with `refit=False` is fitted only at the first.

    Args:
        model: A `Forecaster`, which need not be fitted and stays as it is; or several with one horizon, in a list or
            by name, which are ranked.
        data: One series or many, as for `Forecaster.fit`.
        n_windows: The number of cutoffs. The last is one horizon before the end of each series.
        step_size: The steps between two cutoffs; by default a horizon.
        refit: Whether to fit again at every cutoff, or a number: 3 fits again at every third.
        level: Percentages that intervals should cover. Their true coverage is reported.
        baselines: Any of `naive`, `seasonal_naive`, `smoothing`, `linear_smoothing` and `arma`; by default all.
        progress: Is called with the fraction done and the present stage.
        quantiles: Probabilities, as for `Forecaster.predict`.
        metric: Ranks the methods in place of the MASE. It is a function of the forecasts and the true values, as
            arrays or as tensors, that returns a cost or one for each value. Lower is better.
    """
    chosen = [baselines] if isinstance(baselines, str) else baselines
    names = list(dict.fromkeys(["naive", *(one_of("baseline", name, BASELINES) for name in chosen)]))
    models, (validating, comparing) = _named(model), Budget(progress).split([_MODEL_SHARE, 1 - _MODEL_SHARE])
    if not (metric is None or callable(metric)):
        raise ValueError(f"metric must be a function of the forecasts and the true values, not {metric!r}")
    options = {"step_size": step_size, "refit": refit, "level": level, "quantiles": quantiles}
    frames = {
        name: each.cross_validation(data, n_windows, progress=share.report, **options)
        for (name, each), share in zip(models.items(), validating.split([1] * len(models)), strict=True)
    }
    first = next(iter(models.values()))
    frame, scales = _with_baselines(_side_by_side(frames), data, first.settings, names, int(refit), comparing)
    overlap = math.ceil(first.horizon / (step_size or first.horizon))
    if len(models) == 1 and metric is None:
        scores = score(frame, [*models, *names], scales, overlap)
        return Backtest(frame, scores, _coverage(frame), verdict(scores, n_windows))
    scores, best, words = ranked(frame, list(models), names, scales, overlap, metric)
    frame = frame.assign(**{"forecast" + name.removeprefix(best): frame[name] for name in columns_of(best, frame)})
    return Backtest(frame, scores, _coverage(frame), words)


def _named(given: Any) -> dict[str, CrossValidated]:
    if not isinstance(given, Mapping | Sequence):
        return {"forecast": given}
    pairs = given.items() if isinstance(given, Mapping) else _with_names(given)
    models = {str(name): each for name, each in pairs}
    if not models or not all(hasattr(each, "cross_validation") for each in models.values()):
        raise ValueError("model must be a Forecaster, or a list or a dictionary of some")
    if len({each.horizon for each in models.values()}) > 1:
        raise ValueError("the models must have the same horizon to be compared")
    if taken := sorted(models.keys() & {"unique_id", "ds", "cutoff", "y", "forecast", *BASELINES}):
        raise ValueError(f"a model cannot be named {taken[0]!r}, which is the name of another column")
    return {"forecast": next(iter(models.values()))} if len(models) == 1 else models


def _with_names(models: Sequence[Any]) -> list[tuple[str, Any]]:
    """Each is named after its network and, if others have the same, its place."""
    kinds = [describe(each.settings.model) if hasattr(each, "settings") else "" for each in models]
    names = [f"{kind} {place}" if kinds.count(kind) > 1 else kind for place, kind in enumerate(kinds, 1)]
    return list(zip(names, models, strict=True))


def _side_by_side(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The frames have the same rows."""
    first = next(iter(frames.values()))
    own = [name for name in first if name.startswith("forecast")]
    columns = {model + name.removeprefix("forecast"): frame[name] for model, frame in frames.items() for name in own}
    return first.drop(columns=own).assign(**columns)


def _with_baselines(
    frame: pd.DataFrame, data: Any, settings: Settings, names: list[str], refit: int, budget: Budget
) -> tuple[pd.DataFrame, Array]:
    """The frame with a column for each baseline, and the scale of each row's error."""
    panel = {series.name: series for series in Layout.of(data, settings).series(data)}
    forecasts, scales = np.empty((len(frame), len(names))), np.empty(len(frame))
    groups = frame.groupby("unique_id", sort=False, observed=True).indices
    for done, (name, rows) in enumerate(groups.items(), 1):
        series = panel[name]
        cutoffs, positions = (series.ds.get_indexer(pd.Index(frame[column].iloc[rows])) for column in ("cutoff", "ds"))
        forecasts[rows] = _forecast_baselines(series, cutoffs, positions - cutoffs, names, settings.season, refit)
        scales[rows] = _typical_change(series.y, cutoffs.min())
        budget.report(done / len(groups), "baselines")
    return frame.assign(**dict(zip(names, forecasts.T, strict=True))), scales


def _forecast_baselines(
    series: Series, cutoffs: np.ndarray, steps: np.ndarray, names: list[str], season: int | None, refit: int
) -> Array:
    """Return `[rows, baselines]`, for rows that lie `steps` after the positions `cutoffs`."""
    forecasts = np.empty((len(steps), len(names)))
    fitted: list[Baseline] = []
    for window, cutoff in enumerate(np.unique(cutoffs)):
        history, rows = series.y[: cutoff + 1], cutoffs == cutoff
        if not fitted or (refit and window % refit == 0):
            period = season or find_season(history, series.calendar.seasons)
            fitted = [_fit(name, period, _recent(history, period)) for name in names]
        for column, baseline in enumerate(fitted):
            forecasts[rows, column] = baseline.forecast(_recent(history, period), steps.max())[steps[rows] - 1]
    return forecasts


def _recent(history: Array, season: int) -> Array:
    latest = np.flatnonzero(~np.isnan(history))[-1]
    return history[max(0, latest + 1 - max(_FITTED_VALUES, 2 * season)) :]


def _fit(name: str, season: int, history: Array) -> Baseline:
    """Return the fitted baseline, or naive if the history is too short or too degenerate for it."""
    with suppress(ValueError):
        return make_baseline(name, season).fit(history)
    return Naive()


def _typical_change(values: Array, cutoff: int) -> float:
    """Return the mean absolute change up to `cutoff` or, if there is none, in the whole series, or else 1."""
    for part in (values[: cutoff + 1], values):
        changes = abs(np.diff(part[~np.isnan(part)]))
        if changes.any():
            return float(changes.mean())
    return 1.0


def _coverage(frame: pd.DataFrame) -> dict[float, float]:
    known = frame.dropna(subset="y")
    return {
        level: 100 * float(known["y"].between(known[low], known[high]).mean())
        for level, (low, high) in interval_columns(frame).items()
    }


def interval_columns(frame: pd.DataFrame) -> dict[float, tuple[str, str]]:
    """Return the lower and upper column of each interval in `frame`, narrowest first."""
    labels = [column.removeprefix("forecast-lo-") for column in frame.columns if column.startswith("forecast-lo-")]
    return {float(label): (f"forecast-lo-{label}", f"forecast-hi-{label}") for label in sorted(labels, key=float)}
