"""Taking out of a series what its dates and covariates explain, and its shocks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tsnets._arrays import Array, carry_forward
from tsnets.datasets.transforms import Log, Transform
from tsnets.forecast.account.shocks import Kind, Shock, ShockRule, find_shocks, without
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.rows import ratio
from tsnets.forecast.storage.format_2.occasions import Occasions, occasions


@dataclass(frozen=True, eq=False)
class Closures:
    """When a series is zero: on named occasions, and when a column of its covariates has a certain value."""

    occasions: Sequence[str] = ()
    flags: Sequence[Sequence[float]] = ()

    def steps(self, history: History, days: Occasions | None) -> np.ndarray:
        """Mark the closed steps, future ones too. A closure that the history contradicts no longer counts."""
        rules = [history.covariates[:, int(column)] == value for column, value in self.flags]
        rules += [days.total({name: 1.0}) > 0 for name in self.occasions if days is not None]
        closed = np.zeros(len(history.covariates), bool)
        for rule in rules:
            if not np.nan_to_num(history.y[rule[: len(history.y)]]).any():
                closed |= rule
        return closed if (~closed[: len(history.y)] & ~np.isnan(history.y)).any() else np.zeros_like(closed)


@dataclass(frozen=True, eq=False)
class Preparation:
    """Maps a series to the standard values that the members see: transformed, less all known effects, and scaled.

    Attributes:
        periods: Those of its seasons.
        change: The mean absolute change of the standard values.
        step: The same in the units in which intervals are measured.
        effect: On the standard values, of each standard covariate.
        events: What occasions add to the transformed values.
        lent: Seasonal patterns of the panel, also added to those; step number 0 has the first value of each.
    """

    periods: tuple[int, ...]
    transform: Transform
    centre: float
    scale: float
    change: float
    step: float
    covariate_centre: Array
    covariate_scale: Array
    effect: Array
    closures: Closures = Closures()
    events: dict[str, float] = field(default_factory=dict)
    lent: Sequence[Array] = ()

    @property
    def logged(self) -> bool:
        return isinstance(self.transform, Log) and self.transform.offset == 0

    @property
    def direct(self) -> bool:
        """Whether the transform keeps the units in which intervals are measured: the data's, or their logarithm."""
        return self.logged or type(self.transform) is Transform

    def standard_covariates(self, covariates: Array) -> Array:
        if covariates.size == 0:
            return covariates
        return np.nan_to_num((carry_forward(covariates) - self.covariate_centre) / self.covariate_scale)

    def known_effects(self, history: History, covariates: Array, days: Occasions | None) -> Array:
        """What the standard `covariates` and the calendar add to the standard values, at future steps too."""
        effects = covariates @ self.effect
        if self.events and days is not None:
            effects = effects + days.total(self.events) / self.scale
        for pattern in self.lent:
            effects = effects + pattern[(history.number + np.arange(len(effects))) % len(pattern)] / self.scale
        return effects


class Cleaned(NamedTuple):
    """A series as the members see it. `covariates`, `effects` and `closed` run on over the steps to be forecast.

    Attributes:
        observed: The values in the data's units, with gaps for closures and outliers.
        standard: Those values transformed and scaled, less `effects` and `shocks`.
        doubt: The probability that an odd ending has been read wrongly, or 0 if there is none.
    """

    observed: Array
    standard: Array
    covariates: Array
    effects: Array
    closed: np.ndarray
    shocks: list[Shock]
    doubt: float


def clean(
    history: History,
    preparation: Preparation,
    region: str | None,
    rule: ShockRule | None,
    contrary: bool = False,
) -> Cleaned:
    """Apply a preparation, and take out the shocks.

    An odd ending is read in the likelier way, as an outlier or as a shift; with `contrary`, in the other.
    """
    dated = preparation.events or preparation.closures.occasions
    days = occasions(history.clock, len(history.covariates), region) if dated else None
    closed, covariates = preparation.closures.steps(history, days), preparation.standard_covariates(history.covariates)
    observed = np.where(closed[: len(history.y)], np.nan, history.y) if closed.any() else history.y
    effects = preparation.known_effects(history, covariates, days)
    values = transformed(preparation.transform, observed, history)
    standard = (values - preparation.centre) / preparation.scale - effects[: len(observed)]
    shocks, doubt = [], 0.0
    if rule is not None and not preparation.transform.memory:
        shocks = find_shocks(standard, cycles_of(history, preparation.periods), rule)
    if shocks and shocks[-1].kind is Kind.ODD_ENDING:
        lasting = chance_of_lasting(shocks, without(shocks, standard))
        doubt = min(lasting, 1 - lasting)
        if (lasting > 0.5) != contrary:
            shocks[-1] = shocks[-1]._replace(kind=Kind.SHIFT)
    if shocks:
        standard, observed = without(shocks, standard), observed.copy()
        for shock in shocks:
            if shock.kind is not Kind.SHIFT:
                observed[shock.start : shock.stop] = np.nan
    return Cleaned(observed, standard, covariates, effects, closed, shocks, doubt)


def cycles_of(history: History, periods: Sequence[int]) -> list[int]:
    """The periods at which a jump may be the season's: those found, and those that the calendar suggests."""
    return sorted({*periods, *history.seasons})


def transformed(transform: Transform, values: Array, history: History) -> Array:
    try:
        return transform.transform(values)
    except ValueError as error:
        raise ValueError(f"series {history.name!r}: {error}") from error


def chance_of_lasting(shocks: Sequence[Shock], values: Array) -> float:
    """The probability that the odd ending, which is the last of `shocks`, is a shift. `values` are without them.

    In a series whose changes are undone by the next, it is probably an outlier; in a random walk, probably not. The
    series' earlier shocks count as examples, and each further odd value doubles the odds.
    """
    changes = np.diff(values[~np.isnan(values)])
    changes = changes - changes.mean()
    undone = float(np.clip(-ratio(changes[1:] @ changes[:-1], changes @ changes), 0, 0.5))
    prior, worth = 0.65 - 0.9 * undone, 2.0
    shifts = sum(shock.kind is Kind.SHIFT for shock in shocks)
    chance = (worth * prior + shifts) / (worth + len(shocks) - 1)
    odds = chance / (1 - chance) * 2 ** (shocks[-1].stop - shocks[-1].start - 1)
    return float(np.clip(odds / (1 + odds), 0.15, 0.85))  # so that an 80% interval holds both readings
