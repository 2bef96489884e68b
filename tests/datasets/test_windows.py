import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tsnets import MLP, ClosedLoop
from tsnets.datasets import closed_loop_windows, cut_sequences, lag_windows, stack_runs

NAN = math.nan


@given(st.integers(1, 4), st.integers(1, 3), st.integers(1, 3), st.integers(1, 2))
def test_windows_match_a_plain_loop(lags, delay, horizon, variables):
    values, covariate = np.arange(15.0 * variables).reshape(15, variables), -np.arange(15.0)
    x, target = lag_windows(values, lags, delay=delay, horizon=horizon, covariates=covariate)
    times = range((lags - 1) * delay + 1, 16 - horizon)
    back = [1 + lag * delay for lag in reversed(range(lags))]
    assert x[0].tolist() == [[covariate[t], *(value for b in back for value in values[t - b])] for t in times]
    assert target[0].tolist() == [values[t : t + horizon].ravel().tolist() for t in times]


def test_gaps_are_carried_forward_in_x_and_left_unscored():
    x, target = lag_windows([NAN, 1, 2, NAN, 4, 5], 2)
    assert x[0].tolist() == [[0, 1], [1, 2], [2, 2], [2, 4]]
    assert_array_equal(target.flatten(), [NAN, NAN, 4, 5])


def test_dtype_is_float32_unless_a_tensor_or_the_caller_says_otherwise():
    assert lag_windows(np.arange(4.0), 2)[0].dtype == lag_windows(torch.arange(4), 2)[1].dtype == torch.float32
    assert lag_windows(torch.arange(4.0).double(), 2)[0].dtype == torch.float64
    assert lag_windows([1, 2, 3], 2, dtype=torch.float64)[1].dtype == torch.float64


def test_cutting_worked_by_hand():
    x, target = cut_sequences(*lag_windows(range(7), 1), 2, warmup=1)
    assert x[..., 0].tolist() == [[0, 1, 2], [2, 3, 4], [4, 5, 0]]
    assert_array_equal(target[..., 0], [[1, 2, 3], [NAN, 4, 5], [NAN, 6, NAN]])


@given(st.integers(2, 20), st.integers(1, 8), st.integers(0, 8))
def test_cutting_scores_every_target_of_every_run_once(size, length, warmup):
    whole = stack_runs([lag_windows(range(size), 1), lag_windows(range(100, 110), 1)])
    x, target = cut_sequences(*whole, length, warmup=warmup)
    assert x.shape[0::2] == (2, warmup + length)
    assert target[~target.isnan()].tolist() == [*range(1, size), *range(101, 110)]
    assert (target - x)[~target.isnan()].eq(1).all()


def test_closed_loop_sequences_worked_by_hand():
    x, target = closed_loop_windows(range(12), 2, 1, outputs=2, warmup=1, stride=3)
    assert x.tolist() == [[[1, 2], [3, 4], [5, 6]], [[4, 5], [6, 7], [8, 9]]]
    assert_array_equal(target, [[[NAN, NAN], [5, 6], [7, 8]], [[NAN, NAN], [8, 9], [10, 11]]])


def test_a_network_that_knows_the_rule_has_no_closed_loop_error():
    net = MLP(2, hidden=[], outputs=2)
    torch.nn.utils.vector_to_parameters(torch.tensor([1.0, 1, 1, 2, 0, 0]), net.parameters())
    x, target = closed_loop_windows([1, 1, 2, 3, 5, 8, 13, 21, 34, 55], 2, 2, outputs=2)
    x[:, 1:] = 0
    assert torch.equal(ClosedLoop(net, 2)(x)[0], target)


def test_shorter_runs_are_padded_with_unscored_steps():
    x, target = stack_runs([lag_windows([1, 2], 1), lag_windows([5, 6, 7], 1)])
    assert x.tolist() == [[[[1], [0]]], [[[5], [6]]]]
    assert_array_equal(target.flatten(), [2, NAN, 6, 7])


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: lag_windows([1, 2, 3], 2, delay=2), "at least 4 values, but there are 3"),
        (lambda: lag_windows([1, 2, 3], 0), "lags"),
        (lambda: lag_windows(["a", "b"], 1), "array of numbers"),
        (lambda: lag_windows([1, 2, 3], 1, covariates=[1, NAN, 3]), "covariate 0 is missing at position 1"),
        (lambda: lag_windows([1, 2, 3], 1, covariates=[1]), "each of the 3"),
        (lambda: lag_windows([1, 1e300], 1), "scale them"),
        (lambda: closed_loop_windows(range(6), 2, 5), "2 more values"),
        (lambda: stack_runs([lag_windows(range(5), 1), lag_windows(range(5), 2)]), "same inputs"),
    ],
)
def test_refusals_name_the_cause(action, message):
    with pytest.raises(ValueError, match=message):
        action()
