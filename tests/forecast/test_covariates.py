"""Covariates that multiply, interact, carry labels or do nothing."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.forecast.series import WEEK, brief, frame, mae, noise, quick
from tsnets import Forecaster
from tsnets.forecast import backtest

RANDOM = np.random.default_rng(0)
KINDS = pd.Series(RANDOM.choice(["none", "flyer", "tv"], 214, p=[0.7, 0.15, 0.15]))
LIFTED = 100 + KINDS.map({"none": 0, "flyer": 20, "tv": 60}).to_numpy()
PROMOTED = frame(LIFTED + noise(214), freq="D", promo=KINDS)


def ahead(data, horizon, **settings):
    names = [name for name in data if name not in ("unique_id", "ds", "y")]
    model = brief(horizon, future_covariates=names, **settings).fit(data[:-horizon])
    return model, model.predict(future=data[-horizon:].drop(columns="y"), level=95)


@pytest.mark.parametrize("spell", [bool, lambda is_open: "open" if is_open else "shut", lambda is_open: 9.5 * is_open])
def test_a_closed_day_gets_zero_and_does_not_lower_the_open_ones(spell):
    is_open = np.random.default_rng(0).random(228) > 0.04
    is_open[[-10, -3]] = False
    mean = 1000 * np.resize(WEEK, 228) * (1 + np.arange(228) / 400) * is_open
    _, predicted = ahead(frame(mean * (1 + 0.03 * noise(228)), freq="D", shop=list(map(spell, is_open))), 14)
    assert predicted["forecast"].to_numpy() == pytest.approx(mean[-14:], rel=0.08)
    assert (predicted["forecast-hi-95"][~is_open[-14:]] == 0).all()


def test_an_effect_that_multiplies_grows_with_the_series():
    offer = (noise(200, 1) > 0.5).astype(float)
    mean = 20 * np.exp(np.arange(200) / 80) * (1 + offer)
    _, predicted = ahead(frame(mean * (1 + 0.02 * noise(200)), freq="D", offer=offer), 10)
    assert predicted["forecast"].to_numpy() == pytest.approx(mean[-10:], rel=0.06)


@pytest.mark.slow
def test_two_covariates_that_matter_only_together_are_learnt():
    first, second = (noise(900, seed) > 0 for seed in (1, 2))
    mean = 50 + 20.0 * (first != second)
    _, predicted = ahead(frame(mean + noise(900), freq="D", first=first, second=second), 14, steps=300)
    assert mae(predicted, mean[-14:]) < 2.5


@pytest.mark.parametrize("labels", [KINDS, KINDS.astype("category"), KINDS.replace("none", None)])
def test_labels_each_get_their_effect(labels, tmp_path):
    data = PROMOTED.assign(promo=labels)
    model, predicted = ahead(data, 14)
    assert mae(predicted, LIFTED[-14:]) < 1
    model.save(tmp_path / "m")
    assert Forecaster.load(tmp_path / "m").predict(future=data[-14:], level=95).equals(predicted)


def test_labels_work_in_a_backtest_and_in_filling():
    scores = backtest(quick(7, future_covariates="promo"), PROMOTED, 2, refit=False, baselines=()).scores
    assert scores.loc[0, "mae"] < 2
    filled = quick(future_covariates="promo").fill(PROMOTED.assign(y=PROMOTED["y"].mask(KINDS.index // 10 == 9)))
    assert filled["y"][90:100].to_numpy() == pytest.approx(LIFTED[90:100], abs=4)


def test_a_covariate_that_does_not_help_changes_next_to_nothing():
    data = PROMOTED.assign(idle=noise(214, 5))
    model, predicted = ahead(data, 14, steps=100)
    assert re.search(r"promo \+\d+% and \+\d+%; idle [+-]0%", str(model.summary()))
    assert mae(model.predict(future=data[-14:].assign(idle=2)), predicted["forecast"]) < 0.5


def test_what_cannot_be_a_covariate_is_named():
    model = quick(future_covariates="promo").fit(PROMOTED[:60])
    with pytest.raises(ValueError, match="'promo' has the label 'radio'"):
        model.predict(future=PROMOTED[60:64].assign(promo="radio"))
    with pytest.raises(ValueError, match="static covariate 'promo' changes within series 'a'"):
        quick(static_covariates="promo").fit(PROMOTED)
    with pytest.raises(ValueError, match="12x"):
        quick(future_covariates="promo").fit(PROMOTED.assign(promo=[*map(str, range(213)), "12x"]))
    with pytest.raises(ValueError, match="214 labels"):
        quick(future_covariates="promo").fit(PROMOTED.assign(promo=[f"day {each}" for each in range(214)]))


def test_a_covariate_that_shares_the_season_does_not_hide_it():
    load = 10 * np.resize(WEEK, 214) + 0.2 * noise(214, seed=1)
    _, predicted = ahead(frame(50 + 3 * load + 0.3 * noise(214), freq="D", load=load), 14)
    assert mae(predicted, 50 + 3 * load[-14:]) < 0.3
