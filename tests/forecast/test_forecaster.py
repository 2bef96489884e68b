import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch

from tests.forecast.series import frame, mae, noise, quick, seasonal
from tsnets import Forecaster, metrics
from tsnets.datasets import load_series


@pytest.fixture(scope="module")
def monthly():
    return Forecaster(12).fit(frame(seasonal(108)[:96]))


def test_defaults_continue_a_trend_and_a_season(monthly):
    predicted = monthly.predict()
    assert list(predicted.columns) == ["unique_id", "ds", "forecast"]
    assert list(predicted["ds"]) == list(pd.date_range("2008-01-01", periods=12, freq="MS"))
    assert mae(predicted, seasonal(108, spread=0)[96:]) < 0.4


def test_intervals_are_nested_and_about_as_wide_as_the_noise(monthly):
    predicted = monthly.predict(level=[99.9, 50, 95])
    sides = ["-lo-99.9", "-lo-95", "-lo-50", "", "-hi-50", "-hi-95", "-hi-99.9"]
    assert (np.diff(predicted[[f"forecast{side}" for side in sides]]) > 0).all()
    assert (predicted["forecast-hi-95"] - predicted["forecast"]).between(0.4, 2).all()


def test_the_summary_accounts_for_the_fit(monthly):
    summary = monthly.summary()
    assert summary.members["weight"].sum() == pytest.approx(1)
    assert summary.series.loc[0, ["points", "gaps", "frequency", "season"]].tolist() == [96, 0, "monthly", 12]
    assert summary.error == pytest.approx(summary.series.loc[0, "mae"] / summary.series.loc[0, "naive_mae"])
    assert summary.error < 0.2
    assert summary.members.set_index("member").loc["naive", "error"] == pytest.approx(1)
    assert all(member in str(summary) for member in summary.members["member"])


def test_newer_history_moves_the_forecast_and_leaves_the_fit(monthly):
    before = monthly.predict()
    newer = monthly.predict(frame(seasonal(101), name="renamed"))
    assert newer["ds"][0] == pd.Timestamp("2008-06-01")
    assert mae(newer, seasonal(113, spread=0)[101:]) < 0.3
    pd.testing.assert_frame_equal(monthly.predict(), before)
    assert len(monthly.history) == 96


def test_a_positive_series_may_later_go_below_zero():
    values = np.exp(0.3 * noise(60).cumsum())
    model = quick().fit(values)
    assert model.predict(np.append(values, [0, -5, -5, -5]))["forecast"].between(-10, 0).all()


def test_a_seed_fixes_the_result_and_nothing_global_is_touched(capsys):
    state = torch.get_rng_state()
    first, again, other = (quick(model="mlp", seed=seed).fit(seasonal()).predict() for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    assert torch.equal(torch.get_rng_state(), state)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("convert", [list, torch.tensor, pd.Series])
def test_every_kind_of_input_gives_the_same(convert):
    assert quick().fit(convert(seasonal(30))).predict().equals(quick().fit(seasonal(30)).predict())


@pytest.mark.parametrize("settings", [{}, {"model": "mlp"}, {"loss": "smape"}])
@pytest.mark.parametrize(("shift", "factor"), [(0, 1e-9), (0, 1e12), (0, 1e200), (1e9, 1)])
def test_the_size_of_the_values_does_not_matter(shift, factor, settings):
    values = seasonal(84, spread=0.1) / 30
    predicted = quick(12, **settings).fit(frame(shift + factor * values[:72])).predict()
    usual = mae(quick(12, **settings).fit(frame(values[:72])).predict(), values[72:])
    assert mae(predicted, shift + factor * values[72:]) / factor == pytest.approx(usual, rel=0.5 if shift else 1e-3)


@pytest.mark.parametrize("settings", [{}, {"model": "mlp"}, {"model": "rmlp", "trainer": "de"}])
@pytest.mark.parametrize("constant", [0.0, -0.1, 1e12 / 3])
def test_a_constant_forecasts_itself(constant, settings):
    predicted = quick(**settings).fit(np.full(40, constant)).predict(level=95)
    assert (predicted.iloc[:, 2:] == constant).all(axis=None)


@pytest.mark.parametrize("length", range(3, 9))
def test_a_very_short_series_gets_a_modest_forecast_and_wide_intervals(length):
    values = [1, 2, 4, 3, 5, 6, 5, 7][:length]
    predicted = quick(6).fit(values).predict(level=95)
    assert predicted["forecast"].between(1, 14).all()
    assert (predicted["forecast-hi-95"] - predicted["forecast"] > 1.5).all()


def test_too_short_names_the_series_and_what_it_needs():
    with pytest.raises(ValueError, match=r"'b' is too short.*needs 3 points"):
        quick().fit(pd.concat([frame([1.0]), frame([1.0, 2.0], "b")]))
    with pytest.raises(ValueError, match="needs 10 points"):
        quick(model="mlp").fit(seasonal(9))
    with pytest.raises(ValueError, match="needs 42 points"):
        quick(20, strategy="direct").fit(seasonal(30))


def test_a_panel_of_unlike_series_keeps_each_to_its_own_scale_and_dates():
    parts = [frame(1e6 * seasonal(), "large"), frame(-seasonal(40), "negative"), frame(np.zeros(9), "zero", "D")]
    predicted = dict(iter(quick().fit(pd.concat(parts)).predict().groupby("unique_id")))
    assert mae(predicted["large"], 1e6 * seasonal(76, spread=0)[72:]) < 0.5e6
    assert mae(predicted["negative"], -seasonal(44, spread=0)[40:]) < 1
    assert predicted["zero"]["forecast"].tolist() == [0] * 4
    assert predicted["zero"]["ds"].iloc[0] == pd.Timestamp("2000-01-10")


def test_a_series_that_was_not_fitted_needs_shared_members():
    data = pd.concat([frame(seasonal(seed=seed), seed) for seed in range(3)])
    stranger = frame(2 * seasonal(seed=9), "new")
    assert mae(quick().fit(data).predict(stranger), 2 * seasonal(76, spread=0)[72:]) < 1
    with pytest.raises(ValueError, match="'new' was not fitted"):
        quick(model="mlp", pooling="local").fit(data).predict(stranger)


def test_gaps_do_not_shift_the_season():
    values = seasonal(96)
    values[[5, 40, 41, 42, 43, 44, 70, 93, 94]] = np.nan
    model = quick(12).fit(frame(values).dropna())
    assert model.summary().series.loc[0, "gaps"] == 9
    assert mae(model.predict(), seasonal(108, spread=0)[96:]) < 0.4


def test_intermittent_demand_gets_its_mean_and_no_negative_bound():
    values = 4.0 * (np.random.default_rng(0).random(300) < 0.25)
    predicted = quick(7).fit(values).predict(level=95)
    assert predicted["forecast"].between(0.6, 1.4).all()
    assert (predicted["forecast-lo-95"] == 0).all()


@pytest.mark.parametrize("given_as", ["future", "rows"])
def test_a_future_covariate_is_followed(given_as):
    offer = (noise(126, 1) > 0.5).astype(float)
    data = frame(20 + 8 * offer + 0.3 * noise(126), offer=offer)
    model = quick(6, future_covariates=["offer"])
    if given_as == "future":
        predicted = model.fit(data[:120]).predict(future=data[120:].drop(columns="y")[::-1])
    else:
        predicted = model.fit(data.assign(y=data["y"].where(data.index < 120))).predict()
    assert mae(predicted, 20 + 8 * offer[120:]) < 0.3


def test_a_missing_future_covariate_is_named_with_its_date():
    data = frame(seasonal(50), offer=noise(50))
    with pytest.raises(ValueError, match="'offer' for 2004-03-01:"):
        quick(future_covariates="offer").fit(data[:48]).predict(future=data[48:])


def test_a_past_covariate_that_leads_is_used():
    lead = noise(203)
    data = frame(3 * lead[:200] + 0.1 * noise(200, 1), lead=lead[3:])
    assert mae(quick(3, past_covariates=["lead"]).fit(data).predict(), 3 * lead[200:]) < 0.3


def test_progress_rises_to_one():
    calls = []
    quick().fit(seasonal(), progress=lambda done, stage: calls.append(done))
    assert calls == sorted(calls)
    assert (calls[0], calls[-1]) == (0, 1)


def test_a_spent_time_budget_still_gives_a_forecast_and_says_so():
    model = Forecaster(4, steps=10**9, time_budget=1e-3, model="mlp").fit(frame(seasonal()))
    assert model.summary().notes == ("the time budget cut short training mlp",)
    assert mae(model.predict(), seasonal(76, spread=0)[72:]) < 2


def test_an_interrupted_fit_leaves_the_earlier_one():
    def interrupt(done, stage):
        if done > 0.5:
            raise KeyboardInterrupt

    model = quick().fit(seasonal())
    before = model.predict()
    with pytest.raises(KeyboardInterrupt):
        model.fit(noise(50), progress=interrupt)
    assert model.predict().equals(before)


@pytest.mark.parametrize("level", [0, 100, -5, "80", [np.nan]])
def test_an_impossible_level_is_refused(monthly, level):
    with pytest.raises(ValueError, match="level"):
        monthly.predict(level=level)


def test_predicting_before_fitting_is_refused():
    with pytest.raises(ValueError, match="call fit first"):
        quick().predict()


def test_a_new_process_gives_the_same_forecast_without_lightning_or_llvmlite(monthly, tmp_path):
    monthly.save(tmp_path / "m.tsnets")
    program = (
        "import sys; from tsnets import Forecaster; print(Forecaster.load(sys.argv[1]).predict(level=80).to_csv());"
        "assert not {'lightning', 'llvmlite'} & set(sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", program, tmp_path / "m.tsnets"], capture_output=True, check=True)
    assert result.stdout.decode().strip() == monthly.predict(level=80).to_csv().strip()


@pytest.mark.slow
def test_the_laser_is_forecast_closely(data_dir):
    values = load_series("santafe_a", data_dir)["y"].to_numpy()[:1100]
    rolled = Forecaster(1).cross_validation(values, 100, refit=False)
    assert metrics.nmse(rolled["forecast"], rolled["y"]) < 0.02
