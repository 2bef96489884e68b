import math

import numpy as np
import pytest
import torch

from tests.trainers.hybrid.cases import driven, henon
from tsnets import CTRNN, Elman
from tsnets.forecast.budget import Budget
from tsnets.forecast.members.recurrent import Loop, fit_loop, rule_prior
from tsnets.forecast.settings import Settings

CHAOS = 10 + henon(420)
SMALL = {"trainer": "hybrid", "hidden": [40], "steps": 3, "members": 3, "lags": 4}


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(size=length)


def tensors(values, covariates, ahead=0):
    values = torch.tensor(np.atleast_2d(values))
    none = values.new_zeros(len(values), values.shape[1] + ahead, 0)
    return values, none if covariates is None else torch.tensor(covariates)[None]


def fitted(values, covariates=None, past=0, start=None, **settings):
    return fit_loop(*tensors(values, covariates), past, Settings(4, **SMALL | settings), Budget(), start)


def forecast(loop, history, covariates=None, horizon=4):
    return loop(*tensors(history, covariates, horizon), horizon).detach().numpy()


def error(loop, values, covariates=None):
    """That of forecasting the last four values."""
    return np.abs(forecast(loop, values[..., :-4], covariates) - values[..., -4:]).mean()


def prior(values, covariates=None, periods=()):
    return rule_prior(*(part[0] for part in tensors(values, covariates)), periods)


@pytest.fixture(scope="module")
def loop():
    return fitted(CHAOS[:300], trainer="auto")


def test_it_learns_a_rule_and_says_what_evolved(loop):
    assert max(error(loop, CHAOS[:end]) for end in (304, 350, 400)) < 0.03
    assert all(words in loop.description for words in ("3 generations", "time constant", "least squares"))
    assert [type(net) for net in loop.networks] == [Elman] * 3
    assert [step for step, _ in loop.curve] == [1, 2, 3]


def test_a_forecast_depends_on_its_lookback_and_its_state_alone(loop):
    restored = Loop.from_state(loop.state(), None)
    assert np.array_equal(forecast(restored, CHAOS[-loop.lookback :]), forecast(loop, CHAOS))


def test_the_networks_fill_a_gap_by_their_rule_and_need_little_history(loop):
    values = CHAOS[:354].copy()
    values[[-7, -10]] = np.nan
    assert error(loop, values) < 0.05
    assert error(loop, CHAOS[330:354]) < 0.05


def test_the_rule_is_not_trusted_on_values_unlike_any_it_has_seen(loop):
    assert np.isnan(forecast(loop, np.stack([CHAOS + 20, CHAOS]))).all(1).tolist() == [True, False]


def test_a_refit_keeps_the_design_and_learns_from_the_new_values(loop, monkeypatch):
    monkeypatch.setattr("tsnets.trainers.HybridSearch.step", None)
    refitted = fitted(CHAOS[:400], start=loop, trainer="auto")
    assert refitted.description == loop.description
    assert not torch.equal(refitted.ensembles[0].vectors, loop.ensembles[0].vectors)
    assert error(refitted, CHAOS[:404]) < 0.03


def test_a_series_that_wanders_is_continued_by_its_changes():
    climb = (henon(304) + 1).cumsum()
    loop = fitted(climb[:300], model="mlp")
    assert error(loop, climb) < 0.05
    climb[-5] = np.nan
    assert error(loop, climb) < 0.1


def test_a_peaked_series_is_read_by_its_root():
    peaked = (henon(304) + 1.3) ** 2
    loop = fitted(peaked[:300], model="mlp")
    assert "to the power 0.5" in loop.description
    assert error(loop, peaked) < 0.05


def test_past_and_future_covariates_are_used():
    values, force = driven(304)
    covariates = np.column_stack([values[:, 1] / values[:, 1].std(), force])
    loop = fitted(values[:300, 0], covariates[:300], past=1, model="mlp", lags=2, steps=6)
    covariates[300:, 0] = 99
    assert error(loop, values[:, 0], covariates) < 0.02


def test_series_of_other_units_and_lengths_share_a_rule_despite_gaps():
    panel = np.stack([henon(404), 50 + 3 * henon(404, 0.3)])
    panel[1, :100] = panel[0, [130, 131, 290]] = np.nan
    assert error(fitted(panel[:, :400], model="mlp"), panel) < 0.3


def test_a_bounded_model_gives_a_useful_forecast_in_any_units():
    loop = fitted(1e6 * CHAOS[:300], model="ctrnn")
    assert error(loop, 1e6 * CHAOS[:304]) < 0.05e6
    assert type(loop.networks[0]) is CTRNN


def test_a_users_network_sets_the_sizes():
    assert fitted(CHAOS, model=Elman(2, 30), hidden=None, steps=1).networks[0].config() == Elman(2, 30).config()
    with pytest.raises(ValueError, match="1 outputs"):
        fitted(CHAOS, model=Elman(2, 30, 2), hidden=None)


def test_a_long_loop_stays_near_the_range_of_the_data():
    values = noise(200)
    assert np.abs(forecast(fitted(values, steps=5), values, horizon=150)).max() < 1.11 * np.abs(values).max()


def test_series_with_little_to_learn():
    assert forecast(fitted(np.ones(40), steps=5), np.ones(40)) == pytest.approx(1, abs=1e-3)
    assert fitted(np.arange(10.0)) is fitted(np.full(50, math.nan)) is None


@pytest.mark.parametrize("length", [110, 300, 1000])
def test_noise_and_walks_have_next_to_no_prior(length):
    assert max(prior(each) for seed in range(4) for each in (noise(length, seed), noise(length, seed).cumsum())) < 0.1


def test_the_prior_rises_with_the_evidence():
    clear, faint, drowned = (prior(CHAOS + spread * noise(420)) for spread in (0, 0.45, 2))
    assert clear > faint > drowned == 0
    assert clear > prior(np.sin(0.9 * np.arange(400)) + 0.1 * noise(400)) > 0
    assert prior(CHAOS[:120]) > prior(CHAOS[:90]) == prior(np.ones(300)) == prior(np.r_[np.ones(299), 2]) == 0


def test_a_season_is_not_taken_for_a_rule():
    """A jagged daily shape is a nonlinear function of its last hours, but the other members know it already."""
    hourly = np.tile(henon(24), 30) + 0.02 * noise(720)
    assert prior(hourly) > prior(hourly, periods=[24]) == 0


def test_an_input_is_evidence_only_if_it_acts_through_a_state():
    force, lasting = noise(500), np.zeros(500)
    for time in range(3, 500):
        lasting[time] = 0.8 * lasting[time - 1] + force[time - 3]
    assert prior(lasting + 0.1 * noise(500, 1), force[:, None]) > 1
    assert prior(force + noise(500, 1).cumsum(), force[:, None]) < 1
