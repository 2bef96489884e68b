"""Puts a simulated series together: an orderly one first, then its troubles, then the way that it was recorded."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from tsnets._checks import whole
from tsnets.datasets.simulation import components, troubles
from tsnets.datasets.simulation.draws import Draws

_EVENTS = (
    (0.14, troubles.shift),
    (0.04, troubles.regimes),
    (0.12, troubles.spike),
    (0.09, troubles.spikes),
    (0.045, troubles.floods),
    (0.05, troubles.dip),
    (0.03, troubles.waves),
    (0.02, troubles.sawtooth),
    (0.04, troubles.capacity),
    (0.075, troubles.launch),
    (0.025, troubles.withdrawal),
    (0.11, troubles.outages),
    (0.015, troubles.unfinished),
)
_RECORDING = (
    (0.015, troubles.sticky),
    (0.17, troubles.counts),
    (0.03, troubles.running_total),
    (0.015, troubles.epidemic),
    (0.07, troubles.signed),
)
_UNTOUCHED = 0.25  # The share of series that are spared every event.
_DAY = 1 / 400  # In years, with room to spare: finer steps see the sun rise and set.
_LEAST_YEARS = 1e-4  # About an hour. Finer steps are taken to wander as hours do.


def simulate_series(
    count: int,
    length: int,
    horizon: int = 0,
    *,
    periods: Sequence[float] = (),
    per_year: float = 12,
    seed: int = 0,
) -> Tensor:
    """Simulate untidy series of many kinds, as a tensor `[count, length + horizon]`.

    They mix trends that turn, seasons, counts, zeros, bounds, outages, launches, spikes, shifts, running totals and
    sawteeth. Some have gaps, which are NaN, and some begin late, so that their histories are very short.

    Args:
        count: How many series.
        length: The steps of history. One-off events are likeliest near its end, where they are hardest to judge.
        horizon: The steps that follow it, which have no gaps and no errors of recording.
        periods: The seasons that the series may have, in steps, shortest first: `(7, 365.25)` for days. A series need
            not have them, and some have another.
        per_year: The steps in a year, which sets how fast the series grow and wander.
        seed: Fixes the result.
    """
    for name, value, least in (("count", count, 1), ("length", length, 2), ("horizon", horizon, 0)):
        whole(name, value, least)
    if not (per_year > 0 and all(period >= 2 for period in periods)):
        raise ValueError(f"per_year must be above 0 and each period at least 2, not {per_year} and {list(periods)}")
    draw = Draws(count, length, horizon, torch.Generator().manual_seed(seed))

    values = _orderly(draw, periods, max(1 / per_year, _LEAST_YEARS))
    values = draw.sometimes(1 - _UNTOUCHED, _eventful, values)
    for probability, change in _RECORDING:
        values = draw.sometimes(probability, change, values)

    recorded = draw.sometimes(0.01, troubles.fill_value, values.clone())
    recorded = draw.sometimes(0.12, troubles.gaps, recorded)
    known = torch.where(draw.chance(0.05) > 0, draw.log_uniform(1, length), draw.uniform(length / 2, length + 1))
    recorded = recorded.masked_fill(draw.time < length - known, math.nan)
    return torch.cat([recorded[:, :length], values[:, length:]], 1)


def _eventful(draw: Draws, values: Tensor) -> Tensor:
    for probability, change in _EVENTS:
        values = draw.sometimes(probability, change, values)
    return values


def _orderly(draw: Draws, periods: Sequence[float], years: float) -> Tensor:
    """Positive series whose trend, seasons and noise multiply, add, or do something between the two."""
    noise = draw.log_uniform(0.006, 0.4)
    level = components.trend(draw, noise, min(years, 1.0))
    level = (level - level[:, : draw.origin].mean(1, keepdim=True)).clamp(-5, 5)
    cycles = [_true_period(draw, period) for period in periods]
    seasons = _seasons(draw, cycles, noise, years)

    is_smooth = draw.chance(0.35 if years < _DAY else 0.15 + 0.3 * min(years, 1)) > 0
    errors = components.shocks(draw) * noise * torch.where(is_smooth, draw.log_uniform(0.02, 0.3), 1.0)
    errors = draw.sometimes(
        0.15, lambda draw, e, s: e * (draw.normal() * 0.4 * s.tanh()).exp(), errors, seasons / noise
    )
    trend = torch.where(draw.chance(0.55) > 0, level.exp(), _straightened(level))
    multiplied = trend * (seasons + errors).clamp(-5, 4).exp()
    mixed = trend * seasons.clamp(-5, 4).exp() + errors * trend.mean(1, keepdim=True)
    added = trend + (seasons + errors) * trend.mean(1, keepdim=True)
    kind = draw.uniform()
    values = torch.where(kind < 0.6, multiplied, torch.where(kind < 0.7, mixed, added)).clamp(min=0)
    for cycle in cycles:
        values = draw.sometimes(0.05, troubles.off_season, values, cycle)
    return values


def _straightened(level: Tensor) -> Tensor:
    """A level that moves by steps of a fixed size, not by a share of itself, and stays above zero."""
    return level + (0.3 - level.amin(1, keepdim=True)).clamp(min=1)


def _true_period(draw: Draws, period: float) -> Tensor:
    """A year is 52.18 weeks by the sun, and 52 in many a firm's books."""
    return torch.where(draw.chance(0.7) > 0, float(period), float(round(period)))


def _seasons(draw: Draws, cycles: list[Tensor], noise: Tensor, years: float) -> Tensor:
    def add_season(draw: Draws, total: Tensor, period: Tensor, noise: Tensor) -> Tensor:
        by_noise = (noise * draw.log_uniform(0.2, 8)).clamp(max=draw.uniform(0.3, 0.7))
        size = torch.where(draw.chance(0.7) > 0, by_noise, draw.log_uniform(0.05, 1.2 if years < _DAY else 0.8))
        return total + size * components.season(draw, period)

    def add_days_off(draw: Draws, total: Tensor, day: Tensor, week: Tensor) -> Tensor:
        size = total.std(1, keepdim=True) + 1e-6
        return size * components.with_days_off(draw, total / size, day, week)

    total = torch.zeros(draw.count, draw.length)
    for place, cycle in enumerate(cycles):
        is_week_of_days = place > 0 and bool((cycle == 7 * cycles[place - 1]).all())
        if is_week_of_days:
            total = draw.sometimes(0.55, add_days_off, total, cycles[place - 1], cycle)
            total = draw.sometimes(0.2, add_season, total, cycle, noise / 2)
        else:
            total = draw.sometimes(0.9 if years < _DAY else 0.68, add_season, total, cycle, noise)

    other = draw.log_uniform(3, max(5, draw.origin / 2.5))
    other = torch.where(draw.chance(0.7) > 0, other.round(), other)
    is_undated = not cycles and years < 1
    total = draw.sometimes(0.5 if is_undated else 0.04, add_season, total, other, noise)
    return draw.sometimes(0.1, add_days_off, total, other, 7 * other) if is_undated else total
