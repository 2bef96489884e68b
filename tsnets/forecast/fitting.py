"""The whole fit, on plain arrays: rehearse on the past, weigh and calibrate, then train again on everything."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tsnets._arrays import Array
from tsnets.forecast.committee import Committee, convene
from tsnets.forecast.intervals import Calibration, calibrate, spread
from tsnets.forecast.pace import Pace
from tsnets.forecast.plan import Candidate, Traits, plan
from tsnets.forecast.preparation import History, Preparation, prepare
from tsnets.forecast.rows import ratio
from tsnets.forecast.settings import Settings, Unsaved
from tsnets.forecast.validation import Rehearsal, rehearse, training_lengths
from tsnets.forecast.weights import combine, cross_fitted, weigh
from tsnets.forecast.windows import Panel

_NEGLIGIBLE = 0.02  # An ensemble with less weight than this in every series is not trained again.


class Forecast(NamedTuple):
    """`point` is `[series, horizon]`, and `bounds` has a `[2, series, horizon]` for each level."""

    point: Array
    bounds: list[Array]


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the fit found. Errors are held-back mean absolute errors."""

    purposes: list[str]
    prior: Array
    member_errors: Array  # relative to naive's, over all series
    error: float
    errors: Array  # of each series
    naive_errors: Array
    held_back: np.ndarray
    curves: dict[str, Array]  # rows of step and loss
    backend: str
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that forecasting needs. `weights` has a row for each of `names`, and a last for any other series."""

    names: list[Hashable]
    preparations: list[Preparation]
    committee: Committee
    weights: Array
    calibration: Calibration
    evidence: Evidence

    def forecast(self, histories: Sequence[History], settings: Settings, levels: Sequence[float] = ()) -> Forecast:
        """Forecast from the end of each history, which may be newer than the fit or of another series."""
        slots = self.slots([history.name for history in histories])
        panel = Panel(histories, self._prepared(histories, slots, settings), len(settings.past_covariates), slots)
        parts = []
        for context, forecasts in self.committee.forecasts(panel, panel.ends(), settings):
            series = context.origins.series
            strangers = series[np.isnan(forecasts).all((0, 2)) & (slots[series] < 0)]
            if len(strangers) and self.committee.ensembles:
                name = histories[strangers[0]].name
                raise ValueError(f"series {name!r} was not fitted, and with local pooling it has no networks")
            point = combine(forecasts, self.weights[slots[series]], context.latest, context.floor)
            parts.append((point, spread(context, settings.horizon), context.floor))
        point, spreads, floor = (np.concatenate(column) for column in zip(*parts, strict=True))
        bounds = [self.calibration.bounds(point, spreads, slots, panel.logged, level) for level in levels]
        return Forecast(point, [np.maximum(each, floor) for each in bounds])

    def slots(self, names: Sequence[Hashable]) -> np.ndarray:
        """The place of each name among those fitted, or -1. One series is taken for the one fitted, by any name."""
        if len(names) == len(self.names) == 1:
            return np.zeros(1, dtype=int)
        places = {name: place for place, name in enumerate(self.names)}
        return np.array([places.get(name, -1) for name in names])

    def _prepared(self, histories: Sequence[History], slots: np.ndarray, settings: Settings) -> list[Preparation]:
        """Keep a fitted series' preparation, unless its new values no longer have a logarithm."""
        strangers = iter(prepare([each for each, slot in zip(histories, slots, strict=True) if slot < 0], settings))
        prepared = [self.preparations[slot] if slot >= 0 else next(strangers) for slot in slots]
        return [
            prepare([history], settings)[0] if each.logged and np.nanmin(history.y) <= 0 else each
            for history, each in zip(histories, prepared, strict=True)
        ]


def fit(histories: Sequence[History], settings: Settings, pace: Pace) -> Fitted:
    """Fit a combination to the series."""
    _refuse_misfits(histories, settings)
    first, between, second = pace.split([4, 1, 5])
    past, lengths = len(settings.past_covariates), training_lengths(histories, settings.horizon)
    first.report(0, "finding seasons")
    earlier = [history.until(length) for history, length in zip(histories, lengths, strict=True)]
    trial = Panel(earlier, prepare(earlier, settings, [float(np.nanmin(each.y)) > 0 for each in histories]), past)
    candidates = plan(Traits.of(trial), settings)
    committee, _ = convene([_lighter(each, settings) for each in candidates], trial, settings, first)

    between.report(0, "validating")
    rehearsal = rehearse(committee, Panel(histories, trial.preparations, past), lengths, settings)
    prior = np.array([each.prior for each in candidates]) / sum(each.prior for each in candidates)
    weights, combined = weigh(rehearsal, prior, rehearsal.scored), cross_fitted(rehearsal, prior)

    panel = Panel(histories, prepare(histories, settings), past)
    resized = {each.name: each for each in plan(Traits.of(panel), settings)}
    candidates = [resized.get(each.name, each) for each in candidates]
    needed = weights.max(0) >= _NEGLIGIBLE
    final = [each if needed[number] else replace(each, recipe=None) for number, each in enumerate(candidates)]
    committee, records = convene(final, panel, settings, second)
    kept = np.array([each.recipe is None or each.name in records for each in candidates])
    weights = weights * kept if kept.any() else weights

    backends = [record.backend for record in records.values() if record.backend != "none"]
    evidence = Evidence(
        [each.purpose for each in candidates],
        prior,
        *_errors(rehearsal, combined),
        rehearsal.held_back,
        {name: np.array(record.curve, dtype=float) for name, record in records.items() if record.curve},
        backends[0] if backends else "none",
        [f"the time budget cut short {stage}" for stage in sorted(pace.cut_short)],
    )
    pace.report(1, "done")
    names, weights = [history.name for history in histories], weights / weights.sum(1, keepdims=True)
    return Fitted(names, list(panel.preparations), committee, weights, calibrate(rehearsal, combined), evidence)


def fewest_values(settings: Settings) -> int:
    """How many values a series needs. Networks on their own need examples, even once some values are held back."""
    return 3 if settings.uses_baselines else 2 * max(5, settings.lags or 0)


def _refuse_misfits(histories: Sequence[History], settings: Settings) -> None:
    for name in ("model", "trainer", "loss", "transform"):
        if isinstance(getattr(settings, name), Unsaved):
            raise ValueError(f"the {name} {getattr(settings, name)} was not saved: make a new Forecaster to fit again")
    counts = np.array([np.count_nonzero(~np.isnan(history.y)) for history in histories])
    needed = np.full(len(counts), fewest_values(settings) if settings.pooling == "local" else 3)
    needed[counts.argmax()] = max(fewest_values(settings), (settings.lags or 0) + 1, settings.season or 0)
    if settings.strategy == "direct":  # Every output needs targets to learn from.
        needed[counts.argmax()] = max(needed.max(), 2 * settings.horizon + 2)
    for history, count, least in zip(histories, counts, needed, strict=True):
        if count < least:
            raise ValueError(f"series {history.name!r} is too short: it has {count} values and needs {least} points")


def _lighter(candidate: Candidate, settings: Settings) -> Candidate:
    """A rehearsal of large networks makes do with half of them."""
    recipe = candidate.recipe
    if recipe is None or recipe.checked or settings.members:
        return candidate
    return replace(candidate, recipe=replace(recipe, members=-(-recipe.members // 2)))


def _errors(rehearsal: Rehearsal, combined: Array) -> tuple[Array, float, Array, Array]:
    """The members' and the combination's errors relative to naive's; then each series' own, and naive's."""

    def by_series(forecast: Array) -> Array:
        errors = np.abs(forecast - rehearsal.truth)
        sums, counts = rehearsal.by_series(np.nansum(errors, 1)), rehearsal.by_series((~np.isnan(errors)).sum(1))
        return ratio(sums, counts, np.nan)

    own, naive = by_series(combined), by_series(rehearsal.latest)

    def relative(errors: Array) -> float:  # Each series counts alike, whatever its size.
        kept = ~np.isnan(errors) & (own + naive > 0)
        unit = (own + naive)[kept]
        return float(ratio(np.sum(errors[kept] / unit), np.sum(naive[kept] / unit), np.nan))

    return np.array([relative(by_series(each)) for each in rehearsal.forecasts]), relative(own), own, naive
