"""Sample paths, running totals and means."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

from tests.forecast.series import frame, noise
from tsnets import Forecaster
from tsnets.forecast.model.distribution import interpolation, mean_of
from tsnets.networks import PriorFitted

HORIZON = 6


def fitted(rows):
    return Forecaster(HORIZON, model="pretrained").fit(pd.concat([frame(row, n) for n, row in enumerate(rows)]))


@pytest.fixture(scope="module")
def walks():
    return fitted(500 + noise((40, 90)).cumsum(1))


@pytest.fixture(scope="module")
def scatter():
    return fitted(500 + noise((40, 90)))


def test_each_step_of_the_paths_follows_the_quantiles(walks):
    paths = walks.sample(4000)
    found = paths.groupby(["unique_id", "ds"])["y"].quantile([0.1, 0.5, 0.9]).unstack().to_numpy()
    expected = walks.predict(quantiles=[0.1, 0.5, 0.9]).filter(like="-q-").to_numpy()
    assert (np.abs(found - expected) < 0.06 * np.ptp(expected, axis=1, keepdims=True)).all()
    assert list(paths) == ["unique_id", "ds", "sample", "y"]


def test_a_seed_fixes_the_paths_and_the_series_are_independent(walks):
    paths = walks.sample(500, seed=3)
    assert paths.equals(walks.sample(500, seed=3))
    assert not paths.equals(walks.sample(500, seed=4))
    first_steps = paths["y"].to_numpy().reshape(40, HORIZON, 500)[:, 0]
    assert np.abs(np.corrcoef(first_steps) - np.eye(40)).max() < 0.2


@pytest.mark.parametrize(("kind", "variance"), [("scatter", HORIZON), ("walks", sum(n**2 for n in range(HORIZON + 1)))])
def test_the_interval_of_a_total_holds_its_share_of_the_true_distribution(kind, variance, request):
    """The sum of the steps' intervals would hold 99.8% of the first, and their root sum of squares 46% of a walk."""
    model = request.getfixturevalue(kind)
    totals = model.predict(cumulative=True, level=80).groupby("unique_id").last()
    level = 500 if kind == "scatter" else model.history.groupby("unique_id")["y"].last().to_numpy()
    law = stats.norm(HORIZON * level, variance**0.5)
    assert np.mean(law.cdf(totals["forecast-hi-80"]) - law.cdf(totals["forecast-lo-80"])) == pytest.approx(
        0.8, abs=0.09
    )


def test_totals_of_sparse_counts_are_whole_and_follow_poissons_law():
    model = fitted(np.random.default_rng(0).poisson(0.5, (30, 120)).astype(float))
    paths = model.sample(50)["y"]
    assert (paths == paths.round()).all()
    assert paths.min() == 0
    totals = model.predict(cumulative=True, quantiles=0.95, mean=True).groupby("unique_id").last()
    assert totals["forecast-q-95"].median() == pytest.approx(stats.poisson(3).ppf(0.95), abs=1)
    assert totals["forecast-mean"].mean() == pytest.approx(3, rel=0.15)


def test_the_mean_of_skewed_series_lies_above_their_median():
    predicted = fitted(100 * np.exp(0.7 * noise((40, 120)))).predict(mean=True)
    assert predicted["forecast"].mean() == pytest.approx(100, rel=0.1)
    assert predicted["forecast-mean"].mean() == pytest.approx(100 * np.exp(0.7**2 / 2), rel=0.1)


@pytest.mark.parametrize("law", [stats.norm(3, 2), stats.lognorm(0.5), stats.gamma(2)])
def test_other_quantiles_and_the_mean_follow_from_the_known_ones(law):
    known, wanted = torch.tensor(law.ppf(PriorFitted.levels)), [0.01, 0.05, 0.25, 0.85, 0.95, 0.99]
    assert (known @ interpolation(wanted)).tolist() == pytest.approx(law.ppf(wanted), abs=0.06 * law.std())
    assert float(mean_of(known)) == pytest.approx(law.mean(), abs=0.01 * law.std())
