"""Outliers and lasting shifts.

A shock begins with a jump that nothing else in the series prepares for: not its noise, not its season, not its recent
restlessness, and not its other jumps. So the peaks of a river or of a laser, which come again and again, are no shocks.
What follows the jump tells the kind: an outlier returns, and a shift stays.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from tsnets._arrays import Array, carry_forward
from tsnets.forecast.inputs.rows import count_known, mean_known, median_known

_FEWEST_VALUES = 12
_MOST_STILL = 0.6  # A series that stands still more often than this moves only by jumps.
_UPPER_QUARTILE = 1.15  # of the absolute value of a standard normal
_SCREEN = 0.75  # The difference of two cycles is noisier than one cycle, so the quick test asks for less.
_PRECISION = 1e-3  # of the mean change: the least that counts as noise
_RETURNED = 0.35  # of the largest distance from the old level
_STAYED = 0.6, 1.5  # times the first distance
_YEAR_IN_DAYS = 365


class Kind(StrEnum):
    OUTLIER = "outlier"
    SHIFT = "shift"
    ODD_ENDING = "odd ending"  # too late in the series to tell which


class Shock(NamedTuple):
    """Steps `start` to before `stop` lie `excess` from the old level, and `size` is their typical distance.

    The kind is known once `settled` values are.
    """

    kind: Kind
    start: int
    stop: int
    size: float
    settled: int
    excess: tuple[float, ...] = ()


@dataclass(frozen=True)
class ShockRule:
    """What counts as a shock. A fit keeps its own copy, in its file too.

    Attributes:
        deviations: The least jump, in standard deviations of the changes that the season does not explain.
        restlessness: The least jump, in means of the `recent` changes before it.
        rarity: The least jump, in units of the largest ordinary one.
        jumps, jump_share: All but this many jumps, and this share of the values, are ordinary.
        brief: The values that an outlier may always last, and beyond which a jump at the end counts as a shift.
        longest: The most values that an outlier with a sharp end may last, in a long series.
    """

    deviations: float = 6.0
    restlessness: float = 5.0
    recent: int = 8
    rarity: float = 2.0
    jumps: int = 4
    jump_share: float = 0.01
    brief: int = 3
    longest: int = 24


def find_shocks(values: Array, periods: Sequence[int], rule: ShockRule, known: int | None = None) -> list[Shock]:
    """Return the shocks in order. What is usual is learnt from the first `known` values, by default all."""
    known = len(values) if known is None else known
    changes = np.diff(values)
    if known < _FEWEST_VALUES or not _has_large_change(changes, periods, rule, known):
        return []
    expected, novelty = _compare_cycles(changes, periods, known)
    surprise = np.abs(changes - expected)
    noise = _noise(surprise[: known - 1], changes[: known - 1])
    ordinary = _largest_but(novelty[: known - 1], rule.jumps + int(rule.jump_share * known))
    least = rule.deviations * noise
    jumps = np.flatnonzero((surprise > least) & (novelty > max(least / 2, rule.rarity * ordinary))) + 1
    adjusted = np.append(0, np.cumsum(np.nan_to_num(np.diff(carry_forward(values)) - expected))) + 0 * values
    longest = int(np.clip(known // 20, rule.brief, rule.longest))
    shocks: list[Shock] = []
    for start in jumps.tolist():
        before = surprise[max(0, start - 1 - rule.recent) : start - 1]
        if start < 2 or surprise[start - 1] < rule.restlessness * mean_known(before) or np.isnan(adjusted[start]):
            continue
        old_level = np.median(adjusted[:start][~np.isnan(adjusted[:start])][-rule.brief :])
        distances = adjusted[start : start + longest + 1] - old_level
        ends_an_outlier = np.isnan(surprise[start - 1])  # Then the jump says nothing, and the distance must say it all.
        far_enough = abs(distances[0]) > (least if ends_an_outlier else least / 2)
        shock = _classify(start, distances, rule.brief) if far_enough else None
        if shock is not None:
            shocks.append(shock)
            adjusted = without([shock], adjusted)
            surprise[start - 1 : shock.stop if shock.kind is Kind.OUTLIER else start] = np.nan
    return shocks


def without(shocks: Sequence[Shock], values: Array) -> Array:
    """The values as they would have been: the outliers at the old level, and that level kept after a shift."""
    values = values.copy() if shocks else values
    for shock in shocks:
        if shock.kind is Kind.SHIFT:
            values[shock.start :] -= shock.size
        else:
            values[shock.start : shock.stop] -= shock.excess
    return values


def _has_large_change(changes: Array, periods: Sequence[int], rule: ShockRule, known: int) -> bool:
    """A quick test that most series fail: a change, less the one a cycle before, that is large for this series."""
    if np.count_nonzero(changes[: known - 1] == 0) > _MOST_STILL * known:
        return False
    for lag in {0, next((period for period in periods if 2 * period <= known), 0)}:
        sizes = np.abs(changes[lag:] - changes[:-lag] if lag else changes)
        usual = np.sort(sizes[: known - 1 - lag])
        count = np.searchsorted(usual, np.inf)
        if count and np.fmax.reduce(sizes) > _SCREEN * rule.deviations * usual[3 * count // 4] / _UPPER_QUARTILE:
            return True
    return False


def _compare_cycles(changes: Array, periods: Sequence[int], known: int) -> tuple[Array, Array]:
    """The change that other cycles lead one to expect at each step, and how unlike any of theirs the actual one is."""
    drift = median_known(changes[: known - 1])
    nested = [period for period in periods if 2 * period <= known and period % periods[0] == 0]
    well_known = [period for period in nested if 3 * period <= known] or nested[:1]
    expected = np.full(len(changes), drift)
    if well_known:
        cycles = _moved(changes, [well_known[-1] * count for count in (1, 2, 3)], known)
        expected = np.nan_to_num(median_known(cycles, axis=0), nan=float(drift))
    lags = [period * count for period in periods for count in (1, 2)]
    if _YEAR_IN_DAYS in periods:  # the same weekday, and the same date after a leap day
        lags += [_YEAR_IN_DAYS - 1, _YEAR_IN_DAYS + 1]
    others = np.vstack([expected, np.full(len(changes), drift), _moved(changes, lags, known)])
    return expected, np.fmin.reduce(np.abs(changes - others))


def _moved(changes: Array, lags: Sequence[int], known: int) -> Array:
    """The changes each lag earlier and, among the known ones, each lag later: `[2 * lags, steps]`."""
    moved = np.full((len(lags), 2, len(changes)), np.nan)
    for rows, lag in zip(moved, lags, strict=True):
        earlier, later = changes[:-lag], changes[lag : known - 1]
        rows[0, lag:], rows[1, : len(later)] = earlier, later
    return moved.reshape(-1, len(changes))


def _noise(sizes: Array, changes: Array) -> float:
    count = count_known(sizes)
    if count < _FEWEST_VALUES / 2:
        return np.inf
    return max(_largest_but(sizes, count // 4) / _UPPER_QUARTILE, _PRECISION * float(mean_known(np.abs(changes))))


def _largest_but(sizes: Array, skipped: int) -> float:
    sizes = sizes[~np.isnan(sizes)]
    rank = len(sizes) - 1 - skipped
    return float(np.partition(sizes, rank)[rank]) if rank >= 0 else np.inf


def _classify(start: int, distances: Array, brief: int) -> Shock | None:
    """Name the shock from the distances of the values from the old level. A slow return is none: it is dynamics."""
    steps = np.flatnonzero(~np.isnan(distances))
    shares, size = distances[steps] / distances[0], float(distances[0])
    back = np.flatnonzero(np.abs(shares) < _RETURNED * np.maximum.accumulate(np.abs(shares)))
    if len(back) and (back[0] <= brief or shares[back[0] - 1] > _STAYED[0]):
        stop = start + int(steps[back[0]])
        return Shock(Kind.OUTLIER, start, stop, size, stop + 1, tuple(distances[: stop - start]))
    settled = start + len(distances)
    if len(distances) <= brief:
        return Shock(Kind.ODD_ENDING, start, settled, size, settled + 1, tuple(distances)) if shares.min() > 0 else None
    first = shares[: brief + 1]
    if len(back) or first.min() < _STAYED[0] or first.max() > _STAYED[1]:
        return None
    return Shock(Kind.SHIFT, start, settled, size * float(np.median(first)), settled)
