import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.datasets import co2, elnino

from tsnets.datasets import find_season


def noise(seed, length=120):
    return np.random.default_rng(seed).normal(size=length)


def wave(period, length=120):
    return np.cos(2 * np.pi * np.arange(length) / period)


@pytest.mark.parametrize("period", [2, 4, 7, 12, 25])
@pytest.mark.parametrize("spread", [0, 0.3])
def test_a_wave_on_a_trend_is_found_with_or_without_candidates(period, spread):
    values = wave(period, 300) + 0.1 * np.arange(300) + spread * noise(period, 300)
    assert find_season(values) == find_season(values, [3, period, 2 * period]) == period


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e12, 0), (1, 1e9)])
def test_gaps_and_units_do_not_matter(scale, shift):
    values = (wave(12) + 0.2 * noise(0)) * scale + shift
    values[[0, 17, 18, 50, 119]] = np.nan
    assert find_season(values, [12]) == find_season(values) == 12


@pytest.mark.parametrize("candidates", [None, (12,)])
@pytest.mark.parametrize("shape", [np.array, np.cumsum])
def test_noise_and_random_walks_rarely_have_a_season(candidates, shape):
    assert sum(find_season(shape(noise(seed)), candidates) > 1 for seed in range(100)) <= 4


@pytest.mark.parametrize("values", [[], [1, 2], [3.0] * 50, np.arange(50), [np.nan] * 50, wave(12, 20)])
def test_short_constant_and_straight_series_have_none(values):
    assert find_season(values, [12]) == 1


def test_the_week_beats_the_day_only_if_weekends_differ():
    days = wave(24, 1680) + 0.3 * noise(0, 1680)
    weekend = np.arange(1680) // 24 % 7 >= 5
    assert find_season(days, [24, 168]) == 24
    assert find_season(days * np.where(weekend, 0.1, 3), [24, 168]) == 168


def test_real_series():
    assert find_season(elnino.load().data.iloc[:, 1:].to_numpy().ravel()) == 12
    assert find_season(co2.load().data["co2"], [52]) == 52


def test_a_cycle_that_drifts_in_phase_is_rarely_taken_for_a_season():
    assert sum(find_season(lfilter([1], [1, -1.5, 0.9], noise(seed, 300))) > 1 for seed in range(30)) <= 2
