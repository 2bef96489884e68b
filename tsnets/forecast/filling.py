"""Filling gaps from both sides.

One combination forecasts each gap from its left, and another, fitted to the reversed series, from its right. Each
practises on the known values, and learns two things of its errors: how they follow from the changes just before, and
how those at different steps go together. It then runs on past the gap, and its errors on the values there correct it
inside. The two sides are averaged by their precision.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from tsnets._arrays import Array
from tsnets.forecast import interactions
from tsnets.forecast.budget import Budget
from tsnets.forecast.combination.fitting import fewest_values, fit
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.origins import Origins, spread_out
from tsnets.forecast.inputs.panel import Panel
from tsnets.forecast.inputs.rows import bridge, count_known, mean_known, moments, ratio
from tsnets.forecast.model.fitted import Fitted
from tsnets.forecast.settings import Settings

_BEYOND = 30  # steps past a gap whose errors correct it
_CORRECTED = 400  # The longest gap, with those steps, whose errors are modelled in full.
_PRACTICE = 5000  # origins at which those errors are measured
_PRIOR_ERRORS = 10.0  # what a random walk is worth as a guess at how errors go together
_NOISE = 0.2  # the variance of the noise on that walk, beside 1 for each of its steps
_ENOUGH = 50  # values before a gap; a forecast from fewer is worth less


def fill(histories: Sequence[History], settings: Settings, budget: Budget) -> list[Array]:
    """Return the values of each series with no NaN. One too short to fit gets straight lines."""
    filled = [bridge(history.y[None])[0] for history in histories]
    counts = [count_known(history.y) for history in histories]
    usable = [number for number, count in enumerate(counts) if count >= fewest_values(settings)]
    chosen = [histories[number] for number in usable]
    longest = max((length for history in chosen for length in _gaps(history.y)[1]), default=0)
    if longest:
        known = (*settings.past_covariates, *settings.future_covariates)  # Inside a gap, all are known ahead.
        settings = replace(
            settings, horizon=int(longest) + _BEYOND, past_covariates=(), future_covariates=known, holidays=None
        )
        columns = chosen[0].columns
        chosen = [
            replace(each, columns=replace(columns, past=(), future=columns.past + columns.future)) for each in chosen
        ]
        backwards = [replace(each, y=each.y[::-1], covariates=each.covariates[::-1]) for each in chosen]
        first, second = budget.split([1, 1])
        sides = zip(usable, _from_left(chosen, settings, first), _from_left(backwards, settings, second), strict=True)
        for number, left, right in sides:
            total, precision = left + right[:, ::-1]
            floor = 0 if np.nanmin(histories[number].y) >= 0 else -np.inf
            estimate = np.maximum(filled[number] + ratio(total, precision), floor).clip(*settings.limits)
            filled[number] = np.where(np.isnan(histories[number].y), estimate, histories[number].y)
    budget.report(1, "done")
    return filled


def _gaps(values: Array) -> tuple[np.ndarray, np.ndarray]:
    """The start and the length of each run of NaN."""
    edges = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def _from_left(histories: Sequence[History], settings: Settings, budget: Budget) -> list[Array]:
    """For each series, `[2, time]`: an estimate's distance from straight lines times its precision, and that."""
    fitted = fit([_trimmed(history) for history in histories], settings, budget)
    panel = fitted.panel(histories)
    results = [np.zeros((2, len(history.y))) for history in histories]
    gaps = [
        (number, *gap) for number, each in enumerate(histories) for gap in zip(*_gaps(each.y), strict=True) if gap[0]
    ]
    if not gaps:
        return results
    series, starts, _ = np.array(gaps).T
    origins = Origins(series, starts)
    model, covariance = _practise(fitted, panel, settings)
    forecasts, errors, _ = _forecast(fitted, panel, origins, settings)
    changes, unit = _changes(panel, origins)
    expected = np.pad(unit * model.predict(changes), [(0, 0), (0, settings.horizon - len(covariance))], mode="edge")
    lines = [bridge(history.y[None])[0] for history in histories]
    seen = [np.cumsum(~np.isnan(history.y)) for history in histories]
    for (number, start, length), forecast, error, bias in zip(gaps, forecasts, errors, expected, strict=True):
        correction, variance = _condition(covariance, error - bias, length)
        correction = correction + bias[:length]
        estimate = forecast[:length] + correction
        precision = min(1, seen[number][start] / _ENOUGH) ** 2 / variance
        gap = slice(start, start + length)
        results[number][:, gap] = (estimate - lines[number][gap]) * precision, precision
    return results


def _trimmed(history: History) -> History:
    known = np.flatnonzero(~np.isnan(history.y))
    return history.until(known[-1] + 1).since(known[0])


def _forecast(fitted: Fitted, panel: Panel, origins: Origins, settings: Settings) -> tuple[Array, Array, Array]:
    """Forecasts; their errors; and the size that a first error is expected to be."""
    forecast, size = np.empty((len(origins.series), settings.horizon)), np.empty((len(origins.series), 1))
    for rows, batch in fitted.batches(panel, origins, settings.horizon, settings.device):
        with torch.no_grad():
            point, quantiles, *_ = fitted.combination(batch)
        forecast[rows], size[rows] = point.cpu(), (quantiles[:, :1, -1] - quantiles[:, :1, 0]).cpu()
    return forecast, panel.around(origins, 0, settings.horizon).numpy() - forecast, size


def _changes(panel: Panel, origins: Origins) -> tuple[Array, Array]:
    """The changes before each origin in units of its series' usual change, and that unit."""
    unit = np.array([moments(np.diff(history.y))[1] for history in panel.histories])[origins.series, None]
    return np.diff(panel.around(origins, max(interactions.LAGS) + 1, 0).numpy()) / unit, unit


def _practise(fitted: Fitted, panel: Panel, settings: Settings) -> tuple[interactions.Interactions, Array]:
    """Forecast known values. Return a model of the errors, and the covariance of what that leaves of them."""
    steps, most = min(settings.horizon, _CORRECTED), max(2, _PRACTICE // len(panel))
    origins = spread_out(np.minimum(panel.lengths // 4, _ENOUGH) + 1, panel.lengths, most)
    origins = origins.take(
        np.array([not np.isnan(panel.histories[n].y[at - 1]) for n, at in zip(*origins, strict=True)], bool)
    )
    errors, size = np.empty((0, steps)), np.empty((0, 1))
    if len(origins.series):
        _, errors, size = _forecast(fitted, panel, origins, replace(settings, horizon=steps))
    changes, unit = _changes(panel, origins)
    model, expected = interactions.learn(changes, errors / unit)
    return model, _covariance(ratio(errors - unit * expected, size, np.nan))


def _covariance(errors: Array) -> Array:
    """How errors at different steps go together, drawn towards those of a noisy random walk where they are few."""
    steps = errors.shape[1]
    walk = np.minimum.outer(np.arange(1.0, steps + 1), np.arange(1.0, steps + 1)) + _NOISE * np.eye(steps)
    errors = errors / np.sqrt(mean_known(errors**2)[:, None] + mean_known(errors**2, (0, 1)) + 1e-300)
    known = ~np.isnan(errors)
    # Pairs of steps that were each measured on other origins would contradict one another, so the rows are made whole.
    whole = bridge(np.pad(errors[known.any(1)], [(0, 0), (1, 0)]))[:, 1:]  # At its origin a forecast has no error.
    if not whole.any():
        return walk
    measured, fewest = whole.T @ whole / len(whole), known.sum(0).min()
    trust = fewest / (fewest + _PRIOR_ERRORS * np.sqrt(steps))
    increments = np.trace(np.diff(np.diff(measured, axis=0, prepend=0), axis=1, prepend=0)) / steps
    return trust * measured + (1 - trust) * increments * walk / (1 + 2 * _NOISE)


def _condition(covariance: Array, errors: Array, length: int) -> tuple[Array, Array]:
    """The expected errors in a gap, given those known just after it, and the variance that remains."""
    after = length + np.flatnonzero(~np.isnan(errors[length : length + _BEYOND]))
    steps = np.arange(1.0, length + 1)
    if length + _BEYOND > len(covariance):  # Too long to model: a Brownian bridge.
        share = steps / (after[0] + 1) if len(after) else 0 * steps
        return share * np.nan_to_num(errors[after[:1]]).sum(), steps * (1 - share)
    across = covariance[np.ix_(after, np.arange(length))]
    gain = np.linalg.solve(covariance[np.ix_(after, after)], across)
    return errors[after] @ gain, (np.diag(covariance)[:length] - (gain * across).sum(0)).clip(1e-12)
