"""The seasonal pattern of each window, estimated from that window alone.

A pattern fitted once to a whole series has seen the very values that a network is then trained to predict, and the
network learns to undo it. Estimating it afresh at each origin makes training, validation and forecasting alike.
"""

from collections.abc import Sequence

import numpy as np

from tsnets._arrays import Array
from tsnets.forecast.inputs.rows import bridge, has_gaps, mean_known, ratio
from tsnets.forecast.storage.format_2.arrays import started
from tsnets.forecast.storage.format_2.windowing import Windowing

_NEARBY_HARMONICS = 4  # on each side, over which a spectrum is smoothed


def seasonal_part(windows: Array, count: np.ndarray, periods: Sequence[int], ahead: int, windowing: Windowing) -> Array:
    """Return the sum of the seasons `[windows, time + ahead]`, over the windows and the steps that follow them."""
    width = windows.shape[1]
    total = np.zeros((len(windows), width + ahead))
    for period in periods:
        rest = windows - total[:, :width]
        pattern = _pattern_across_gaps(rest[:, -windowing.season_span(period) :], count, period, windowing)
        total += pattern[:, np.arange(-width, ahead) % period]
    return total


def _pattern_across_gaps(windows: Array, count: np.ndarray, period: int, windowing: Windowing) -> Array:
    """A straight line across a gap bends the trend, so such windows are done again with the season in their gaps."""
    windows = np.pad(windows, ((0, 0), (-windows.shape[1] % period, 0)), constant_values=np.nan)
    if windows.shape[1] < 2 * period:
        return np.zeros((len(windows), period))
    missing = np.isnan(windows)
    pattern = _pattern(bridge(windows), missing, count, period, windowing)
    gapped = has_gaps(missing)
    for _ in range(2 if gapped.any() else 0):
        season = np.tile(pattern[gapped], windows.shape[1] // period)
        filled = bridge(windows[gapped] - season) + season
        pattern[gapped] = _pattern(filled, missing[gapped], count[gapped], period, windowing)
    return pattern


def _pattern(windows: Array, missing: np.ndarray, count: np.ndarray, period: int, windowing: Windowing) -> Array:
    """Return one cycle `[windows, period]`, starting at the step after the window."""
    cycles = (windows - _trend(windows, count, period)).reshape(len(windows), -1, period).swapaxes(0, 1)
    known = ~missing.reshape(len(windows), -1, period).swapaxes(0, 1)
    cycles = np.ascontiguousarray(cycles * known)
    ages = np.arange(len(cycles))[::-1, None]
    weights = known * (_decay(cycles, known, windowing.season_decays) ** ages)[..., None]
    weights = ratio(weights, weights.sum(0))
    pattern = (weights * cycles).sum(0)
    share = (weights**2).sum(0).mean(1, keepdims=True)  # of the noise's variance that is left in the pattern
    noise = _power(np.sqrt(weights) * (cycles - pattern)).sum(0) * ratio(share, 1 - share)
    return _shrink(pattern, noise, windowing.season_caution) * (count >= windowing.least_cycles * period)[:, None]


def _trend(windows: Array, count: np.ndarray, period: int) -> Array:
    """The centred moving average of one cycle, continued in straight lines to both ends of the data."""
    width, half = windows.shape[1], period // 2
    sums = np.pad(windows.cumsum(1), ((0, 0), (1, 0)))
    average = (sums[:, period:] - sums[:, :-period]) / period
    if period % 2 == 0:
        average = (average[:, 1:] + average[:, :-1]) / 2
    rises = np.where(started(count - 2 * half - 1, average.shape[1] - 1), np.diff(average), np.nan)
    first = np.clip(width - count, 0, average.shape[1] - 1)[:, None]
    steps = np.arange(width) - half
    nearest = np.clip(steps, first, average.shape[1] - 1)
    slope = mean_known(rises[:, -2 * period :])[:, None]
    return np.take_along_axis(average, nearest, 1) + slope * (steps - nearest)


def _decay(cycles: Array, known: np.ndarray, choices: tuple[float, ...]) -> Array:
    """Average the decays in `choices`, by how well each would have predicted every cycle from those before it."""
    decays = np.array(choices, dtype=np.float32)[:, None, None]
    pattern = np.zeros((len(choices), *cycles.shape[1:]), dtype=np.float32)
    weight, squares = np.zeros_like(pattern), np.zeros_like(pattern)
    for cycle, seen in zip(cycles.astype(np.float32), known.astype(np.float32), strict=True):
        error = (cycle - pattern) * seen
        squares += error * error * (weight > 0)
        weight = weight * decays + seen
        pattern += error / np.maximum(weight, 1)
    evidence = -known.sum((0, 2)) / 4 * np.log(squares.sum(2, dtype=np.float64) + 1e-30)
    belief = np.exp(evidence - evidence.max(0))
    return np.array(choices) @ belief / belief.sum(0)


def _power(cycles: Array) -> Array:
    return np.abs(np.fft.rfft(cycles)[..., 1:]) ** 2


def _shrink(pattern: Array, noise: Array, caution: float) -> Array:
    """Shrink each harmonic by the share of it that is noise, so that a smooth season comes out smooth."""
    power = _power(pattern)
    keep = 1 - caution * ratio(_nearby(noise), (power + _nearby(power)) / 2)
    return np.fft.irfft(np.fft.rfft(pattern) * np.pad(keep.clip(0, 1), ((0, 0), (1, 0))), pattern.shape[1])


def _nearby(spectrum: Array) -> Array:
    """The mean of each harmonic and those near it."""
    harmonics = np.arange(spectrum.shape[1])
    low = np.maximum(harmonics - _NEARBY_HARMONICS, 0)
    high = np.minimum(harmonics + _NEARBY_HARMONICS + 1, len(harmonics))
    sums = np.pad(spectrum.cumsum(1), ((0, 0), (1, 0)))
    return (sums[:, high] - sums[:, low]) / (high - low)
