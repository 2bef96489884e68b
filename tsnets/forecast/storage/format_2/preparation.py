"""What is settled once for each series: its closures, transform, events, seasons, covariates' effect and scale."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tsnets._arrays import Array
from tsnets.datasets.transforms import Log, Transform, make_transform
from tsnets.forecast.account.shocks import Kind, Shock, find_shocks, without
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.rows import mean_known, moments
from tsnets.forecast.settings import Settings
from tsnets.forecast.storage.format_2.cleaning import Closures, Preparation, clean, cycles_of, transformed
from tsnets.forecast.storage.format_2.covariates import closing_flags, linear_effect
from tsnets.forecast.storage.format_2.events import find_closures, find_events
from tsnets.forecast.storage.format_2.lending import ENOUGH_CYCLES, borrow
from tsnets.forecast.storage.format_2.occasions import occasions
from tsnets.forecast.storage.format_2.periods import find_periods
from tsnets.forecast.storage.format_2.pool import Pool

_FEWEST_LOGGED = 8  # Fewer values are too little evidence of compound growth.
_LOG_HANDICAP = 0.02  # How much worse the logarithm may fit and still be preferred.


def prepare(history: History, settings: Settings, pool: Pool) -> Preparation:
    """Prepare a series that was not fitted, or whose new values no longer have a logarithm."""
    closures = _find_closures(history, pool)
    positive = is_positive(history, closures, pool)
    periods = _given_periods(settings) if settings.season else pool.periods.get(history.seasons)
    if periods is None:  # They are sought in values that a first, rough preparation has cleaned.
        rough = _Preparer(history, (), closures, pool).run("auto", positive, may_borrow=False)
        periods = _own_periods(clean(history, rough, pool.region, pool.shock_rule).standard, history, rough)
    biased = settings.scores_in_units or settings.loss in ("mse", "rmse")  # The mean of logarithms is too low.
    preparer = _Preparer(history, tuple(sorted(periods)), closures, pool)
    return preparer.run(settings.transform, positive and not biased, settings.season != 1)


def is_positive(history: History, closures: Closures, pool: Pool) -> bool:
    """Whether the series has a logarithm wherever it is open."""
    return bool(np.nanmin(_open_values(history, closures, pool)) > 0)


def _given_periods(settings: Settings) -> tuple[int, ...]:
    return (settings.season,) if settings.season and settings.season > 1 else ()


def _own_periods(standard: Array, history: History, prepared: Preparation) -> tuple[int, ...]:
    """A covariate can hide a season that it shares with the series, so they are sought with its effect and without."""
    found = set(find_periods(standard, history.seasons))
    if prepared.effect.any():
        effect = prepared.standard_covariates(history.covariates[: len(standard)]) @ prepared.effect
        found.update(find_periods(standard + effect, history.seasons))
    return tuple(sorted(found))


def _find_closures(history: History, pool: Pool) -> Closures:
    if pool.shock_rule is None or not (history.y == 0).any():
        return Closures()
    flags = closing_flags(history.y, history.covariates, len(history.columns.past))
    days = occasions(history.clock, len(history.y), pool.region)
    unexplained = _open_values(history, Closures(flags=flags), pool)
    return Closures([] if days is None else find_closures(unexplained, days), flags)


def _open_values(history: History, closures: Closures, pool: Pool) -> Array:
    if not (closures.flags or closures.occasions):
        return history.y
    closed = closures.steps(history, occasions(history.clock, len(history.covariates), pool.region))
    return np.where(closed[: len(history.y)], np.nan, history.y)


class _Preparer:
    """The steps of one series' preparation."""

    def __init__(self, history: History, periods: tuple[int, ...], closures: Closures, pool: Pool) -> None:
        self.history, self.periods, self.closures, self.pool = history, periods, closures, pool
        self.y, self.period = _open_values(history, closures, pool), periods[0] if periods else 1

    def run(self, choice: object, may_log: bool, may_borrow: bool) -> Preparation:
        if choice != "auto":
            try:
                transform = make_transform(choice).fit(self.y)  # type: ignore[arg-type]
            except ValueError as error:
                raise ValueError(f"series {self.history.name!r}: {error}") from error
            return self._in(transform)[0]
        if may_log and may_borrow and (lent := self._borrowed()):
            return self._in(Log(), lent)[0]
        may_log = may_log and len(self.y) >= _FEWEST_LOGGED
        logged = may_log and _prefers_log(self.y, self.period)
        preparation, shocks = self._in(Log() if logged else Transform())
        if may_log and shocks and _prefers_log(self.y, self.period, shocks) != logged:
            return self._in(Transform() if logged else Log())[0]
        return preparation

    def _borrowed(self) -> list[Array]:
        lacking = [each for each in self.pool.seasons_for(self.history) if len(self.y) < ENOUGH_CYCLES * len(each[0])]
        patterns = [borrow(np.log(self.y), self.history.number, season) for season in lacking]
        return [pattern for pattern in patterns if pattern.any()]

    def _in(self, transform: Transform, lent: Sequence[Array] = ()) -> tuple[Preparation, list[Shock]]:
        """Prepare the series in these units. Its shocks are returned too."""
        history, values = self.history, transformed(transform, self.y, self.history)
        centre, scale = (float(moment) for moment in moments(values))
        covariates, none = history.covariates[: len(values)], np.zeros(history.covariates.shape[1])
        covariate_moments = moments(covariates) if covariates.size else (none, none + 1)
        prepared = Preparation(self.periods, transform, centre, scale, 0.0, 0.0, *covariate_moments, none)
        prepared = replace(prepared, closures=self.closures, lent=lent)
        standard = (values - centre) / scale
        if lent:
            standard = standard - prepared.known_effects(history, covariates, None)
        if history.columns.future:
            prepared, standard = self._with_covariates(prepared, standard)
        shocks: list[Shock] = []
        if self.pool.shock_rule is not None and not transform.memory:
            prepared, standard = self._with_events(prepared, standard)
            shocks = find_shocks(standard, cycles_of(history, self.periods), self.pool.shock_rule)
        if shocks:
            prepared, standard = _rescaled(prepared, without(shocks, standard))
        change = _change(standard)
        step = change * prepared.scale if prepared.direct else _change(self.y)
        return replace(prepared, change=change, step=step), shocks

    def _with_covariates(self, prepared: Preparation, standard: Array) -> tuple[Preparation, Array]:
        columns = self.history.columns
        covariates = prepared.standard_covariates(self.history.covariates[: len(standard)])
        used = np.array([False] * len(columns.past) + [name not in self.pool.dropped for name in columns.future])
        effect = np.zeros(len(used))
        if used.any():
            effect[used] = linear_effect(standard, covariates[:, used], self.period)
        return replace(prepared, effect=effect), standard - covariates @ effect

    def _with_events(self, prepared: Preparation, standard: Array) -> tuple[Preparation, Array]:
        days = occasions(self.history.clock, len(standard), self.pool.region)
        if days is None or not (events := find_events(standard, days)):
            return prepared, standard
        in_units = {name: effect * prepared.scale for name, effect in events.items()}
        return replace(prepared, events=in_units), standard - days.total(events)


def _rescaled(prepared: Preparation, standard: Array) -> tuple[Preparation, Array]:
    """Standardise again, now that the shocks are out."""
    centre, scale = (float(moment) for moment in moments(standard))
    centred = replace(prepared, centre=prepared.centre + prepared.scale * centre)
    return replace(centred, scale=prepared.scale * scale, effect=prepared.effect / scale), (standard - centre) / scale


def _change(values: Array) -> float:
    return float(mean_known(np.abs(np.diff(values[~np.isnan(values)]))))


def _prefers_log(values: Array, period: int, shocks: Sequence[Shock] = ()) -> bool:
    """Compare the likelihoods of the changes and of the changes of the logarithm, with the Jacobian between them."""
    both, lag = np.stack([values, np.log(values)]), period if len(values) > 2 * period else 1
    for shock in shocks:  # No change may touch an outlier or cross a shift.
        both[:, shock.start : shock.start + lag if shock.kind is Kind.SHIFT else shock.stop] = np.nan
    changes = both[:, lag:] - both[:, :-lag]
    plain, logged = mean_known(np.abs(changes - mean_known(changes)[:, None]))
    level = np.exp(mean_known(both[1, lag:] + both[1, :-lag]) / 2)
    return bool(plain > 1e-13 * level and logged * level < plain * (1 + _LOG_HANDICAP))
