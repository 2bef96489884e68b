"""Series with outliers, shifts, late launches, idle hours and little history."""

import numpy as np
import pandas as pd
import pytest

from tests.forecast.series import MONTHS, WEEK, brief, continued, frame, noise, noisy
from tsnets import Forecaster

SUMMER = np.array([0.4, 0.45, 0.6, 0.9, 1.3, 1.8, 2.1, 1.9, 1.2, 0.7, 0.45, 0.5])
LOW, HIGH = "forecast-lo-95", "forecast-hi-95"


def months(count):
    return pd.date_range("2017-01-01", periods=count, freq="MS")


@pytest.mark.parametrize(("start", "factors"), [(38, [2.5, 1.8]), (14, [6]), (45, [0.05])])
def test_an_outlier_is_named_and_neither_repeated_nor_feared(start, factors):
    index = months(60)
    mean = 1000 * MONTHS[index.month - 1]
    series = noisy(mean, index, 0.03)
    series.iloc[start : start + len(factors)] *= factors
    model, result = continued(series, 12)
    assert result["forecast"].to_numpy() == pytest.approx(mean[-12:], rel=0.08)
    assert (result[HIGH] < 1.6 * mean[-12:]).all()
    last = index[start + len(factors) - 1]
    assert model.summary().shocks.to_numpy().tolist() == [["y", index[start], last, "outlier"]]
    assert f"outliers: {index[start]:%Y-%m-%d}" in str(model.summary())


@pytest.mark.parametrize(("ago", "size", "tolerance"), [(30, 200, 0.04), (6, 200, 0.2), (120, -30, 0.06)])
def test_a_shift_moves_the_level_the_more_surely_the_longer_it_has_lasted(ago, size, tolerance):
    index = pd.date_range("2023-01-02", periods=314)
    mean = 50 * WEEK[index.day_of_week] + size * (np.arange(314) >= 300 - ago)
    model, result = continued(pd.Series(mean + noise(314), index), 14)
    assert result["forecast"].to_numpy() == pytest.approx(mean[-14:], rel=tolerance, abs=1)
    assert (result[HIGH] - result[LOW]).max() < 1.5 * abs(size)
    assert model.summary().shocks[["ds", "kind"]].to_numpy().tolist() == [[index[300 - ago], "shift"]]


@pytest.mark.parametrize("values", [40 + 3 * noise(80), 400 + 3 * noise(80).cumsum()])
def test_an_odd_last_value_gets_an_interval_that_covers_both_readings(values):
    levels = {"old": values[-1], "new": values[-1] + 360}
    model = brief(3).fit(np.append(values, levels["new"]))
    predicted = model.predict(level=80)
    assert predicted["forecast"].between(levels["old"] - 20, levels["old"] + 180).all()
    assert (predicted["forecast-lo-80"] < levels["old"] * 1.1).all()
    assert (predicted["forecast-hi-80"] > levels["new"] * 0.9).all()
    assert model.summary().shocks["kind"].tolist() == ["odd ending"]


def test_an_outlier_in_newer_history_is_left_out_too():
    index = months(66)
    series = noisy(1000 * MONTHS[index.month - 1], index, 0.03)
    model = brief(12).fit(series[:48])
    spiked = series.mask(index == index[62], 9000)
    assert model.predict(spiked)["forecast"].to_numpy() == pytest.approx(model.predict(series)["forecast"], rel=0.08)


def test_a_withdrawn_product_stays_at_zero():
    index = months(72)
    _, result = continued(noisy(300 * MONTHS[index.month - 1] * (np.arange(72) < 50), index, 0.04), 12)
    assert result["forecast"].max() < 3
    assert result[HIGH].max() < 500


def test_zeros_before_a_launch_do_not_hide_the_season():
    index = months(72)
    mean = 300 * MONTHS[index.month - 1] * (np.arange(72) >= 30)
    _, result = continued(noisy(mean, index, 0.04), 12)
    assert result["forecast"].to_numpy() == pytest.approx(mean[-12:], rel=0.12)


@pytest.mark.parametrize("length", [18, 21, 23])
def test_a_plain_season_is_used_before_it_has_come_twice(length):
    index = months(length + 12)
    mean = 100 * SUMMER[index.month - 1]
    _, result = continued(noisy(mean, index, 0.04), 12)
    assert np.abs(result["forecast"] - mean[-12:]).mean() < 12


def test_a_panel_lends_each_region_its_season(tmp_path):
    def shop(name, region, start, size):
        index = months(48)[start:]
        mean = size * np.roll(SUMMER, 6 * (region == "south"))[index.month - 1]
        return pd.DataFrame(
            {"unique_id": name, "ds": index, "y": noisy(mean, index, 0.04, name).values, "region": region}
        )

    old = [shop(number, ["north", "south"][number % 2], number, 100 + 10 * number) for number in range(8)]
    brief(12, static_covariates=["region"]).fit(pd.concat([*old, shop(8, "north", 43, 20)])).save(tmp_path / "m")
    model = Forecaster.load(tmp_path / "m")
    assert model.predict()["forecast"][-12:].to_numpy() == pytest.approx(20 * SUMMER, rel=0.2)
    unseen = model.predict(shop(9, "south", 41, 500))
    assert unseen["forecast"].to_numpy() == pytest.approx(500 * np.roll(SUMMER, 6), rel=0.2)


def test_solar_power_is_zero_at_night_and_uncertain_at_noon():
    index = pd.date_range("2024-04-01", periods=24 * 30, freq="h")
    hour = index.hour.to_numpy()
    sun = 500 * np.sin((hour - 6) / 13 * np.pi) * ((hour > 6) & (hour < 19))
    clouds = np.repeat(np.random.default_rng(0).uniform(0.4, 1, 30), 24)
    _, result = continued(noisy(sun * clouds, index, 0.05), 48, steps=150)
    width = (result[HIGH] - result[LOW]).groupby(hour[-48:]).mean()
    assert (result.loc[sun[-48:] == 0, ["forecast", HIGH]] == 0).all(axis=None)
    assert width[12] > 1.5 * width[7] > 0


def test_sparse_counts_get_the_quantiles_of_their_distribution_and_their_mean_as_the_forecast():
    rates, random = [0.15, 1.0], np.random.default_rng(0)
    data = pd.concat([frame(random.poisson(rates[number % 2], 96).astype(float), number) for number in range(40)])
    predicted = brief(4).fit(data).predict(quantiles=[0.1, 0.5, 0.97])
    typical = predicted.drop(columns="ds").groupby(predicted["unique_id"] % 2).median()
    assert typical["forecast"].tolist() == pytest.approx(rates, rel=0.3)
    assert typical.filter(like="-q-").to_numpy().tolist() == [[0, 0, 1], [0, 1, 3]]


def test_the_median_of_intermittent_demand_is_zero_whatever_its_covariates_add():
    random = np.random.default_rng(0)
    price = random.normal(size=400)
    demand = (random.random(400) < 0.25 + 0.1 * (price < 0)) * np.round(20 - 6 * price)
    data = frame(demand, freq="D", price=np.append(price[:-7], np.full(7, 2.5)))
    model = brief(7, future_covariates=["price"]).fit(data[:-7])
    predicted = model.predict(future=data[-7:].drop(columns="y"), quantiles=[0.5])
    assert (predicted["forecast-q-50"] == 0).all()


def test_a_meter_that_was_shifted_and_then_mostly_reads_zero_is_forecast_near_zero():
    readings = np.concatenate([50 + noise(700), noise(200, seed=1), (noise(300, seed=2) > 1) * 2.0])
    model = brief(12).fit(frame(readings[:900], freq="h"))
    assert list(model.summary().shocks["kind"]) == ["shift"]
    predicted = model.predict(frame(readings, freq="h"), quantiles=[0.1, 0.5, 0.9])
    assert predicted.filter(like="forecast").abs().max().max() < 4
