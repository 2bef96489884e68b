import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tsnets.datasets import lorenz, mackey_glass


def test_mackey_glass_follows_its_closed_form_over_the_first_delay():
    rest = 2 * 1.2 / (1 + 1.2**10)
    assert_allclose(mackey_glass(18, discard=0), rest + (1.2 - rest) * np.exp(-0.1 * np.arange(18)), rtol=1e-5)


def test_mackey_glass_satisfies_its_equation_later_on():
    x = mackey_glass(2000, tau=30, dt=0.1)
    delayed = x[:-300]
    assert_allclose(np.gradient(x, 0.1)[300:-1], (0.2 * delayed / (1 + delayed**10) - 0.1 * x[300:])[:-1], atol=1e-4)


def test_lorenz_satisfies_its_equations():
    points = lorenz(1000, dt=0.001)
    x, y, z = points[1:-1].T
    expected = np.column_stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])
    assert_allclose(np.gradient(points, 0.001, axis=0)[1:-1], expected, atol=0.02)


@pytest.mark.parametrize("generate", [mackey_glass, lorenz])
def test_a_seed_picks_a_trajectory_whatever_the_length(generate):
    assert_array_equal(generate(1, seed=1), generate(80, seed=1)[:1])
    assert not np.allclose(generate(50, seed=1), generate(50, seed=2))


@pytest.mark.parametrize("generate", [mackey_glass, lorenz])
def test_a_step_of_zero_is_refused(generate):
    with pytest.raises(ValueError, match="dt must be"):
        generate(10, dt=0)
