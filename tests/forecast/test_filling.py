import numpy as np
import pandas as pd
import pytest

from tests.forecast.series import frame, noise, quick, seasonal
from tsnets.forecast.filling import _condition


def test_gaps_anywhere_get_the_season_and_known_values_stay():
    values, gaps = seasonal(120), [0, 1, 30, *range(60, 70), 118, 119]
    values[gaps] = np.nan
    filled = quick().fill(frame(values).drop(index=30))
    assert np.flatnonzero(filled["filled"]).tolist() == gaps
    assert filled["y"][~filled["filled"]].tolist() == values[~np.isnan(values)].tolist()
    assert np.abs(filled["y"] - seasonal(120, spread=0))[gaps].max() < 0.8


def test_a_gap_in_a_random_walk_joins_both_sides():
    values = noise(200).cumsum() + 30 * (np.arange(200) >= 100)
    values[95:105] = np.nan
    assert quick().fill(values)["y"][95:105].tolist() == pytest.approx(
        np.linspace(values[94], values[105], 12)[1:-1], abs=5
    )


def test_a_covariate_explains_a_gap():
    offer = (np.arange(80) % 9 == noise(80).argsort() % 9) | (np.arange(80) == 40)
    data = frame(np.where(np.arange(80) == 40, np.nan, 10 + 8 * offer + 0.1 * noise(80)), offer=offer.astype(float))
    assert quick(future_covariates="offer").fill(data)["y"][40] == pytest.approx(18, abs=0.5)


def test_short_series_get_straight_lines_and_whole_ones_are_left():
    data = pd.concat(
        [frame([1, np.nan, 3], "short"), frame([5.0, 7, 6, 8], "whole"), frame([2, 2, np.nan, 2, 2], "flat")]
    )
    assert quick().fill(data)["y"].tolist() == [1, 2, 3, 5, 7, 6, 8, 2, 2, 2, 2, 2]


@pytest.mark.parametrize("modelled", [40, 5])
def test_the_errors_of_a_random_walk_give_a_brownian_bridge(modelled):
    steps = np.arange(1.0, modelled + 1)
    errors = np.array([np.nan] * 3 + [8.0] + [1.0] * 36)
    correction, variance = _condition(np.minimum.outer(steps, steps), errors, 3)
    assert correction == pytest.approx([2, 4, 6])
    assert variance == pytest.approx([0.75, 1, 0.75])
