import math
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from utilsforecast import losses

from tsnets import metrics

NAN = math.nan
PREDICTION, TARGET, HISTORY = [2.0, 1.0, 4.0, 7.0], [1.0, 2.0, 4.0, 5.0], [0.0, 2.0, 6.0, 3.0]
BY_HAND = {  # The errors are 1, -1, 0 and 2, and the mean target is 3.
    "mse": (metrics.mse, 6 / 4),
    "rmse": (metrics.rmse, math.sqrt(6 / 4)),
    "mae": (metrics.mae, 1.0),
    "nmse": (metrics.nmse, 6 / 10),
    "arv": (metrics.arv, 6 / 22),
    "mre": (metrics.mre, 1.9 / 4),
    "mape": (metrics.mape, 190 / 4),
    "smape": (metrics.smape, 200 * (1 / 3 + 1 / 3 + 2 / 12) / 4),
    "mase": (partial(metrics.mase, history=HISTORY), 1 / 3),
    "seasonal mase": (partial(metrics.mase, history=HISTORY, season=2), 1 / 3.5),
    "theil_u": (metrics.theil_u, 5 / 6),
    "pocid": (metrics.pocid, 200 / 3),
    "pinball": (partial(metrics.pinball, quantile=0.9), (0.1 + 0.9 + 0.2) / 4),
}
every_case = pytest.mark.parametrize(("measure", "expected"), BY_HAND.values(), ids=BY_HAND)
every_measure = pytest.mark.parametrize("measure", [case[0] for case in BY_HAND.values()], ids=BY_HAND)
both_kinds = pytest.mark.parametrize("kind", [np.array, torch.tensor], ids=["array", "tensor"])


@every_case
def test_lists_give_the_float_worked_by_hand(measure, expected):
    result = measure(PREDICTION, TARGET)
    assert type(result) is float
    assert result == pytest.approx(expected)


@every_case
def test_one_tensor_gives_a_tensor_of_its_dtype(measure, expected):
    for pair in [(torch.tensor(PREDICTION), np.array(TARGET)), (PREDICTION, torch.tensor(TARGET))]:
        torch.testing.assert_close(measure(*pair), torch.tensor(expected))


@every_case
@both_kinds
def test_points_without_a_target_are_ignored_whatever_was_predicted(measure, expected, kind):
    result = measure(kind([NAN, *PREDICTION, math.inf]), kind([NAN, *TARGET, NAN]))
    assert float(result) == pytest.approx(expected)


@every_measure
@both_kinds
def test_a_nan_prediction_or_nothing_to_score_gives_nan(measure, kind):
    assert math.isnan(measure(kind([2.0, NAN, 4.0, 7.0]), kind(TARGET)))
    assert math.isnan(measure(kind(PREDICTION), kind([NAN] * 4)))


@every_measure
def test_leading_axes_broadcast(measure):
    random = np.random.default_rng(0)
    prediction, target = random.normal(size=(3, 1, 6)), random.normal(size=(2, 6))
    target[0, 2] = NAN
    expected = [[measure(guess[0], truth) for truth in target] for guess in prediction]
    np.testing.assert_allclose(measure(prediction, target), expected)


@every_measure
def test_gradients_are_right_beside_missing_and_zero_targets(measure):
    prediction = torch.tensor([0.3, 2.0, 1.1, 4.2, 7.0, 0.5], dtype=torch.float64, requires_grad=True)
    target = torch.tensor([NAN, *TARGET, 0.0], dtype=torch.float64)
    assert torch.autograd.gradcheck(lambda guess: measure(guess, target), prediction)


@every_measure
def test_no_value_is_read_back_from_the_device(measure):
    assert measure(torch.empty(3, 5, device="meta"), torch.empty(5, device="meta")).shape == (3,)


@pytest.mark.parametrize("measure", [metrics.rmse, metrics.smape, metrics.nmse])
def test_an_exact_fit_of_zeros_has_no_loss_and_no_gradient(measure):
    prediction = torch.zeros(3, requires_grad=True)
    loss = measure(prediction, torch.zeros(3))
    loss.backward()
    assert loss == 0
    assert prediction.grad.tolist() == [0, 0, 0]


@pytest.mark.parametrize("measure", [metrics.nmse, metrics.theil_u, partial(metrics.mase, history=[0.1] * 3)])
@both_kinds
def test_a_zero_denominator_gives_zero_if_exact_and_infinity_if_not(measure, kind):
    constant = kind([0.1] * 7)
    assert measure(constant, constant) == 0
    assert measure(constant + 1, constant) == math.inf


def test_relative_errors_leave_out_zero_targets():
    assert metrics.mape([5.0, 3.0], [0.0, 2.0]) == 50
    assert metrics.smape([0.0, 3.0], [0.0, 1.0]) == 50


def test_theil_u_scores_the_first_point_when_given_the_values_before():
    assert metrics.theil_u(PREDICTION, TARGET, previous=[3.0, 1.0, 2.0, 4.0]) == pytest.approx(6 / 10)


def test_a_single_number_is_a_constant_prediction():
    assert metrics.nmse(3, TARGET) == 1


def test_a_column_against_a_row_is_refused():
    with pytest.raises(ValueError, match=r"\(4, 1\) and \(4,\)"):
        metrics.mse(np.ones((4, 1)), np.ones(4))


@given(st.integers(0, 10_000))
def test_agrees_with_utilsforecast(seed):
    prediction, target = np.random.default_rng(seed).normal(size=(2, 9))
    frame = pd.DataFrame({"unique_id": "a", "y": target, "model": prediction})
    for name, factor in {"mse": 1, "rmse": 1, "mae": 1, "mape": 100, "smape": 200}.items():
        theirs = getattr(losses, name)(frame, ["model"])["model"].item()
        assert getattr(metrics, name)(prediction, target) == pytest.approx(factor * theirs)


def test_scoring_arrays_does_not_import_torch():
    code = "import sys; from tsnets.metrics import mse; mse([1], [2]); sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
