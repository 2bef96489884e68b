import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from tsnets import metrics
from tsnets.forecast.baselines import ARMA, LinearSmoothing, Naive, SeasonalNaive, SimpleSmoothing

NAN = math.nan
NOISE = np.random.default_rng(0).normal(size=600)
every_baseline = pytest.mark.parametrize(
    "baseline",
    [Naive(), SeasonalNaive(4), SimpleSmoothing(), LinearSmoothing(), ARMA(), ARMA(1, 0, difference=None)],
    ids=lambda baseline: type(baseline).__name__,
)


def test_naive_forecasts_worked_by_hand():
    values = [NAN, 1, 2, 3, 4, NAN, 6]
    assert_array_equal(Naive().one_step(values), [NAN, NAN, 1, 2, 3, 4, 4])
    assert_array_equal(SeasonalNaive(3).one_step(values), [NAN, NAN, 1, 2, 1, 2, 3])
    assert SeasonalNaive(3).forecast(values, 4).tolist() == [4, 2, 6, 4]
    assert Naive().forecast([5, NAN], 2).tolist() == [5, 5]


@given(st.floats(0, 1), st.floats(0, 1))
def test_linear_smoothing_matches_a_loop_over_its_equations(alpha, beta):
    values = NOISE[:20].cumsum()
    level, trend, expected = values[0], 0, [NAN]
    for value in values[1:]:
        expected.append(level + trend)
        level, before = alpha * value + (1 - alpha) * (level + trend), level
        trend = beta * (level - before) + (1 - beta) * trend
    model = LinearSmoothing(alpha, beta)
    assert_allclose(model.one_step(values), expected, atol=1e-9)
    assert_allclose(model.forecast(values, 2), [level + trend, level + 2 * trend], atol=1e-9)


def test_smoothing_recovers_the_constant_that_made_the_series():
    values = lfilter([1, -0.6], [1, -1], NOISE)
    assert SimpleSmoothing().fit(values).alpha == pytest.approx(0.4, abs=0.06)
    assert LinearSmoothing(beta=0.3).fit(values).beta == 0.3


def test_errors_during_warm_up_do_not_steer_the_fit():
    values = [*np.arange(-40.0, 0), *NOISE[:100]]
    assert SimpleSmoothing().fit(values, warmup=80).alpha < 0.3 < SimpleSmoothing().fit(values).alpha


def test_arma_approaches_the_best_prediction_of_an_autoregression():
    values = 10 + lfilter([1], [1, -0.7], NOISE)
    model = ARMA(1, 0).fit(values[:500])
    assert_allclose(model.one_step(values)[500:], 10 + 0.7 * (values[499:-1] - 10), atol=0.2)
    assert_allclose(model.forecast([10, 14], 3), 10 + 4 * 0.7 ** np.arange(1, 4), atol=0.3)


@pytest.mark.parametrize("spread", [0, 0.1])
def test_arma_differences_a_trend_when_left_to_choose(spread):
    values = np.arange(60) + spread * NOISE[:60].cumsum()
    assert_allclose(ARMA(difference=None).fit(values).forecast(values, 5), values[-1] + np.arange(1, 6), atol=0.3)


@every_baseline
def test_one_step_predictions_are_forecasts_from_the_values_before(baseline):
    values = NOISE[:40].cumsum()
    values[[0, 9, 33]] = NAN
    baseline.fit(values[:30])
    assert_allclose(baseline.one_step(values)[32:36], [baseline.forecast(values[:t], 1)[0] for t in range(32, 36)])


@every_baseline
def test_a_constant_series_forecasts_its_constant(baseline):
    assert_allclose(baseline.fit([0.1] * 12).forecast([0.1] * 12, 3), 0.1)


@every_baseline
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1, 1e9)])
def test_units_do_not_matter(baseline, scale, shift):
    values = NOISE[:60].cumsum() + NOISE[60:120]
    plain, moved = (baseline.fit(series).forecast(series, 3) for series in (values, values * scale + shift))
    assert_allclose((moved - shift) / scale, plain, atol=1e-2)


def test_no_warning_or_warning_filter_escapes_from_arma():
    code = """
import warnings
import numpy
from tsnets.forecast.baselines import ARMA
before = list(warnings.filters)
ARMA(3, 3, difference=None).fit([1, 2] * 6).forecast([1, 2], 2)
assert warnings.filters == before
"""
    result = subprocess.run([sys.executable, "-W", "error", "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: ARMA().fit([1, 2, 3]), "at least 6 values, but has 3"),
        (lambda: ARMA().forecast([1, 2, 3], 1), "fit ARMA"),
        (lambda: SimpleSmoothing().one_step([1, 2]), "fit SimpleSmoothing"),
        (lambda: Naive().forecast([NAN], 1), "at least one value"),
        (lambda: LinearSmoothing(alpha=2), "alpha"),
    ],
)
def test_refusals_name_the_cause(action, message):
    with pytest.raises(ValueError, match=message):
        action()


def test_smoothing_of_the_federal_funds_rate_matches_a_grid_search(data_dir):
    rate = np.loadtxt(data_dir / "fedfunds.csv", delimiter=",", skiprows=1, usecols=1)[:613]
    z = np.tanh(5 * np.diff(rate) / rate[:-1])
    prediction = SimpleSmoothing().fit(z[:475], warmup=25).one_step(z)
    assert metrics.rmse(prediction[485:605], z[485:605]) == pytest.approx(0.2098, abs=1e-3)
