"""Which occasions a series marks, and by how much.

Seasons count steps, so they cannot follow a date across a leap day, the end of a month, or Easter. Here each day is
compared with the weeks around it, and an occasion is kept only if it stood out every time that it came.
"""

from functools import partial

import numpy as np
from scipy.ndimage import median_filter

from tsnets._arrays import Array
from tsnets.forecast.inputs.rows import bridge, median_known, ratio
from tsnets.forecast.storage.format_2.occasions import Occasions
from tsnets.forecast.storage.format_2.zeros import chance_of_zeros

_SURROUNDING_DAYS, _SURROUNDING_WEEKS = 35, 9
_FEWEST_UNITS = 56
_COMPLETE = 0.75  # the share of its steps that a day needs for a mean
_DATE_EVIDENCE = 4.0  # standard errors; some 450 dates are tried, so this lets through few by chance
_HOLIDAY_EVIDENCE = 3.0  # The user expects these to matter.
_FALSE_CLOSURES = 0.05  # expected, among all the occasions of a series
_MOST_EVENTS = 150
_PRECISION = 1e-6  # of the values' own spread: the least that counts as noise


def find_closures(y: Array, occasions: Occasions) -> list[str]:
    """The occasions on which the series has always been zero, and too often for chance."""
    if not (y == 0).any():
        return []
    sizes = unit_means(np.abs(y), occasions)
    zero, counted = sizes == 0, ~np.isnan(sizes)
    if occasions.daily:  # A weekday that is always shut says nothing about the dates that fall on it.
        weekday = np.arange(len(zero)) % 7
        counted &= np.bincount(weekday, counted & ~zero, 7)[weekday] > 0
    zeros, times = occasions.by_key(zero & counted), occasions.by_key(counted)
    chance = chance_of_zeros(times, np.sum(zero & counted) - times, counted.sum() - times)
    tried = np.where(np.arange(len(times)) < occasions.first_holiday, occasions.first_holiday, 10)
    closed = (zeros == times) & (times >= 2) & (chance * tried < _FALSE_CLOSURES)
    return _fewest_covering(np.flatnonzero(closed), times, occasions)


def find_events(values: Array, occasions: Occasions) -> dict[str, float]:
    """What each occasion that matters adds to the values. The clearest is taken out first, and then the next."""
    means = unit_means(values, occasions)
    if len(known := means[~np.isnan(means)]) < _FEWEST_UNITS:
        return {}
    residuals, least_noise = local_residuals(means, occasions.daily), _PRECISION * known.std()
    needed = np.where(np.arange(len(occasions.names)) < occasions.first_holiday, _DATE_EVIDENCE, _HOLIDAY_EVIDENCE)
    events: dict[str, float] = {}
    for _ in range(_MOST_EVENTS):
        evidence = _evidence(residuals, occasions, least_noise)
        key = int(np.argmax(evidence / needed))
        if not evidence[key] > needed[key]:
            break
        units, name = occasions.units[occasions.keys == key], occasions.names[key]
        effect = float(median_known(residuals[units]) * (1 - 1 / evidence[key] ** 2))
        events[name] = events.get(name, 0.0) + effect
        residuals[units] -= effect
        needed[key] = np.inf
    return events


def unit_means(values: Array, occasions: Occasions) -> Array:
    if occasions.count == len(values) == len(occasions.unit_of_step):
        return values
    units, known = occasions.unit_of_step[: len(values)], ~np.isnan(values)
    counts = np.bincount(units, known, occasions.count)
    means = ratio(np.bincount(units, np.where(known, values, 0), occasions.count), counts, np.nan)
    return np.where(counts >= _COMPLETE * counts.max(), means, np.nan)


def local_residuals(means: Array, daily: bool) -> Array:
    """Each unit's distance from the running median, less what is usual for its weekday."""
    level = partial(median_filter, size=_SURROUNDING_DAYS if daily else _SURROUNDING_WEEKS, mode="mirror")
    if daily:
        weeks = np.concatenate([means - level(bridge(means[None])[0]), [np.nan] * (-len(means) % 7)])
        usual = median_known(weeks.reshape(-1, 7), axis=0)
        means = means - np.where(np.isnan(usual), 0, usual)[np.arange(len(means)) % 7]
    return means - level(bridge(means[None])[0])


def _evidence(residuals: Array, occasions: Occasions, least_noise: float) -> Array:
    """Each occasion's mean residual in standard errors, without its most striking day, which may be an outlier."""
    known = ~np.isnan(residuals)
    residuals = np.where(known, residuals, 0)
    times, total, squares = (occasions.by_key(part) for part in (known, residuals, residuals**2))
    striking = np.zeros(len(times))
    np.maximum.at(striking, occasions.keys, np.sign(total)[occasions.keys] * residuals[occasions.units])
    others = np.maximum(times - 1, 0)
    mean = (np.abs(total) - striking) / np.maximum(others, 1)
    own_noise = np.sqrt(np.maximum(squares - total**2 / (others + 1), 0) / np.maximum(others, 1))
    sizes = np.sort(np.abs(residuals[known]))
    usual_noise = np.sqrt(np.mean(np.minimum(sizes, sizes[len(sizes) * 49 // 50]) ** 2))
    return ratio(mean * np.sqrt(others), np.maximum(own_noise, max(usual_noise, least_noise)))


def _fewest_covering(keys: np.ndarray, times: Array, occasions: Occasions) -> list[str]:
    """Leave out an occasion whose days are all those of a commoner one, or of a holiday, which may move."""
    covered, names = np.zeros(occasions.count, bool), []
    for key in sorted(keys.tolist(), key=lambda key: (-times[key], key < occasions.first_holiday)):
        units = occasions.units[occasions.keys == key]
        if not covered[units].all():
            names.append(occasions.names[key])
        covered[units] = True
    return names
