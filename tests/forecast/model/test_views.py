"""Explanations, fitted values, each member's forecast, other horizons, and newer rows."""

import numpy as np
import pandas as pd
import pytest

from tests.forecast.series import WEEK, frame, noise, quick, seasonal
from tsnets import Forecaster
from tsnets.forecast import plot_explanation

PANEL = pd.concat([frame(seasonal(50, seed=n), f"s{n}") for n in range(3)], ignore_index=True)


@pytest.fixture(scope="module")
def model():
    return quick().fit(PANEL)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_parts_of_a_forecast_are_those_that_made_the_series(seed, tmp_path):
    days = pd.date_range(end="2024-12-31", periods=1100 + 100 * seed)
    promo, heat = (noise(len(days), seed) > 1.2) * 1.0, 10 * noise(len(days), seed + 10)
    promo[-5] = 1
    true = pd.DataFrame(
        {
            "level and trend": -20 + 0.02 * np.arange(len(days)),
            "season of 7": 40 * (WEEK[days.day_of_week] - 1),
            "special days": 35.0 * (days.strftime("%m%d") == "1225"),
            "promo": 25 * promo,
            "heat": -0.8 * (heat - heat[:-10].mean()),
        }
    )
    data = pd.DataFrame({"ds": days, "y": true.sum(axis=1) + noise(len(days), 20), "promo": promo, "heat": heat})
    Forecaster(10, model="pretrained", future_covariates=["promo", "heat"]).fit(data[:-10]).save(tmp_path / "m")
    model = Forecaster.load(tmp_path / "m")
    parts = model.explain(future=data[-10:])
    np.testing.assert_allclose(parts.iloc[:, 3:].sum(axis=1), model.predict(future=data[-10:])["forecast"], atol=1e-6)
    np.testing.assert_allclose(parts[list(true)], true[-10:], atol=3)
    labels = [text.get_text() for text in plot_explanation(parts).legends[0].get_texts()]
    assert {*true, "forecast"} <= set(labels)


def test_a_closure_takes_away_all_that_the_other_parts_give():
    is_open = np.arange(150) % 11 > 0
    data = frame((100 + noise(150)) * is_open, freq="D", open=is_open)
    parts = Forecaster(10, model="pretrained", future_covariates="open").fit(data[:-10]).explain(future=data[-10:])
    assert parts["level and trend"].tolist() == pytest.approx([100] * 10, abs=2)
    assert parts["open"].tolist() == pytest.approx(np.where(is_open[-10:], 0, -100), abs=2)


def test_a_fitted_value_is_the_forecast_from_the_values_before_it(model):
    fitted = model.fitted_values()
    pd.testing.assert_frame_equal(fitted.drop(columns="forecast"), model.history)
    for cut in (0, 7, 49):
        at_cut = fitted.groupby("unique_id").nth(cut)["forecast"]
        if cut:
            expected = model.predict(PANEL.groupby("unique_id").head(cut), horizon=1)["forecast"]
            assert at_cut.tolist() == pytest.approx(expected, rel=1e-4)
        assert at_cut.isna().all() == (cut == 0)


def test_each_member_gives_its_own_forecast(model):
    predicted = model.predict(members=True)
    assert [name.removeprefix("forecast-by-") for name in predicted.columns[3:]] == list(model._fit.model.weights)
    last_values = PANEL.groupby("unique_id")["y"].last()
    assert predicted["forecast-by-naive"].tolist() == pytest.approx(last_values.repeat(4), rel=1e-4)


def test_another_horizon_goes_on_from_the_fitted_one(model):
    longer = model.predict(horizon=30, level=80).groupby("unique_id")
    assert longer.head(4)["forecast"].tolist() == pytest.approx(model.predict()["forecast"], rel=1e-3)
    assert longer.get_group("s0")["forecast"].tolist() == pytest.approx(seasonal(80, 0)[50:], abs=2.5)
    assert len(model.sample(2, horizon=7)) == len(model.explain(horizon=7)) * 2 == 42
    with pytest.raises(ValueError, match="horizon"):
        model.predict(horizon=0)


def test_updating_gives_the_forecast_of_the_whole_revised_history(tmp_path):
    old, whole = PANEL.groupby("unique_id").head(45), pd.concat([PANEL, frame(seasonal(50)[:30], "other")])
    whole = whole.assign(y=whole["y"] + 3 * (whole["ds"] == old["ds"].max()))
    model = quick().fit(old)
    expected = model.predict(whole, level=80)
    rows = whole[(whole["ds"] >= old["ds"].max()) | (whole["unique_id"] == "other")]
    assert model.update(rows.sample(frac=1, random_state=0)) is model
    model.save(tmp_path / "m")
    for each in (model, Forecaster.load(tmp_path / "m")):
        pd.testing.assert_frame_equal(each.predict(level=80), expected)
        assert len(each.history) == len(whole)
        assert len(each.summary().series) == 3


def test_new_rows_on_their_own_bring_a_warning_or_a_refusal(model):
    rows = frame(seasonal(52), "s1")[50:]
    with pytest.warns(UserWarning, match="'s1' is forecast from its 2 new rows alone"):
        model.predict(rows)
    with pytest.raises(ValueError, match="both have dates"):
        model.update(rows.assign(ds=[1, 2]))
