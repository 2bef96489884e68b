import pytest

from tsnets.forecast.combination.holdout import _origins_each


@pytest.mark.parametrize(
    ("series", "horizon", "origins"),
    [(1, 12, 400), (1, 100, 120), (1, 10_000, 3), (100, 12, 120), (12_000, 14, 3), (18_000, 14, 2), (10**6, 14, 1)],
)
def test_the_origins_of_a_series_thin_out_with_the_horizon_and_the_panel(series, horizon, origins):
    assert _origins_each(series, horizon) == origins
