import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tsnets.datasets import eigenvalue_predictability, error_predictability, predictability

NAN = math.nan
NOISE = np.random.default_rng(0).normal(size=2000)
NO_CHANGE = np.zeros(2000)


def test_recent_errors_worked_by_hand():
    measure, correlation = error_predictability([NAN, 1, 7, -1, 1, 3], [0] * 6, window=2)
    assert_allclose(measure, [NAN, NAN, NAN, 5, 5, 1])
    assert correlation == pytest.approx(-1)


def test_recent_errors_foretell_spells_but_not_steady_noise():
    spells = NOISE * np.where(np.arange(2000) // 200 % 2, 5, 1)
    assert error_predictability(NO_CHANGE, spells).correlation > 0.5
    assert abs(error_predictability(NO_CHANGE, NOISE).correlation) < 0.08


def test_eigenvalues_match_a_plain_loop_across_blocks_and_gaps(monkeypatch):
    monkeypatch.setattr(predictability, "_NUMBERS_AT_ONCE", 100)
    values = NOISE[:50].copy()
    values[20] = NAN
    expected = np.full(50, NAN)
    for t in [*range(10, 21), *range(31, 50)]:
        matrix = [values[t - 8 - lag : t - lag] for lag in range(3)]
        expected[t] = np.linalg.eigvals(np.corrcoef(matrix)).max() / (1 + math.sqrt(3 / 8)) ** 2
    assert_allclose(eigenvalue_predictability(NO_CHANGE[:50], values, window=8, dimension=3).measure, expected)


def test_structure_foretells_small_errors():
    values = np.where(np.arange(2000) // 200 % 2, NOISE, np.sin(np.arange(2000) / 8))
    assert eigenvalue_predictability([NAN, *values[:-1]], values).correlation < -0.4


@pytest.mark.parametrize("measure", [error_predictability, eigenvalue_predictability])
def test_a_constant_series_has_no_correlation_and_unequal_lengths_are_refused(measure):
    assert math.isnan(measure([1] * 40, [1] * 40).correlation)
    with pytest.raises(ValueError, match="3 values but 2 predictions"):
        measure([1, 2], [1, 2, 3])
