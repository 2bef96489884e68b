import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.forecast.series import noise, panel_of, seasonal
from tsnets.forecast.inputs.origins import Origins, Ragged, spread_out
from tsnets.forecast.inputs.rows import bridge
from tsnets.forecast.inputs.windows import contexts
from tsnets.forecast.members.naive import SeasonalNaive
from tsnets.forecast.members.networks.features import LevelFeatures, RichFeatures, ScaledFeatures


@given(st.lists(st.one_of(st.just(np.nan), st.floats(-9, 9)), min_size=1).filter(lambda row: not np.isnan(row).all()))
def test_bridge_is_linear_interpolation(row):
    known = np.flatnonzero(~np.isnan(row))
    assert bridge(np.array([row]))[0] == pytest.approx(np.interp(range(len(row)), known, np.array(row)[known]))


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(0, 200)), min_size=1), st.integers(1, 60))
def test_origins_are_distinct_in_range_and_start_at_the_first(ranges, most):
    origins = spread_out(*np.array(ranges).T, most)
    for number, (first, stop) in enumerate(ranges):
        own = origins.position[origins.series == number].tolist()
        assert len(own) == len(set(own) & set(range(first, stop))) == min(most, max(0, stop - first))
        assert own[:1] in ([], [first])


def test_a_window_never_reaches_into_a_neighbour():
    ragged = Ragged.joining([np.array([1.0, 2]), np.array([3.0, 4, 5])])
    found = ragged.around(Origins(np.array([0, 1]), np.array([1, 1])), 2, 2)
    np.testing.assert_array_equal(found, [[np.nan, 1, 2, np.nan], [np.nan, 3, 4, 5]])


@pytest.mark.parametrize("transform", ["none", "log", "range", "difference", ["relative-difference", "tanh"]])
def test_restoring_the_true_standard_values_gives_the_data(transform):
    panel = panel_of(seasonal(40), 3 * seasonal(30, seed=1), transform=transform)
    origins = Origins(np.array([0, 0, 1]), np.array([10, 30, 20]))
    (context,) = contexts(panel, origins, 2, 5)
    assert context.restore(panel.standard.around(origins, 0, 5)) == pytest.approx(panel.observed.around(origins, 0, 5))


@pytest.mark.parametrize(
    "features", [RichFeatures(6, 3), ScaledFeatures(4, 1, recurrent=True), LevelFeatures(4, 1, adjusted=False)]
)
def test_features_show_nothing_from_their_origin_on(features):
    panel, origins = panel_of(seasonal(80), season=12), Origins(np.array([0]), np.array([60]))

    def encoded():
        return features.encode(next(contexts(panel, origins, features.width, 3)).adjusted).x

    before = encoded()
    panel.standard.values[60:] = noise(20)
    assert before.shape == (1, features.rows, features.inputs)
    np.testing.assert_array_equal(encoded(), before)


def test_seasonal_naive_goes_back_a_cycle_for_a_missing_value():
    panel = panel_of([1, 2, 3, 4, 5, np.nan, 7], season=3)
    assert SeasonalNaive().forecast(next(contexts(panel, panel.ends(), 1, 4)), 4, "cpu").point.tolist() == [
        [5, 3, 7, 5]
    ]
