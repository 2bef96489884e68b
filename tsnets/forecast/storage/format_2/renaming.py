"""Finding a holiday again after the `holidays` package has renamed it.

These files hold the names of holidays and not their dates. So a name that is no longer known is matched to the holiday
on which the saved series did what the file says of it.
"""

import re
import warnings
from dataclasses import replace

import numpy as np

from tsnets._arrays import Array
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.occasions import confirmed
from tsnets.forecast.storage.format_2.cleaning import Preparation, clean
from tsnets.forecast.storage.format_2.events import local_residuals, unit_means
from tsnets.forecast.storage.format_2.occasions import Occasions, occasions

_OFFSET = re.compile(r"(\d (day|week)s? (before|after) )?")
_TOLERANCE = 0.5  # of the saved effect


def with_todays_names(preparation: Preparation, history: History, region: str) -> Preparation:
    events = {confirmed(name): size for name, size in sorted(preparation.events.items(), reverse=True)}
    closures = [confirmed(name) for name in preparation.closures.occasions]
    days = occasions(history.clock, len(history.y), region) if events or closures else None
    if days is None:
        return preparation
    lost_events, lost_closures = ([name for name in names if name not in days.names] for names in (events, closures))
    if lost_closures:
        sales = unit_means(np.abs(history.y), days)
        closures = [_likeliest(name, 0, sales, days, closures) if name in lost_closures else name for name in closures]
    preparation = replace(preparation, events=events, closures=replace(preparation.closures, occasions=closures))
    if lost_events:
        standard = clean(history, preparation, region, None).standard
        residuals = preparation.scale * local_residuals(unit_means(standard, days), days.daily)
        for name in lost_events:
            effect = events.pop(name)
            events[_likeliest(name, effect, residuals, days, list(events))] = effect
    return preparation


def _likeliest(lost: str, effect: float, values: Array, days: Occasions, taken: list[str]) -> str:
    """The holiday, at the same offset as the lost one, on which the values were nearest to its effect."""
    misses = {}
    for key, name in enumerate(days.names[days.first_holiday :], days.first_holiday):
        own = values[days.units[days.keys == key]]
        if name not in taken and _offset(name) == _offset(lost) and not np.isnan(own).all():
            misses[name] = float(np.nanmean(np.abs(own - effect)))
    if misses and min(misses.values()) <= _TOLERANCE * abs(effect):
        return min(misses, key=misses.__getitem__)
    warnings.warn(
        f"the holiday {lost!r} is no longer known by that name, so its effect is lost: fit again", stacklevel=2
    )
    return lost


def _offset(name: str) -> str:
    found = _OFFSET.match(name)
    return found.group() if found else ""
