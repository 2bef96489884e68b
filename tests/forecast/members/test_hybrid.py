from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.forecast.series import frame, mae, noise, panel_of, seasonal
from tests.trainers.hybrid.cases import driven, henon
from tsnets import Elman, Forecaster
from tsnets.forecast.budget import Budget
from tsnets.forecast.inputs.windows import Context
from tsnets.forecast.members.defaults import plan
from tsnets.forecast.members.networks.architectures import ARCHITECTURES
from tsnets.forecast.members.networks.hybrid.breeding import Sizes, evolve
from tsnets.forecast.members.networks.hybrid.member import HybridNetworks
from tsnets.forecast.members.networks.hybrid.recurrent import RecurrentNetworks
from tsnets.forecast.members.networks.hybrid.rows import Layout, gather_rows
from tsnets.forecast.members.networks.hybrid.screening import best_power, screen
from tsnets.forecast.members.networks.hybrid.views import View
from tsnets.forecast.settings import Settings
from tsnets.trainers import HybridSearch

CHAOS = 10 + henon(420)
SMALL = {"steps": 4, "members": 3, "lags": 4}


def hybrid(horizon=4, **settings):
    return Forecaster(horizon, **{"trainer": "hybrid", "hidden": [40], "season": 1} | SMALL | settings)


@pytest.fixture(scope="module")
def automatic():
    return Forecaster(4, **SMALL).fit(CHAOS[:300])


def served(*series, **settings):
    """The series that get evolved networks."""
    member = HybridNetworks.plan(panel_of(*series), Settings(4, **settings))
    return [] if member is None else [group.series.tolist() for group in member.groups]


def test_the_default_finds_a_rule_and_says_what_evolved(automatic):
    members = automatic.summary().members.set_index("member")
    assert members.loc["evolved networks", "weight"] > 0.95
    assert "level networks" not in members.index
    assert all(words in members.loc["evolved networks", "why"] for words in ("4 generations", "time constant"))
    assert [type(net) for net in automatic.networks["evolved networks"]] == [Elman] * 3
    assert max(mae(automatic.predict(CHAOS[:end]), CHAOS[end : end + 4]) for end in (300, 350, 400)) < 0.03


def test_a_saved_forecaster_gives_the_same_forecast(automatic, tmp_path):
    automatic.save(tmp_path / "model.tsnets")
    loaded = Forecaster.load(tmp_path / "model.tsnets")
    assert loaded.predict(level=80).equals(automatic.predict(level=80))
    assert str(loaded.summary()) == str(automatic.summary())


def test_the_networks_fill_a_gap_by_their_rule(automatic):
    history = CHAOS[:350].copy()
    history[[-3, -6]] = np.nan
    assert mae(automatic.predict(history), CHAOS[350:354]) < 0.05


def test_a_zero_long_ago_does_not_move_the_series_against_its_rule():
    values = 1.3 + henon(354)
    fitted, history = hybrid(model="mlp").fit(values[:300]), values[:350].copy()
    usual = fitted.predict(history)["forecast"]
    history[:100], history[100] = 3 * history[:100], -1
    assert fitted.predict(history)["forecast"].to_numpy() == pytest.approx(usual.to_numpy(), abs=1e-6)


def test_the_rule_is_not_trusted_on_values_unlike_any_it_has_seen(automatic):
    assert automatic.predict(CHAOS[:350] + 20)["forecast"].between(26, 34).all()


@pytest.mark.parametrize(
    "series",
    [noise(500), noise(500).cumsum(), CHAOS[:140], np.ones(300), np.r_[np.ones(299), 2], seasonal(144)],
    ids=["noise", "walk", "short", "constant", "one step", "business"],
)
def test_nothing_is_evolved_without_a_sign_of_a_rule(series):
    assert served(series) == []


def test_a_season_is_not_taken_for_a_rule():
    """A jagged daily shape is a nonlinear function of its last hours, but the other members know it already."""
    hourly = (np.tile(henon(24), 30) + 0.02 * np.random.default_rng(1).normal(size=720))[:, None]
    assert screen(hourly, np.empty((720, 0))).possible
    assert not screen(hourly, np.empty((720, 0)), [24]).possible


def test_a_peaked_series_is_read_by_its_root():
    amplitude = henon(304) + 1.3
    fitted = hybrid(model="mlp").fit(amplitude[:300] ** 2)
    assert "to the power 0.5" in fitted.summary().members.iloc[0]["why"]
    assert mae(fitted.predict(), amplitude[300:] ** 2) < 0.05
    assert best_power(amplitude, np.empty((304, 0))) == 1


@pytest.mark.parametrize(("spread", "units"), [(0.0, 64), (0.3, 16)])
def test_the_networks_grow_only_where_the_rule_is_exact(spread, units):
    panel, sizes = panel_of(CHAOS + spread * noise(420)), Sizes(2, 0, (5,), (16,), (64,), 3, 3, 2)
    rows = gather_rows(panel, Layout(np.array([0]), View(observed=True, differenced=False), 2, 0), "cpu", 1 / 3)
    assert evolve(ARCHITECTURES["mlp"], rows, sizes, Settings(4), Budget(), "").sizes.hidden == (units,)


def test_recurrent_networks_learn_the_rule_and_their_refit_goes_on_from_there():
    panel, settings = panel_of(CHAOS[:300]), Settings(4, steps=50, members=2, lags=3)
    member = RecurrentNetworks.plan(panel, settings)
    first = member.fit(panel, settings, Budget())
    second = member.for_refit(first).fit(panel, settings, Budget())
    assert second.record.curve[-1][1] < 0.8 * first.record.curve[-1][1]
    forecast = second.forecast(Context(panel, panel.ends(), second.lookback, 2), 2, "cpu")
    assert forecast.point[0] == pytest.approx(CHAOS[300:302], abs=0.1)
    assert RecurrentNetworks.plan(panel_of(noise(300)), settings) is None


def test_level_networks_stay_out_of_a_spiky_series_with_no_rule():
    spiky = noise(400) + 30 * (np.arange(400) % 97 == 0)
    assert "level networks" not in [member.name for member in plan(panel_of(spiky), Settings(4))]
    assert "level networks" in [member.name for member in plan(panel_of(CHAOS[:140]), Settings(4))]


@pytest.mark.parametrize(("effort", "joins"), [(1, False), (2, True)])
def test_quantile_networks_leave_an_undated_oscillator_to_the_closed_loops(effort, joins):
    panel = panel_of(CHAOS)
    panel.traits = replace(panel.traits, period=20)
    assert ("quantile networks" in [member.name for member in plan(panel, Settings(4, effort=effort))]) == joins


def test_effort_scales_the_generations():
    usual, more = (HybridNetworks.plan(panel_of(CHAOS), Settings(4, effort=each)) for each in (1, 3))
    assert more.groups[0].sizes.generations == 3 * usual.groups[0].sizes.generations


def test_only_the_series_that_may_follow_a_rule_are_searched():
    wave = np.sin(np.arange(400) * 0.9) + 0.1 * noise(400)
    assert served(noise(400), CHAOS, wave) == [[1], [2]]
    assert served(CHAOS + 0.1 * noise(420)) == [[0]]
    assert served(CHAOS, *[wave] * 5) == [[0]]
    assert served(*[wave] * 40) == []
    assert served(*[CHAOS] * 40) == [list(range(40))]
    assert served(CHAOS, trainer="backprop") == served(CHAOS, strategy="direct") == []


@pytest.mark.parametrize(("series", "kind"), [(CHAOS, "HybridNetworks"), (noise(400), "NamedNetworks")])
def test_a_named_model_is_evolved_where_there_may_be_a_rule(series, kind):
    (member,) = plan(panel_of(series), Settings(4, model="ctrnn"))
    assert (member.name, type(member).__name__) == ("ctrnn", kind)


@pytest.mark.parametrize("model", ["ctrnn", "dtpn"])
def test_a_bounded_model_gives_a_useful_forecast_in_any_units(model):
    fitted = hybrid(model=model, trainer="auto").fit(1e6 * CHAOS[:300])
    assert mae(fitted.predict(), 1e6 * CHAOS[300:304]) < 0.05e6


def test_the_refit_inherits_the_genes_that_were_validated(monkeypatch):
    step, sizes = HybridSearch.step, []
    monkeypatch.setattr(HybridSearch, "step", lambda own, train: sizes.append(train[0].shape[1]) or step(own, train))
    hybrid(steps=2).fit(CHAOS[:200])
    assert sizes == [142, 142]  # 200 values, less the holdout of 54 and the 4 lags


def test_a_series_that_wanders_is_continued_by_its_changes():
    climb = (henon(304) + 1).cumsum()
    fitted, history = hybrid(model="mlp", transform="none").fit(climb[:300]), climb[:300].copy()
    assert mae(fitted.predict(), climb[300:]) < 0.05
    history[-2] = np.nan
    assert mae(fitted.predict(history), climb[300:]) < 0.1


def test_past_and_future_covariates_are_used():
    values, force = driven(304)
    data = frame(values[:, 0], freq="D", other=values[:, 1], force=force[:, 0])
    fitted = hybrid(model="mlp", lags=2, steps=6, past_covariates=["other"], future_covariates=["force"]).fit(
        data[:300]
    )
    assert mae(fitted.predict(future=data[300:][["unique_id", "ds", "force"]]), values[300:, 0]) < 0.02


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_a_panel_with_gaps_is_forecast(pooling):
    series = {"a": henon(204), "b": 50 + 3 * henon(164, 0.3)}
    data = pd.concat([frame(values[:-4], name) for name, values in series.items()], ignore_index=True)
    data.loc[[30, 31, 90, 250], "y"] = np.nan
    forecast = hybrid(model="mlp", pooling=pooling, transform="none").fit(data).predict()
    assert mae(forecast, np.concatenate([values[-4:] for values in series.values()])) < 0.3


def test_a_long_loop_stays_near_the_range_of_the_data():
    values = np.exp(noise(200))
    forecast = hybrid(150, steps=1, members=1).fit(values).predict()["forecast"]
    assert forecast.between(0, 1.06 * values.max()).all()


def test_a_users_network_sets_the_sizes():
    fitted = Forecaster(4, model=Elman(2, 30), trainer="hybrid", steps=4, members=2).fit(CHAOS[:300])
    assert mae(fitted.predict(), CHAOS[300:304]) < 0.1
    with pytest.raises(ValueError, match="1 outputs"):
        Forecaster(4, model=Elman(2, 30, 2), trainer="hybrid").fit(CHAOS)


@pytest.mark.parametrize("values", [np.ones(40), np.arange(10.0), np.arange(16.0)], ids=["constant", "10", "16"])
def test_a_series_with_little_to_learn_still_gets_a_forecast(values):
    forecast = Forecaster(2, trainer="hybrid", model="elman", steps=1).fit(values).predict()["forecast"]
    assert forecast.between(values[-1] - 0.01, 1.3 * values[-1]).all()


@pytest.mark.parametrize("settings", [{"loss": "pinball"}, {"loss": "smape"}, {"strategy": "direct"}])
def test_what_least_squares_cannot_do_is_refused(settings):
    with pytest.raises(ValueError, match="least squares"):
        hybrid(**settings)
