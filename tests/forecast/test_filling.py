import numpy as np
import pandas as pd
import pytest

from tests.forecast.series import frame, noise, quick, seasonal
from tsnets.forecast.filling import _condition, _covariance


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


def test_changes_that_follow_a_quadratic_rule_are_foreseen_though_the_networks_hardly_train():
    changes = [0.3]
    for _ in range(799):
        changes.append(1 - 2 * changes[-1] ** 2)  # chaotic, and with no autocorrelation
    truth = np.cumsum(changes)
    values = np.where(np.arange(800) % 40 == 30, np.nan, truth)
    filled, lines = quick(model="mlp", trainer="backprop").fill(values)["y"], pd.Series(values).interpolate()
    assert np.mean((filled - truth) ** 2) < 0.3 * np.mean((lines - truth) ** 2)


def test_missing_errors_leave_a_random_walks_covariance_fit_for_a_brownian_bridge():
    times = np.arange(1, 1467)[:, None] + np.arange(34)
    walk = noise(1500).cumsum()
    errors = np.where(times % 23 < 4, np.nan, walk[times] - walk[times[:, :1] - 1])
    correction, _ = _condition(_covariance(errors[(times[:, 0] - 1) % 23 >= 4]), np.array([np.nan] * 3 + [8.0] * 31), 3)
    assert correction == pytest.approx([2, 4, 6], abs=0.7)


def test_a_covariate_explains_a_gap():
    offer = (np.arange(80) % 9 == noise(80).argsort() % 9) | (np.arange(80) == 40)
    data = frame(np.where(np.arange(80) == 40, np.nan, 10 + 8 * offer + 0.1 * noise(80)), offer=offer.astype(float))
    assert quick(future_covariates="offer").fill(data)["y"][40] == pytest.approx(18, abs=0.5)


def test_short_series_get_straight_lines_and_whole_ones_are_left():
    data = pd.concat(
        [frame([1, np.nan, 3], "short"), frame([5.0, 7, 6, 8], "whole"), frame([2, 2, np.nan, 2, 2], "flat")]
    )
    assert quick().fill(data)["y"].tolist() == pytest.approx([1, 2, 3, 5, 7, 6, 8, 2, 2, 2, 2, 2], abs=0.01)


@pytest.mark.parametrize("modelled", [40, 5])
def test_the_errors_of_a_random_walk_give_a_brownian_bridge(modelled):
    steps = np.arange(1.0, modelled + 1)
    errors = np.array([np.nan] * 3 + [8.0] + [1.0] * 36)
    correction, variance = _condition(np.minimum.outer(steps, steps), errors, 3)
    assert correction == pytest.approx([2, 4, 6])
    assert variance == pytest.approx([0.75, 1, 0.75])
