import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from tests.forecast.series import noise
from tsnets.forecast.members.autoregression import autoregression


def weights(values, steady):
    rows = sliding_window_view(values, 4)
    return autoregression(rows[:, :3], rows[:, 3:], 3, steady)


def test_the_coefficients_of_a_known_process_are_recovered():
    assert weights(lfilter([1], [1, -1.2, 0.5], 0.5 + noise(20_000)), True) == pytest.approx(
        [0, -0.5, 1.2, 0.5], abs=0.03
    )


def test_a_short_random_walk_stays_one():
    assert weights(noise(60).cumsum(), False) == pytest.approx([0, 0, 1, 0], abs=0.1)


def test_a_wandering_indicator_is_followed_by_its_changes():
    lead = 100 + noise(120).cumsum()
    values = 5 * np.roll(lead, 3) + 0.1 * noise(120, 1).cumsum()
    rows, leads = sliding_window_view(values[3:], 7), sliding_window_view(lead[3:-1], 6)
    found = autoregression(np.column_stack([leads, rows[:, :6]]), rows[:, 6:], 6, False, leaders=(1, 6))
    assert found[:12] == pytest.approx([0, 0, -5, 5, 0, 0, 0, 0, 0, 0, 0, 1], abs=0.4)


def test_with_nothing_to_learn_from_it_is_naive():
    assert weights(np.full(9, np.nan), True).tolist() == [0, 0, 1, 0]
