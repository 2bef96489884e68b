"""What an orderly series is made of: a trend, seasons and noise, all as logarithms of a level near one.

The numbers here and in `troubles` are a prior: how often each feature occurs in real series, and how large it is.
"""

import math

import torch
from torch import Tensor

from tsnets.datasets.simulation.draws import Draws, autoregress, hold

_PHASES = 256  # The points at which the shape of a cycle is drawn.


def shocks(draw: Draws) -> Tensor:
    """Noise of about unit size, which may have heavy tails and restless spells."""
    values = draw.sometimes(0.45, _with_heavy_tails, draw.noise())
    return draw.sometimes(0.3, _with_restless_spells, values)


def _with_heavy_tails(draw: Draws, values: Tensor) -> Tensor:
    return values * (draw.uniform(0.2, 0.7) * draw.noise()).exp() * 0.85


def _with_restless_spells(draw: Draws, values: Tensor) -> Tensor:
    return values * (draw.uniform(0.2, 0.7) * draw.wandering(draw.log_uniform(4, 200))).exp()


def trend(draw: Draws, noise: Tensor, years: float) -> Tensor:
    """The level under the seasons, for series with this much `noise` whose every step lasts `years`.

    Over years, series grow and wander. Over hours, they mostly come back to where they were.
    """
    slow = min(1.0, (years * 12) ** 0.25)  # from one for monthly steps to a fifth for hourly ones
    largest_step = min(0.25 * years**0.3, 1.2 / math.sqrt(draw.length))
    walk = (noise * draw.log_uniform(0.03, 3) * (1 + 2 * years)).clamp(max=largest_step * draw.uniform(0.3, 1))
    steps = shocks(draw) * walk * draw.chance(0.3 + 0.6 * slow)
    steps = draw.sometimes(0.3, _with_momentum, steps)

    growth = 0.03 + 0.045 * draw.normal() * draw.log_uniform(0.4, 2)
    slope = (growth * years * draw.chance(0.8)).clamp(-3 / draw.length, 5 / draw.length).expand(-1, draw.length).clone()
    slope += draw.chance(0.3) * (0.15 + draw.normal()) * draw.log_uniform(0.1, 1) / max(draw.length, 20)
    size = (noise * draw.log_uniform(0.005, 0.4) * (1 + 8 * years)).clamp(max=min(0.1 * years**0.7, 2 / draw.length))
    slope = draw.sometimes(0.15 + 0.4 * slow + 0.3 * years, _with_changing_slope, slope, size)
    slope = draw.sometimes(0.15 + 0.15 * years**0.5, _with_turns, slope)
    slope = draw.sometimes(0.12, _levelling_off, slope)

    level = (steps + slope).cumsum(1)
    level = draw.sometimes(0.85 - 0.45 * slow, _with_swings, level, noise)
    level = draw.sometimes(0.5 - 0.45 * slow, _with_swings, level, noise)
    return draw.sometimes(0.1, _with_cycles, level, noise)


def _with_momentum(draw: Draws, steps: Tensor) -> Tensor:
    persistence = draw.uniform(0.1, 0.85)
    return autoregress(steps, persistence) * (1 - persistence).sqrt()


def _with_changing_slope(draw: Draws, slope: Tensor, size: Tensor) -> Tensor:
    return slope + size * draw.wandering(draw.log_uniform(3, 150))


def _with_turns(draw: Draws, slope: Tensor) -> Tensor:
    turns = draw.events(draw.log_uniform(0.7, 4) / draw.length)
    size = slope.abs().mean(1, keepdim=True) + draw.log_uniform(0.05, 1) / max(draw.length, 20)
    return slope * draw.uniform() + size * hold(draw.noise(), turns)


def _levelling_off(draw: Draws, slope: Tensor) -> Tensor:
    return slope * 2 * (-draw.time * draw.log_uniform(0.7, 5) / draw.length).exp()


def _with_swings(draw: Draws, level: Tensor, noise: Tensor) -> Tensor:
    """Departures that die away, and that may be smooth."""
    memory = draw.log_uniform(1, max(12, draw.length / 8))
    swings = autoregress(shocks(draw), (-1 / memory).exp())
    swings = autoregress(swings, draw.chance(0.4) * (-1 / (memory * draw.log_uniform(0.03, 0.7))).exp())
    return level + _standard(swings) * (noise * draw.log_uniform(0.4, 6)).clamp(max=draw.uniform(0.2, 0.8))


def _with_cycles(draw: Draws, level: Tensor, noise: Tensor) -> Tensor:
    """An oscillation that slowly loses its phase, as business cycles and sunspots do."""
    period = draw.log_uniform(4, max(12, draw.length / 3))
    root = torch.polar((-1 / (period * draw.log_uniform(0.4, 10))).exp(), 2 * math.pi / period)
    cycles = autoregress(draw.noise().to(root.dtype), root).real
    return level + _standard(cycles) * (noise * draw.log_uniform(0.7, 10)).clamp(max=0.5)


def season(draw: Draws, period: Tensor) -> Tensor:
    """A pattern of about unit size that repeats, and whose shape, size and timing may drift."""
    cycles = draw.time / period + draw.uniform().mul(period).floor() / period
    cycles = draw.sometimes(0.2, _early_or_late, cycles, period)
    pattern = _shape(draw, period, cycles)
    pattern = draw.sometimes(0.45, _changing_shape, pattern, period, cycles)
    return draw.sometimes(0.4, _changing_size, pattern, period)


def _shape(draw: Draws, period: Tensor, cycles: Tensor) -> Tensor:
    """Smooth or ragged waves, lone peaks, or a switch between two levels, read at these points of the cycle."""
    harmonics = torch.arange(1, _PHASES // 2 + 1)
    amplitudes = harmonics ** -draw.uniform(0.2, 2.6) * (harmonics <= period / 2 + 0.5)
    spectrum = torch.complex(draw.normal(len(harmonics)), draw.normal(len(harmonics))) * amplitudes
    table = _standard(torch.fft.irfft(torch.nn.functional.pad(spectrum, (1, 0))))
    table = draw.sometimes(0.15, lambda draw, wave: (draw.log_uniform(1, 8) * (wave + draw.normal() / 2)).tanh(), table)
    table = draw.sometimes(0.3, _with_peak, table, period)
    table = _standard(table).clamp(-5, 5)
    return table.gather(1, (cycles * _PHASES + 0.25).floor().long() % _PHASES)


def _with_peak(draw: Draws, table: Tensor, period: Tensor) -> Tensor:
    distance = (torch.arange(_PHASES) / _PHASES - 0.5).abs()
    width = draw.log_uniform(0.01, 0.15).clamp(min=0.45 / period)
    peak = (-0.5 * (distance / width).square().clamp(max=60)).exp() * (1 - 2 * draw.chance(0.25))
    return table * draw.chance(0.6) * draw.uniform(0, 0.8) + _standard(peak)


def _early_or_late(draw: Draws, cycles: Tensor, period: Tensor) -> Tensor:
    return cycles + (period > 20) * draw.log_uniform(0.004, 0.03) * draw.wandering(2 * period)


def _changing_shape(draw: Draws, pattern: Tensor, period: Tensor, cycles: Tensor) -> Tensor:
    size, memory = draw.log_uniform(0.08, 0.7), period * draw.log_uniform(1.5, 30)
    return pattern + size * sum(_shape(draw, period, cycles) * draw.wandering(memory) for _ in range(2))


def _changing_size(draw: Draws, pattern: Tensor, period: Tensor) -> Tensor:
    return pattern * (draw.log_uniform(0.05, 0.4) * draw.wandering(period * draw.log_uniform(0.7, 20))).exp()


def with_days_off(draw: Draws, pattern: Tensor, day: Tensor, week: Tensor) -> Tensor:
    """The daily `pattern`, with another level and shape on the last day or two of each week."""
    cycles = (draw.time + draw.uniform().mul(week).floor()) / day
    off = (cycles + 1e-3) % (week / day) < 1 + draw.chance(0.8)
    other = (
        pattern * draw.uniform(0.1, 1) + draw.uniform(0, 0.6) * _shape(draw, day, cycles) + 0.7 * draw.normal() - 0.5
    )
    return torch.where(off, other, pattern)


def _standard(paths: Tensor) -> Tensor:
    centred = paths - paths.mean(1, keepdim=True)
    return centred / (centred.square().mean(1, keepdim=True).sqrt() + 1e-9)
