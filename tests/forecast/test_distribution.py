"""Quantiles, bounds, the fitted networks, and accuracy on a real panel."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

from tests.forecast.series import brief, frame, noise, quick, seasonal
from tsnets import Forecaster, WindowMLP


def test_quantiles_are_named_ordered_and_agree_with_the_intervals():
    model = quick().fit(frame(seasonal(200), freq="D"))
    predicted = model.predict(level=80, quantiles=[0.9, 0.025, 0.5, 0.1])
    names = [f"forecast-q-{each}" for each in (2.5, 10, 50, 90)]
    assert list(predicted.columns[2:]) == ["forecast", "forecast-lo-80", "forecast-hi-80", *names]
    assert (np.diff(predicted[names]) > 0).all()
    np.testing.assert_allclose(predicted[names[1:]], predicted[["forecast-lo-80", "forecast", "forecast-hi-80"]])
    assert names[1] in model.cross_validation(seasonal(), 1, quantiles=0.1)


@pytest.mark.parametrize("quantiles", [0, 1, 50, ["0.5"]])
def test_an_impossible_quantile_is_refused(quantiles):
    with pytest.raises(ValueError, match="a quantile is a probability"):
        quick().fit(seasonal()).predict(quantiles=quantiles)


def test_skewed_noise_gets_skewed_quantiles():
    values = stats.expon.rvs(size=2000, random_state=0) - 5
    predicted = brief(2, steps=300).fit(frame(values, freq="D")).predict(quantiles=[0.1, 0.5, 0.9])
    assert predicted.iloc[:, 3:].mean().tolist() == pytest.approx(stats.expon.ppf([0.1, 0.5, 0.9]) - 5, abs=0.3)


def test_the_noisy_day_of_the_week_gets_the_wide_interval():
    values = 50 + np.resize([1, 1, 1, 1, 1, 6, 1], 1400) * noise(1400)
    predicted = brief(7, steps=300).fit(frame(values, freq="D")).predict(level=80)
    widths = (predicted["forecast-hi-80"] - predicted["forecast-lo-80"]).to_numpy()
    assert widths[5] > 2 * np.delete(widths, 5).max()


def test_bounds_hold_the_forecast_and_its_intervals():
    rising = np.minimum(60 + 0.8 * np.arange(50) + noise(50), 100)
    free, held = (quick(12, bounds=bounds).fit(rising).predict(level=95) for bounds in (None, (None, 100)))
    assert free["forecast"].max() > 103
    assert held.iloc[:, 2:].equals(free.iloc[:, 2:].clip(upper=100))


@pytest.mark.parametrize("bounds", [(1, 1), 5, (0, 1, 2), ("a", "b"), (np.nan, 1)])
def test_impossible_bounds_are_refused(bounds):
    with pytest.raises(ValueError, match="bounds must be"):
        Forecaster(1, bounds=bounds)


def test_the_window_networks_are_public_modules_that_forecast_on_their_own():
    lines = [(number - 2.5) * np.arange(60) + 0.1 * noise(60, number) for number in range(6)]
    first, second = brief(3, baselines=False, members=2, steps=150).fit(lines).networks["window networks"]
    assert type(first) is WindowMLP
    assert not torch.equal(first.mlp.vector(), second.mlp.vector())
    window = 1000 * torch.arange(-first.context, 0.0).view(1, -1, 1)
    assert first(window).flatten().tolist() == pytest.approx([0, 1000, 2000], abs=900)


def test_more_effort_trains_more_networks():
    data = frame(seasonal(40))
    counts = [len(Forecaster(2, steps=5, effort=effort).fit(data).networks["window networks"]) for effort in (1, 4)]
    assert counts == [5, 10]


@pytest.mark.slow
def test_a_real_panel_is_forecast_well_and_its_intervals_cover(data_dir):
    """Monthly patient counts, scored on the year before their benchmark's test part."""
    data = pd.read_csv(data_dir / "benchmarks" / "hospital.csv.gz", parse_dates=["ds"])
    data = data[data["unique_id"].isin(data["unique_id"].unique()[::5]) & (data["ds"] < "2006")]
    rolled = Forecaster(12).cross_validation(data, 1, level=[80, 95])
    values = data["y"].to_numpy().reshape(-1, 72)
    scale = np.abs(values[:, 12:60] - values[:, :48]).mean(1, keepdims=True)
    error = np.abs(rolled["forecast"].to_numpy().reshape(-1, 12) - values[:, 60:]) / scale
    assert error.mean() < 0.88 * (np.abs(values[:, 48:60] - values[:, 60:]) / scale).mean()
    for level, leeway in [(80, 6), (95, 3)]:
        inside = rolled["y"].between(rolled[f"forecast-lo-{level}"], rolled[f"forecast-hi-{level}"])
        assert 100 * inside.mean() == pytest.approx(level, abs=leeway)


def test_the_bounds_of_an_epidemic_do_not_explode():
    days = np.arange(70)
    waits = [np.where(days < wait, 2, 2 * np.exp(0.2 * (days - wait))).round() for wait in (45, 50, 55, 58)]
    panel = pd.concat([frame(values + days // 9, name, "D") for name, values in enumerate(waits)])
    predicted = brief(20).fit(panel).predict(level=95)
    assert (predicted["forecast-hi-95"] < 100 * predicted["forecast"]).all()
