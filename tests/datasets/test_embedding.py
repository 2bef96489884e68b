import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tsnets.datasets import false_neighbours, find_delay, find_dimension, mutual_information

NOISE = np.random.default_rng(0).normal(size=1000)


def henon(length):
    values = [0.1, 0.1]
    for _ in range(length + 100):
        values.append(1 - 1.4 * values[-1] ** 2 + 0.3 * values[-2])
    return np.array(values[-length:])


def test_information_of_a_square_wave_is_a_bit_or_nothing():
    assert_allclose(mutual_information([0, 0, 1, 1] * 500, 3), [math.log(2), 0, math.log(2), 0], atol=1e-5)


def test_the_delay_of_a_noisy_sine_is_a_quarter_period():
    values = np.sin(2 * np.pi * np.arange(1000) / 16.1) + 0.3 * NOISE
    values[::50] = np.nan
    assert find_delay(values) == 4
    assert find_delay(values, 3) is None


def test_false_neighbours_match_a_comparison_of_all_pairs():
    values = henon(300) + 0.02 * NOISE[:300]
    points, following = np.column_stack([values[:-4], values[2:-2]]), values[4:]
    distances = abs(points[:, None] - points).max(-1) + np.diag([np.inf] * len(points))
    nearest, distance = distances.argmin(1), distances.min(1)
    false = abs(following - following[nearest]) > 5 * distance
    assert false_neighbours(values, 2, 2, ratio=5)[1] == false[distance < values.std() / 5].mean() > 0


def test_the_henon_map_has_dimension_two_even_with_gaps():
    values = henon(1000)
    values[::97] = np.nan
    assert find_dimension(values) == 2


@pytest.mark.parametrize("values", [NOISE, [1.0] * 100, [1, 2, 3], [math.nan] * 100])
def test_noise_constants_and_scraps_have_no_dimension(values):
    assert find_dimension(values) is None


def test_too_few_values_for_the_delays_are_refused():
    with pytest.raises(ValueError, match="at least 52 values"):
        find_delay(NOISE[:30])


def test_the_laser_has_delay_two_and_dimension_five(data_dir):
    laser = np.loadtxt(data_dir / "santafe_a.csv", delimiter=",", skiprows=1, usecols=1)[:1000]
    assert (find_delay(laser), find_dimension(laser, 2)) == (2, 5)
