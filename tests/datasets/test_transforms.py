import json
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tsnets.datasets import (
    Chain,
    Difference,
    Log,
    RangeScale,
    RelativeDifference,
    Standardize,
    Tanh,
    Transform,
    make_transform,
)

NAN = math.nan
CHOICES = [
    None,
    "range",
    "standardize",
    "log",
    "tanh",
    Difference(3),
    RelativeDifference(2),
    ["relative-difference", Tanh(2)],
    ["standardize", "tanh"],
    ["log", Difference(4), "difference", RangeScale(0, 1)],
    [["log", "difference"], "standardize"],
]
every_transform = pytest.mark.parametrize("choice", CHOICES)
both_shapes = pytest.mark.parametrize("shape", [(30,), (30, 2)])


def positive_series(shape, seed=0):
    return np.random.default_rng(seed).uniform(1, 2, shape)


@pytest.mark.parametrize(
    ("transform", "expected"),
    [
        (RangeScale(), [-1, 1, NAN, 3]),
        (RangeScale(0, 10), [0, 10, NAN, 20]),
        (Standardize(), [-1, 1, NAN, 3]),
        (Log(offset=1), [math.log(3), math.log(5), NAN, math.log(7)]),
        (Tanh(0.5), [math.tanh(1), math.tanh(2), NAN, math.tanh(3)]),
        (Difference(), [NAN, 2, NAN, NAN]),
        (Difference(2), [NAN, NAN, NAN, 2]),
        (RelativeDifference(2), [NAN, NAN, NAN, 0.5]),
        (Chain([RangeScale(0, 10), "difference"]), [NAN, 10, NAN, NAN]),
    ],
)
def test_values_worked_by_hand(transform, expected):
    assert_allclose(transform.fit([2, 4, NAN]).transform([2, 4, NAN, 6]), expected)


@given(st.sampled_from(CHOICES), st.sampled_from([(30,), (30, 2)]), st.integers(8, 29), st.integers(0, 1000))
def test_a_perfect_forecast_inverts_to_the_future(choice, shape, cutoff, seed):
    values = positive_series(shape, seed)
    transform = make_transform(choice).fit(values[:cutoff])
    assert_allclose(transform.inverse(transform.transform(values)[cutoff:], values[:cutoff]), values[cutoff:])


@every_transform
@both_shapes
def test_one_step_predictions_are_each_inverted_from_the_true_past(choice, shape):
    values = positive_series(shape)
    transform = make_transform(choice).fit(values[:20])
    members = np.random.default_rng(1).uniform(-0.5, 0.5, (10, 3, *shape[1:]))
    expected = [[transform.inverse([one], values[: 20 + t])[0] for one in row] for t, row in enumerate(members)]
    assert_allclose(transform.inverse_one_step(members, values), expected)


@every_transform
def test_later_values_change_no_earlier_result(choice):
    values = positive_series(30)
    transform = make_transform(choice).fit(values[:20])
    assert_array_equal(transform.transform([*values[:20], *values[20:] * 1000])[:20], transform.transform(values)[:20])


@every_transform
@both_shapes
def test_state_survives_json(choice, shape):
    values = positive_series(shape)
    transform = make_transform(choice).fit(values[:20])
    restored = Transform.from_dict(json.loads(json.dumps(transform.to_dict())))
    assert_array_equal(restored.transform(values), transform.transform(values))


@given(st.integers(0, 1000), st.sampled_from([-1, 0]))
def test_the_ends_of_the_range_map_exactly(seed, low):
    values = 7000 * positive_series(9, seed)
    scaled = RangeScale(low, 1).fit(values).transform(values)
    assert (scaled.min(), scaled.max()) == (low, 1)


def test_each_variable_is_scaled_by_itself():
    assert_allclose(RangeScale().fit([[0, 10], [2, 30]]).transform([[1, 30]]), [[0, 1]])


@pytest.mark.parametrize("name", ["range", "standardize"])
def test_a_constant_is_only_shifted(name):
    assert_allclose(make_transform(name).fit([0.1] * 7).transform([0.1, 1.1]), [0, 1], atol=1e-12)


def test_tanh_inverts_any_forecast_to_a_finite_value():
    assert_allclose(Tanh().inverse(torch.tensor([-3.0, 1.0], requires_grad=True)), [-18.715, 18.715], rtol=1e-4)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Log().transform([1, 0]), "above 0, not 0"),
        (lambda: RelativeDifference().transform([0, 1]), "value of 0"),
        (lambda: Standardize().transform([1]), "fit the standardize"),
        (lambda: RangeScale().fit([NAN]), "no values"),
        (lambda: RangeScale(1, 1), "high - low"),
        (lambda: Difference(2).inverse([1], [5]), "2 values before"),
        (lambda: Tanh().transform([1, math.inf]), "position 1 is infinite"),
        (lambda: make_transform("cube"), "one of none, range"),
    ],
)
def test_refusals_name_the_cause(action, message):
    with pytest.raises(ValueError, match=message):
        action()
