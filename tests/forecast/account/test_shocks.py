import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.forecast.series import noise
from tsnets.forecast.account.shocks import Kind, ShockRule, find_shocks, without
from tsnets.forecast.inputs.rows import median_known

RULE, TIME = ShockRule(), np.arange(120)
BACKGROUNDS = {
    "noise": lambda seed: noise(120, seed),
    "walk": lambda seed: noise(120, seed).cumsum(),
    "trend": lambda seed: 3 * TIME + noise(120, seed),
    "sharp season": lambda seed: 40.0 * (TIME % 12 == 11) + noise(120, seed),
}


@pytest.mark.parametrize("background", BACKGROUNDS)
def test_ordinary_series_have_no_shocks(background):
    assert not any(find_shocks(BACKGROUNDS[background](seed), [12], RULE) for seed in range(100))


@given(st.sampled_from(list(BACKGROUNDS)), st.integers(5, 110), st.sampled_from([-30, 25, 1e4]), st.integers(1, 3))
@example("walk", 7, -30, 1)
def test_an_outlier_is_found_wherever_it_is(background, start, size, length):
    values = BACKGROUNDS[background](start)
    values[start : start + length] += size
    assert [each[:3] for each in find_shocks(values, [12], RULE)] == [(Kind.OUTLIER, start, start + length)]


@given(st.sampled_from(list(BACKGROUNDS)), st.integers(5, 110), st.sampled_from([-30, 25, 1e4]))
def test_taking_out_a_shift_restores_the_series(background, start, size):
    values = BACKGROUNDS[background](start)
    shifted = values + size * (start <= TIME)
    shocks = find_shocks(shifted, [12], RULE)
    assert [each[:2] for each in shocks] == [(Kind.SHIFT, start)]
    assert without(shocks, shifted) == pytest.approx(values, abs=6)


def test_peaks_that_keep_coming_are_no_shocks():
    values = noise(400) + 30 * (np.random.default_rng(1).random(400) < 0.04)
    assert find_shocks(values, [], RULE) == []


def test_an_outlier_after_a_gap_is_no_shift():
    values = noise(60)
    values[30:33] = np.nan, np.nan, 50
    assert Kind.SHIFT not in [each.kind for each in find_shocks(values, [], RULE)]


def test_later_values_do_not_decide_what_was_a_shock_before_them():
    values = noise(120) + 30 * (TIME == 40)
    restless = np.where(TIME < 60, values, 40 * noise(120, 1))
    assert find_shocks(restless, [12], RULE, known=60)[0] == find_shocks(values, [12], RULE, known=60)[0]
    assert find_shocks(restless, [12], RULE) == []


@given(st.lists(st.one_of(st.just(np.nan), st.floats(-9, 9)), min_size=1).filter(lambda row: not np.isnan(row).all()))
def test_the_median_is_numpys(row):
    assert median_known(np.array(row)) == pytest.approx(np.nanmedian(row))
