"""What happens to real series. Each function takes positive series with a level near one, and returns them changed."""

import math

import torch
from torch import Tensor

from tsnets.datasets.simulation.draws import Draws, autoregress, hold, since_last


def shift(draw: Draws, values: Tensor) -> Tensor:
    """The level moves for good, at once or over a few steps."""
    done = ((draw.time - draw.moment() + 1) / (1 + draw.chance(0.25) * draw.uniform(0, 6))).clamp(0, 1)
    factor = (draw.normal().sign() * draw.log_uniform(0.1, 1.5)).exp()
    added = values.mean(1, keepdim=True) * (factor - 1)
    return torch.where(draw.chance(0.25) * added > 0, values + done * added, values * factor**done)


def regimes(draw: Draws, values: Tensor) -> Tensor:
    """The level moves again and again, to anywhere or between two states."""
    changes = draw.events(draw.log_uniform(2, 15) / max(draw.length, 60))
    levels = torch.where(draw.chance(0.4) > 0, changes.cumsum(1) % 2 * 2, hold(draw.noise(), changes))
    return values * (levels * draw.normal().sign() * draw.log_uniform(0.08, 0.6)).exp()


def spike(draw: Draws, values: Tensor) -> Tensor:
    """One rush or slump of a step or a few."""
    since = draw.time - draw.moment()
    during = (since >= 0) & (since < 1 + draw.chance(0.35) * draw.uniform(0, 3))
    return values * (during * (1 - 2 * draw.chance(0.25)) * draw.log_uniform(0.3, 2.8)).exp()


def spikes(draw: Draws, values: Tensor) -> Tensor:
    """Promotions or errors, scattered through the series."""
    direction = 1 - 2 * draw.events(draw.chance(0.4) * draw.uniform())
    sizes = draw.log_uniform(0.3, 2) * (1 + draw.uniform(0, 0.5) * draw.noise()).abs()
    return values * (draw.events(draw.log_uniform(0.003, 0.25)) * direction * sizes).exp()


def floods(draw: Draws, values: Tensor) -> Tensor:
    """Surges that drain away, and that come mostly when the level is high."""
    rate = draw.log_uniform(0.01, 0.2) * values / values.mean(1, keepdim=True).clamp(min=1e-6)
    rain = draw.events(rate) * (draw.noise() * draw.uniform(0.5, 1.2)).exp() * draw.log_uniform(0.3, 4)
    surges = autoregress(autoregress(rain, draw.uniform(0.4, 0.95)), draw.chance(0.5) * draw.uniform(0, 0.6))
    return values * (1 + surges)


def outages(draw: Draws, values: Tensor) -> Tensor:
    """Spells of nothing, or of very little, which end. One may be going on at the origin."""
    longer = draw.log_uniform(1, max(3, min(draw.length / 12, 40)))
    usual = torch.where(draw.chance(0.7) > 0, draw.uniform(0.8, 3.8), longer)
    starts = draw.events(draw.chance(0.6) * draw.log_uniform(0.7, 8) / max(draw.length, 50))
    starts += (draw.time == draw.moment()) * draw.chance(0.8)
    lasts = hold(usual * (draw.uniform(0.1, 0.5) * draw.noise()).exp(), starts)
    left = draw.chance(0.25) * draw.uniform(0, 0.5)
    return torch.where(since_last(starts) < lasts, values * left, values)


def dip(draw: Draws, values: Tensor) -> Tensor:
    """A collapse or a boom, from which the series comes back slowly, wholly or in part."""
    since, lasts = draw.time - draw.moment(), draw.log_uniform(3, max(8, draw.length / 4))
    recovered = ((since / lasts - draw.uniform(0, 0.6)) / draw.uniform(0.1, 1)).clamp(0, 1)
    depth = torch.where(draw.chance(0.75) > 0, -draw.uniform(0.25, 0.98), draw.log_uniform(0.3, 3))
    return values * (1 + (since >= 0) * depth * (1 - recovered * (1 - draw.chance(0.3) * draw.uniform(0, 0.5))))


def off_season(draw: Draws, values: Tensor, period: Tensor) -> Tensor:
    """Nothing during the same part of every cycle: nights, Sundays or winters."""
    phase = (draw.time + draw.uniform().mul(period).floor() + 0.5) / period % 1
    share = draw.uniform(0.3, 0.9)
    arch = (math.pi * (phase / share).clamp(max=1)).sin().clamp(min=0) ** (draw.chance(0.5) * draw.uniform(0.3, 2))
    return values * arch * (phase < share)


def launch(draw: Draws, values: Tensor) -> Tensor:
    """Nothing until the series begins, at once or by degrees, and perhaps with a burst."""
    since = draw.time - draw.uniform(0, 1).sqrt().mul(draw.origin - 1).floor() + 1
    progress = since.clamp(min=0) / draw.log_uniform(0.5, max(6, draw.length / 3))
    ramps = torch.where(draw.chance(0.5) > 0, 1 - (-progress).exp(), progress.clamp(max=1))
    ramps = torch.where(draw.chance(0.25) > 0, (8 * progress - 4).sigmoid() * (since > 0), ramps)
    return values * ramps * (1 + draw.chance(0.2) * draw.log_uniform(0.5, 5) * (-progress / 2).exp())


def withdrawal(draw: Draws, values: Tensor) -> Tensor:
    """The series ends for good, at once or by fading."""
    since = draw.time - draw.uniform(0.3, 1).mul(draw.length).floor() + 1
    progress = since.clamp(min=0) / (1 + draw.chance(0.5) * draw.log_uniform(2, max(6, draw.length / 3)))
    return values * torch.where(draw.chance(0.3) > 0, (-3 * progress).clamp(min=-30).exp(), (1 - progress).clamp(min=0))


def waves(draw: Draws, values: Tensor) -> Tensor:
    """Growth and decay by a rate that changes slowly, as in an epidemic."""
    memory = draw.log_uniform(8, 80)
    logs = autoregress(draw.wandering(memory), (-1 / memory).exp()) * draw.uniform(0.7, 3) / memory
    return values * logs.clamp(-8, 5).exp()


def sawtooth(draw: Draws, values: Tensor) -> Tensor:
    """A store fills or empties steadily, and is then reset."""
    period = draw.log_uniform(5, max(8, draw.origin / 3))
    period = torch.where(draw.chance(0.7) > 0, period.round(), period)
    unevenness = draw.chance(0.4) * draw.log_uniform(0.05, 1) * draw.noise().cumsum(1)
    filled = (draw.time + 0.5 + unevenness + draw.uniform().mul(period).floor()) / period % 1
    filled = torch.where(draw.chance(0.6) > 0, filled, 1 - filled)
    return draw.uniform(0, 0.6) + filled + draw.log_uniform(0.02, 0.5) * values


def unfinished(draw: Draws, values: Tensor) -> Tensor:
    """The last known step was recorded before it was over."""
    return torch.where(draw.time == draw.origin - 1, values * draw.uniform(0.03, 0.7), values)


def capacity(draw: Draws, values: Tensor) -> Tensor:
    """Values stop at a ceiling, or approach it."""
    ceiling = values.mean(1, keepdim=True) + draw.uniform(-0.5, 1.5) * values.std(1, keepdim=True)
    ceiling = ceiling.clamp(min=1e-3)
    return torch.where(draw.chance(0.65) > 0, values.minimum(ceiling), ceiling * (1.5 * values / ceiling).tanh())


def sticky(draw: Draws, values: Tensor) -> Tensor:
    """Values that are seldom changed, as prices and interest rates are."""
    return hold(values, draw.events(draw.log_uniform(0.02, 0.5)))


def counts(draw: Draws, values: Tensor) -> Tensor:
    """Whole numbers, from a few in the whole series to hundreds in a step, and perhaps in lumps."""
    demand = torch.poisson((values * draw.log_uniform(0.08, 150)).clamp(0, 1e6), draw.generator)
    return draw.sometimes(0.2, _in_lumps, demand)


def _in_lumps(draw: Draws, demand: Tensor) -> Tensor:
    sizes = draw.log_uniform(1, 10) * (draw.uniform(0.2, 0.9) * draw.noise()).exp()
    return (demand * sizes * draw.events(draw.uniform(0.1, 1))).round()


def running_total(draw: Draws, values: Tensor) -> Tensor:
    """The sum of everything so far."""
    earlier = draw.chance(0.5) * draw.log_uniform(0.1, 5) * values.sum(1, keepdim=True)
    return earlier.round() + values.cumsum(1)


def epidemic(draw: Draws, values: Tensor) -> Tensor:
    """The count so far of something that comes in waves."""
    return counts(draw, waves(draw, launch(draw, values))).cumsum(1)


def signed(draw: Draws, values: Tensor) -> Tensor:
    """Values on both sides of zero, as balances and temperatures are."""
    return (values - values.mean(1, keepdim=True) + draw.normal() * values.std(1, keepdim=True)) * draw.normal().sign()


def gaps(draw: Draws, values: Tensor) -> Tensor:
    """Values that were not recorded, alone or in spells."""
    lasts = 1 + draw.chance(0.5) * draw.log_uniform(1, max(2, draw.origin / 8))
    return values.masked_fill(since_last(draw.events(draw.log_uniform(0.01, 0.4) / lasts)) < lasts, math.nan)


def fill_value(draw: Draws, values: Tensor) -> Tensor:
    """A number that stands for a missing value, or a slip of several digits."""
    size = (values.abs().amax(1, keepdim=True) + 1) * draw.log_uniform(10, 1e5) * (1 - 2 * draw.chance(0.3))
    return torch.where(draw.time == draw.uniform(0, draw.origin).floor(), size, values)
