"""Score the columns of a backtest, and say in words what the scores show."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch

from tsnets import metrics
from tsnets._arrays import Array
from tsnets.forecast.evaluation.significance import diebold_mariano

_SIGNIFICANCE = 0.05
_ROUNDING = 1e-14  # An error this small beside the value is no error.
_FEW_WINDOWS = 20
_QUANTILE = "-q-"

Metric = Callable[[Any, Any], Any]


def score(
    frame: pd.DataFrame, methods: Sequence[str], scales: Array, overlap: int, metric: Metric | None = None
) -> pd.DataFrame:
    """Return a row for each method. The others, of which one is "naive", are tested against the first.

    `scales` puts each row's error on a par with those of other series. The test takes one mean loss from each window,
    counted back from the end of each series, so it assumes nothing about errors within a window, whether of different
    steps or of different series. `overlap` is how many windows one forecast reaches into.
    """
    actual, predicted = frame["y"].to_numpy(float), frame[list(methods)].to_numpy(float).T
    predicted = np.where(abs(predicted - actual) <= _ROUNDING * abs(actual), actual, predicted)
    age = frame.groupby("unique_id", sort=False, observed=True)["cutoff"].rank(method="dense", ascending=False)
    losses = pd.DataFrame(abs(predicted - actual).T / scales[:, None], columns=list(methods))
    by_window = losses.groupby(age.to_numpy()).mean()
    if metric is not None:
        windows = [age.to_numpy() == each for each in by_window.index]
        by_window[:] = [[_cost(metric, each[rows], actual[rows]) for each in predicted] for rows in windows]
    mase = metrics.mae(predicted / scales, actual / scales)
    naive = mase[list(methods).index("naive")]
    tests = [diebold_mariano(by_window[methods[0]], by_window[rival], horizon=overlap) for rival in methods[1:]]
    scores = pd.DataFrame(
        {
            "method": methods,
            "mae": metrics.mae(predicted, actual),
            "rmse": metrics.rmse(predicted, actual),
            "smape": metrics.smape(predicted, actual),
            "mase": mase,
            "relative": mase / naive if naive else np.where(mase > 0, math.inf, 1.0),
            "p_value": [math.nan, *(test.p_value for test in tests)],
        }
    )
    if any(_QUANTILE in name for name in frame):
        scores["pinball"] = [_pinball(frame, method) for method in methods]
    return scores if metric is None else scores.assign(metric=[_cost(metric, each, actual) for each in predicted])


def ranked(
    frame: pd.DataFrame, models: list[str], baselines: list[str], scales: Array, overlap: int, metric: Metric | None
) -> tuple[pd.DataFrame, str, str]:
    """The scores with the best first, the name of the best model, and a verdict on the ranking."""
    quantiles = [name for model in models for name in _quantiles_of(model, frame)] if metric else []
    by, what = ("metric", "cost") if metric else ("mase", "error")
    order = score(frame, [*models, *quantiles, *baselines], scales, overlap, metric).sort_values(by, kind="stable")
    scores = score(frame, list(order["method"]), scales, overlap, metric).assign(rank=range(1, len(order) + 1))
    first, second = scores.iloc[0], scores.iloc[1]
    saving = f"{abs(first[by] / second[by] - 1):.1%} " if second[by] else ""
    luck = "but that could be luck" if not second["p_value"] < _SIGNIFICANCE else "which is more than luck"
    words = f"{first['method']} has the least {what}: {saving}less than {second['method']}, {luck}."
    if first[by] == second[by]:
        words = f"{first['method']} and {second['method']} have the least {what}, and the same."
    best = next(model for method in order["method"] for model in models if method in columns_of(model, frame))
    return scores, best, words


def columns_of(model: str, frame: pd.DataFrame) -> list[str]:
    """Its forecast, intervals and quantiles."""
    return [name for name in frame if re.fullmatch(rf"{re.escape(model)}(-(lo|hi|q)-[\d.e-]+)?", name)]


def _quantiles_of(model: str, frame: pd.DataFrame) -> dict[str, float]:
    start = model + _QUANTILE
    return {name: float(name.removeprefix(start)) / 100 for name in columns_of(model, frame) if name.startswith(start)}


def _pinball(frame: pd.DataFrame, model: str) -> float:
    errors = [(frame["y"] - frame[name], level) for name, level in _quantiles_of(model, frame).items()]
    return float(np.mean([error * (level - (error < 0)) for error, level in errors])) if errors else math.nan


def _cost(metric: Metric, forecast: Array, actual: Array) -> float:
    """One that was written as a loss for `Forecaster` takes tensors, and fails on arrays."""
    try:
        costs = metric(forecast.copy(), actual.copy())
    except (TypeError, AttributeError):
        costs = metric(torch.tensor(forecast), torch.tensor(actual))
    return float(np.mean(np.asarray(costs, float)))


def verdict(scores: pd.DataFrame, windows: int) -> str:
    """Say whether the forecast beat naive, and how it compares with the best of the other baselines."""
    errors: dict[str, float] = dict(zip(scores["method"], scores["mase"], strict=True))
    p_values: dict[str, float] = dict(zip(scores["method"], scores["p_value"], strict=True))
    ours = errors.pop("forecast")
    sentences = [_compare(ours, errors["naive"], p_values["naive"], "naive")]
    best = min(errors, key=errors.__getitem__)
    if errors[best] < 0.999 * errors["naive"]:  # A fitted baseline often turns out to be naive, but for rounding.
        name = best.replace("_", " ").replace("arma", "ARMA")
        sentences.append(_compare(ours, errors[best], p_values[best], f"{name}, the best baseline"))
    if ours < errors["naive"] and not p_values["naive"] < _SIGNIFICANCE and windows < _FEW_WINDOWS:
        sentences.append("More windows would make the test sharper.")
    return " ".join(sentences)


def _compare(ours: float, theirs: float, p_value: float, name: str) -> str:
    if ours == theirs:
        return f"The forecast is no better than {name}: their errors are the same."
    change = f"{abs(ours / theirs - 1):.1%} {'lower' if ours < theirs else 'higher'}" if theirs else "higher"
    if math.isnan(p_value):
        return f"The forecast's error is {change} than that of {name}, on too few windows to rule out luck."
    evidence = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
    standing = "no better" if p_value >= _SIGNIFICANCE else "better" if ours < theirs else "worse"
    if standing == "no better" and ours < theirs:
        doubt = f"its error is {change}, but that could be luck"
        return f"On this evidence the forecast is no better than {name}: {doubt} ({evidence})."
    return f"The forecast is {standing} than {name}: its error is {change} ({evidence})."
