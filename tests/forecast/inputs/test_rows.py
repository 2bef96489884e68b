import numpy as np
import pytest

from tsnets.forecast.inputs.rows import mean_known, ratio


@pytest.mark.parametrize("axis", [0, -1, (0, 2)])
@pytest.mark.parametrize("gaps", [0, 1])
def test_the_mean_of_known_values_is_numpys(axis, gaps):
    values = np.random.default_rng(0).normal(size=(3, 4, 5))
    values.ravel()[:gaps] = np.nan
    np.testing.assert_allclose(mean_known(values, axis), np.nanmean(values, axis))


def test_the_mean_of_nothing_is_the_fallback():
    assert mean_known(np.empty((2, 0)), otherwise=7).tolist() == [7, 7]
    assert mean_known(np.array([[np.nan], [1]]), otherwise=7).tolist() == [7, 1]


@pytest.mark.parametrize(("below", "expected"), [([2, 4], [0.5, 0.25]), ([2, 0], [0.5, 7]), ([np.nan, -1], [7, 7])])
def test_a_ratio_falls_back_wherever_the_divisor_is_not_positive(below, expected):
    found = ratio(np.ones(2, np.float32), np.array(below, np.float32), 7)
    assert (found.tolist(), found.dtype) == (expected, np.float64)
