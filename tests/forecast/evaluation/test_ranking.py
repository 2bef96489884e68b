"""Backtests with a metric of one's own, quantiles, several models, and a fit at every few cutoffs."""

import numpy as np
import pytest
import torch

from tests.forecast.series import frame, noise, quick
from tsnets import Forecaster
from tsnets.forecast import backtest

DATA = frame(100 + 10 * noise(120))


def cost(forecast, actual):
    return np.where(forecast < actual, 4 * (actual - forecast), forecast - actual)


def tensor_cost(forecast, actual):
    return torch.where(forecast < actual, 4 * (actual - forecast), forecast - actual).mean()


@pytest.mark.parametrize("metric", [cost, tensor_cost])
def test_models_and_their_quantiles_are_ranked_by_the_metric(metric):
    models = {"free": Forecaster(6, model="pretrained"), "capped": Forecaster(6, model="pretrained", bounds=(0, 90))}
    result = backtest(models, DATA, 10, refit=False, baselines=(), quantiles=[0.8], level=[80], metric=metric)
    scores, rows = result.scores.set_index("method"), result.frame
    assert scores.index[:2].tolist() == ["free-q-80", "free"]
    assert scores["rank"].tolist() == [1, 2, 3, 4, 5]
    assert scores["metric"].tolist() == pytest.approx([cost(rows[name], rows["y"]).mean() for name in scores.index])
    assert scores.loc["free", "pinball"] == pytest.approx(scores.loc["free-q-80", "metric"] / 5)
    assert rows["forecast-hi-80"].equals(rows["free-hi-80"].rename("forecast-hi-80"))
    assert result.verdict.startswith("free-q-80 has the least cost: ")


def test_a_list_of_models_is_named_after_their_networks():
    models = [Forecaster(2, model="pretrained"), quick(2, model="mlp"), quick(2, model="mlp", seed=1)]
    scores = backtest(models, DATA, 2, refit=False, baselines=()).scores
    assert set(scores["method"]) == {"pretrained", "mlp 2", "mlp 3", "naive"}
    assert scores["mase"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("models", "message"),
    [([], "must be a Forecaster"), ([quick(2), quick(3)], "same horizon"), ({"y": quick(), "b": quick()}, "named 'y'")],
)
def test_models_that_cannot_be_compared_are_refused(models, message):
    with pytest.raises(ValueError, match=message):
        backtest(models, DATA)


def test_a_number_for_refit_fits_at_every_so_many_cutoffs():
    model = quick(2, model="mlp")
    found = model.cross_validation(DATA, 4, refit=3)["forecast"].to_numpy().reshape(4, 2)
    early, late = (quick(2, model="mlp").fit(DATA[:cut]) for cut in (112, 118))
    expected = [early.predict(DATA[:cut])["forecast"] for cut in (112, 114, 116)] + [late.predict()["forecast"]]
    np.testing.assert_allclose(found, expected, rtol=1e-5)
