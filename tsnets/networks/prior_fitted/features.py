"""What the network is shown of a history. Nothing here is learnt, and padding on the left changes none of it.

Sizes are brought near one. Distances are shown twice where it matters: in the series' spread, and in its noise.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from tsnets.networks.prior_fitted.decomposition import (
    BASE_MEMORY,
    CONTEXT,
    MEMORIES,
    RECENT,
    Decomposition,
    fading,
)
from tsnets.networks.prior_fitted.scaling import LIMIT, ages, asinh, changes_of, median_of_three
from tsnets.networks.prior_fitted.seasons import Scaled, Season

_BLOCK_EDGES = (0, 4, 8, 12, 18, 24, 36, 48, 60, 72, 84, 108, 132, 168, 216, 288, 384, 512, 768, 1152, CONTEXT)
_SHOWN = 36  # of the recent values, to the layers that read the whole history
_LAGS = (1, 2, 3, 5, 8, 16)
_CYCLES, _RECENT_OF_SEASON = 5, 12

HISTORY_FEATURES, VALUE_FEATURES, STEP_FEATURES, STEP_GUESSES = 344, 7, 42, 14
SEASON_FEATURES, PHASE_FEATURES, PHASE_GUESSES = 71, 43, 9


class Features(NamedTuple):
    """The network's inputs. A *guess* is a change to the `base` forecast, of which the network takes what it likes."""

    history: Tensor  # [series, HISTORY_FEATURES]
    values: Tensor  # [series, RECENT, VALUE_FEATURES]: the latest ones, the first feature being zero in a gap
    offsets: Tensor  # [series, RECENT]: their distances from the level, without the seasons
    seasons: Tensor  # [series, seasons, SEASON_FEATURES]
    steps: Tensor  # [series, steps, STEP_FEATURES]
    phases: Tensor  # [series, steps, seasons, PHASE_FEATURES]
    step_guesses: Tensor  # [series, steps, STEP_GUESSES]
    phase_guesses: Tensor  # [series, steps, seasons, PHASE_GUESSES]
    base: Tensor  # [series, steps]: the recent level and the seasons
    noise: Tensor  # [series, 1]
    floor: Tensor  # [series, 1]: zero in the data's units, or -LIMIT if the series has been below it
    bounds: Tensor  # [series, 2]: the last value, which a running total stays above, and the highest


def describe(parts: Decomposition) -> Features:
    """The features of some histories, for the steps to which their seasons were continued."""
    scaled, course, steps = parts.scaled, parts.course, parts.steps
    zero = parts.scale.apply(torch.zeros_like(parts.scale.centre)).to(steps.dtype)
    floor = torch.where(scaled.height.isnan(), -LIMIT, zero)
    seasonal = sum((season.fitted[:, scaled.seen.shape[1] :] for season in parts.seasons), torch.zeros_like(steps))
    base, offsets = course.level + seasonal, (course.values - course.level) * scaled.seen
    step_guesses = _step_guesses(parts, base, floor)
    phase_guesses = [_phase_guesses(parts, season, base) for season in parts.seasons]
    phases = [_phases(parts, *each) for each in zip(parts.seasons, phase_guesses, strict=True)]
    return Features(
        history=torch.cat([_latest(parts, offsets), _blocks(parts), _habits(parts), _zeros(parts, floor)], 1),
        values=_values(parts, offsets),
        offsets=offsets[:, -RECENT:],
        seasons=torch.stack(
            [_season(parts, each, place >= parts.given) for place, each in enumerate(parts.seasons)], 1
        ),
        steps=_steps(parts, step_guesses, base, seasonal),
        phases=torch.stack(phases, 2),
        step_guesses=step_guesses,
        phase_guesses=torch.stack(phase_guesses, 2),
        base=base,
        noise=course.noise,
        floor=floor,
        bounds=torch.cat([_last_value(scaled), scaled.values.amax(1, keepdim=True)], 1),
    )


def at_ages(values: Tensor, age: Tensor) -> Tensor:
    """`values`, `[series, time]`, at these ages, `[series, ...]`, and zero before they begin."""
    index = (values.shape[1] - 1 - age.round()).long().flatten(1)
    return (values.gather(1, index.clamp(0, values.shape[1] - 1)) * (index >= 0)).view_as(age)


def same_phase(period: Tensor, steps: Tensor, cycles: int = _CYCLES) -> Tensor:
    """The ages of the latest values at the same point of the cycle as each step, `[series, steps, cycles]`."""
    first = ((steps - 0.25) / period).ceil()[..., None]
    return (first + torch.arange(cycles).to(steps)) * period[..., None] - steps[..., None]


def _last_value(scaled: Scaled) -> Tensor:
    return scaled.values.gather(1, (scaled.seen * (CONTEXT - ages(scaled.seen))).argmax(1, keepdim=True))


def _in_noise(values: Tensor, parts: Decomposition) -> Tensor:
    return asinh(values / parts.course.noise.view(-1, *[1] * (values.dim() - 1))) * 0.7


def _latest(parts: Decomposition, offsets: Tensor) -> Tensor:
    channels = parts.scaled.values, parts.scaled.seen, parts.scaled.zeros, offsets, parts.course.changes
    values, seen, zeros, offsets, changes = (channel[:, -_SHOWN:] for channel in channels)
    return torch.cat([values / 2, 1 - seen, zeros, _in_noise(torch.cat([offsets, changes], 1), parts)], 1)


def _values(parts: Decomposition, offsets: Tensor) -> Tensor:
    """What says whether each recent value still speaks for the level: its age, and how it stands among the others."""
    channels = parts.scaled.seen, parts.scaled.zeros, offsets, parts.course.steady - parts.course.level
    seen, zeros, offsets, steady = (channel[:, -RECENT:] for channel in channels)
    lately = median_of_three(*offsets[:, -3:].split(1, 1))
    distances = torch.stack([offsets - steady, offsets - lately, offsets - offsets[:, -1:], steady - lately], 2)
    age = (ages(seen).log1p() / 2).expand_as(seen)
    return torch.cat([torch.stack([seen, zeros, age], 2), _in_noise(distances.abs(), parts)], 2)


def _blocks(parts: Decomposition) -> Tensor:
    """The whole history, as means over blocks that are the longer the older they are."""
    scaled, course = parts.scaled, parts.course
    age, edges = ages(scaled.seen)[:, None], scaled.seen.new_tensor(_BLOCK_EDGES)
    blocks = ((age >= edges[:-1]) & (age < edges[1:])).to(edges.dtype)
    counts, offsets = scaled.seen @ blocks, (course.steady - course.level) * scaled.seen
    sums = torch.stack([scaled.values, offsets, scaled.zeros, course.changes.abs(), scaled.values.abs()], 1) @ blocks
    value, offset, zero, change, size = (sums / counts.clamp(min=1)[:, None]).unbind(1)
    filled = counts / (edges[1:] - edges[:-1])
    shown = [value / 2, _in_noise(offset, parts) / 2, zero, _in_noise(change, parts), size - value.abs(), filled]
    return torch.cat(shown, 1)


def _habits(parts: Decomposition) -> Tensor:
    """How the series depends on its own past, which way it has moved, and how far it has gone."""
    scaled, course, seen = parts.scaled, parts.course, parts.scaled.seen
    tamed, weights = (course.changes / (3 * course.noise)).tanh(), (seen * (-ages(seen) / 400).exp())[:, None]
    channels = torch.stack([course.values, tamed, tamed.abs(), scaled.zeros], 1)
    centred = (channels - (channels * weights).sum(2, keepdim=True) / (weights.sum(2, keepdim=True) + 1e-6)) * weights
    products = torch.stack([(centred[..., lag:] * centred[..., :-lag]).sum(2) for lag in _LAGS], 2)
    autocorrelations = 2 * (products / (centred.square().sum(2, keepdim=True) + 1e-3)).flatten(1)

    changes, pairs = changes_of(scaled.values, seen)
    top, bottom = scaled.values.amax(1, keepdim=True), scaled.values.amin(1, keepdim=True)
    at_top = (1 - 100 * (top - scaled.values)).clamp(min=0)
    counts = torch.stack([(changes > 0).to(seen), (changes < 0).to(seen), scaled.zeros, at_top], 1).sum(2)
    shares = (counts + 0.1) / (pairs.sum(1, keepdim=True) + 0.3)
    skew = ((course.values - course.steady) / (6 * course.noise)).tanh().pow(3).sum(1, keepdim=True) / scaled.span
    sizes = [course.noise.log() / 2, (course.restlessness / course.noise).log(), scaled.span.log() / 2 - 2]
    extremes = [course.level / 2, top / 4, bottom / 4, asinh(100 * skew)]
    return torch.cat([autocorrelations, shares.log() / 3, *sizes, *extremes], 1)


def _zeros(parts: Decomposition, floor: Tensor) -> Tensor:
    """Where zero lies and how its spells have run; and for counts, how much of the scatter is chance."""
    scaled, scale = parts.scaled, parts.scale
    age, others = ages(scaled.seen), scaled.seen - scaled.zeros
    since = [torch.where(marks > 0, age, scaled.span).amin(1, keepdim=True) for marks in (others, scaled.zeros)]
    since_launch = (others * (age + 1)).amax(1, keepdim=True)
    ended = (scaled.zeros[:, :-1] * others[:, 1:]).sum(1, keepdim=True)
    earlier = (scaled.zeros * (age >= since[0]) * (age < since_launch)).sum(1, keepdim=True)
    spells = torch.cat([*since, since_launch, ended, earlier / ended.clamp(min=1)], 1).log1p() / 2

    known = parts.history.nan_to_num()
    is_whole = (known == known.round()).all(1, keepdim=True)
    unit = is_whole * scale.standard(scale.centre + 1).clamp(max=4)
    chance = scale.standard(scale.centre + (scale.centre.abs() + 1e-12).sqrt()).clamp(max=4) * (30 * unit).clamp(max=1)
    height = asinh(-scale.standard(torch.zeros_like(unit))) / 3
    return torch.cat([spells, floor / 6, torch.cat([height, unit, chance], 1).to(floor)], 1)


def _step_guesses(parts: Decomposition, base: Tensor, floor: Tensor) -> Tensor:
    """Other levels than the base's; trends, each damped by how far back it looks; and the floor and the ceiling."""
    scaled, course, steps = parts.scaled, parts.course, parts.steps[..., None]
    lately, others = fading(scaled.seen)[:, BASE_MEMORY + 1, None], scaled.seen - scaled.zeros
    without_zeros = ((course.steady - course.level) * others) @ lately / (others @ lately + 1e-12)
    offsets = course.levels - course.level
    levels = torch.cat([offsets[:, :BASE_MEMORY], without_zeros, offsets[:, BASE_MEMORY + 1 :]], 1)
    reach = 1 + 2 * torch.minimum(steps.new_tensor(MEMORIES), scaled.span)[:, None]
    trends = course.slopes[:, None] * steps * reach / (steps + reach)
    bounds = torch.stack([floor - base, scaled.values.amax(1, keepdim=True) - base], 2).clamp(-4, 4)
    return torch.cat([levels[:, None].expand(-1, steps.shape[1], -1), trends, bounds], 2)


def _steps(parts: Decomposition, guesses: Tensor, base: Tensor, seasonal: Tensor) -> Tensor:
    steps = parts.steps
    distance = steps.clamp(max=CONTEXT).log()
    bumps = (-(distance[..., None] - steps.new_tensor([0, 0.7, 1.2, 1.8, 2.4, 3, 3.7, 4.5, 5.5])).square() * 2).exp()
    reach = asinh(2 * steps / parts.scaled.span).clamp(max=5)
    single = torch.stack([distance / 2 - 1, reach, base / 2, seasonal / 2, _in_noise(seasonal, parts)], 2)
    return torch.cat([single, 2 * bumps, asinh(guesses), _in_noise(guesses, parts)], 2)


def _growth(parts: Decomposition, season: Season, count: int) -> tuple[Tensor, Tensor]:
    """The last `count` values less those a cycle before, and ones where those were seen."""
    values, seen = parts.scaled.values, parts.scaled.seen
    before = season.period + ages(seen[:, -count:])
    seen_before = at_ages(seen, before)
    return (values[:, -count:] - at_ages(values, before)) * seen[:, -count:] * seen_before, seen_before


def _season(parts: Decomposition, season: Season, is_found: bool) -> Tensor:
    """The evidence for a season, how the latest values have followed it, and the level in each of the last cycles."""
    scaled, period = parts.scaled, season.period
    latest = slice(scaled.seen.shape[1] - _RECENT_OF_SEASON, scaled.seen.shape[1])
    seen, (growth, seen_before) = scaled.seen[:, latest], _growth(parts, season, _RECENT_OF_SEASON)
    patterns = [season.fitted[:, latest] * seen, season.profiles[:, 1, latest] * seen, growth]

    middles = period * (torch.arange(_CYCLES + 1).to(period) + 0.5)
    levels = (at_ages(season.level, middles) - parts.course.level) * (middles < scaled.span)
    zeros_before, cycles = at_ages(scaled.zeros, period + ages(seen[:, -3:])), scaled.span / period
    about = [period.log() / 2 - 1.5, 4 / period, cycles.log() / 2, cycles.clamp(max=3) - 2]
    shown = [season.evidence, *about, torch.full_like(period, is_found), 1 - seen_before, zeros_before]
    return torch.cat([*shown, _in_noise(torch.cat([*patterns, levels], 1), parts)], 1)


def _phase_guesses(parts: Decomposition, season: Season, base: Tensor) -> Tensor:
    """Other estimates of the season than the base's, and the values of the last cycles as they were."""
    scaled, steps = parts.scaled, parts.steps
    length, age = scaled.seen.shape[1], same_phase(season.period, steps, 3)
    fitted, seen = season.fitted[:, length:], at_ages(scaled.seen, age)
    profiles = season.profiles[..., length:].transpose(1, 2) - fitted[..., None]
    lately = fading(scaled.seen)[:, BASE_MEMORY, None]

    def at_origin(pattern: Tensor) -> Tensor:
        return (pattern[:, :length] * scaled.seen) @ lately / (scaled.seen @ lately + 1e-20)

    values = (at_ages(scaled.values, age) - base[..., None]) * seen
    guesses = [
        profiles[..., 0] - at_origin(season.profiles[:, 0] - season.fitted),
        profiles[..., 1],
        profiles[..., 2],
        fitted - at_origin(season.fitted),
        fitted,
        (at_ages(season.deviations, age[..., 0]) - fitted) * seen[..., 0],
        median_of_three(*values.unbind(2)),
        values[..., 0],
        values[..., 0] + _growth(parts, season, 2)[0].mean(1, keepdim=True) * seen[..., 0],
    ]
    return torch.stack(guesses, 2)


def _phases(parts: Decomposition, season: Season, guesses: Tensor) -> Tensor:
    """What each step's point of the cycle has been like."""
    scaled, turns, age = parts.scaled, parts.steps / season.period, same_phase(season.period, parts.steps)
    seen = at_ages(scaled.seen, age)
    misses = (at_ages(season.deviations, age) - season.fitted[:, scaled.seen.shape[1] :, None]) * seen
    weight, scatter, zeros = season.coming.unbind(1)
    single = torch.stack([weight.log1p(), scatter.log1p(), 2 * zeros, (2 * torch.pi * turns).cos(), turns.log1p()], 2)
    cycles = [at_ages(scaled.values, age) / 2, 1 - seen, at_ages(scaled.zeros, age)]
    return torch.cat([single, asinh(guesses), _in_noise(torch.cat([guesses, misses], 2), parts), *cycles], 2)
