import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.population.cases import FAMILIES, networks, normal, one_by_one, population
from tsnets import DTPN, MLP, Elman, RecurrentMLP
from tsnets.population import Evaluator, load_vector, to_vector

backends = pytest.mark.parametrize("backend", ["torch", "fused"])
IDENTITY = MLP(1, [], seed=0), torch.tensor([[1.0, 0.0]])


def column(*values):
    return torch.tensor(values, dtype=torch.float32).view(1, -1, 1)


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=8)
@given(st.data())
def test_the_torch_back_end_matches_a_loop_over_individuals(family, data):
    net = data.draw(networks(family))
    vectors, x = population(net, 2, 3, dtype=torch.float64), normal(2, 2, 5, net.inputs, dtype=torch.float64)
    expected = torch.stack([one_by_one(net, *run) for run in zip(vectors, x, strict=True)])
    torch.testing.assert_close(Evaluator(net, backend="torch").predict(vectors, x), expected)


@backends
@pytest.mark.parametrize(
    ("loss", "expected"),
    [
        ("mse", 2.5),
        ("rmse", 2.5**0.5),
        ("mae", 1),
        ("smape", 200 * (1 / 3 + 3 / 5) / 4),
        ("pinball", 0.3),
        ("direction", 2 / 3),
    ],
)
def test_losses_by_hand(backend, loss, expected):
    net, vectors = IDENTITY
    prediction, target = column(9, 0, 1, 4, 3, 7), column(0, 0, 2, 1, 3, math.nan)
    evaluate = Evaluator(net, loss, backend, warmup=1, quantile=0.9)
    assert evaluate(vectors, prediction, target).item() == pytest.approx(expected)


@backends
@pytest.mark.parametrize(
    "loss",
    [torch.nn.functional.l1_loss, lambda p, t: (p - t).abs(), lambda p, t: (p - t).abs().mean(-1), torch.nn.L1Loss()],
    ids=["reducing", "elementwise", "by step", "module"],
)
def test_a_function_as_the_loss_skips_padding_and_warm_up(backend, loss):
    net = RecurrentMLP(3, [4], 2, seed=0)
    vectors, x, target = population(net, 2, 5), normal(2, 3, 9, 3), normal(2, 3, 9, 2, seed=1)
    for _ in range(2):
        expected = Evaluator(net, "mae", warmup=2)(vectors, x, target)
        torch.testing.assert_close(Evaluator(net, loss, backend, warmup=2)(vectors, x, target), expected)
        target[1, :, 6:] = math.nan


def test_a_negated_view_is_read_with_its_sign():
    net, values = RecurrentMLP(3, seed=0), normal(2, 6, 3)
    evaluate, given = Evaluator(net), [to_vector(net)[None], values, values[..., :1]]
    for place, tensor in enumerate(given):
        plain, negated = torch.complex(tensor, tensor).imag, torch.complex(tensor, -tensor).conj().imag
        losses = [evaluate(*given[:place], each, *given[place + 1 :]) for each in (plain, negated)]
        assert negated.is_neg() and torch.equal(*losses)


def test_a_numpy_loss_works_with_a_warning():
    net, vectors = IDENTITY
    evaluate = Evaluator(net, lambda p, t: float(np.median(np.abs(p.numpy() - t.numpy()))))
    with pytest.warns(UserWarning, match="each individual"):
        assert evaluate(vectors, column(1, 2, 9), column(0, 0, 0)).tolist() == [2]


@backends
def test_padded_runs_score_as_they_would_alone(backend):
    net = Elman(3, [4, 2], seed=0)
    vectors, x, target = population(net, 3, 4), normal(3, 1, 10, 3), normal(3, 1, 10, 1, seed=1)
    evaluate, lengths = Evaluator(net, backend=backend), [10, 4, 7]
    alone = torch.stack([evaluate(vectors[r], x[r, :, :n], target[r, :, :n]) for r, n in enumerate(lengths)])
    for run, length in enumerate(lengths):
        target[run, :, length:] = math.nan
    torch.testing.assert_close(evaluate(vectors, x, target), alone)


@pytest.mark.parametrize("memory", [1, 20_000])
def test_a_small_memory_budget_gives_the_same_losses(memory):
    net = RecurrentMLP(3, seed=0)
    data = population(net, 5, 7), normal(5, 1, 10, 3), normal(5, 1, 10, 1)
    torch.testing.assert_close(Evaluator(net, backend="torch", memory=memory)(*data), Evaluator(net)(*data))


@backends
def test_frozen_parameters_may_be_left_out_of_the_vector(backend):
    net = RecurrentMLP(3, seed=0)
    net.layers[0].requires_grad_(False)
    vectors, x = normal(4, 6), normal(1, 8, 3)
    assert len(to_vector(net)) == 6
    torch.testing.assert_close(Evaluator(net, backend=backend).predict(vectors, x), one_by_one(net, vectors, x))


@backends
def test_a_dtpn_is_evaluated_at_any_capacity(backend):
    net = DTPN(3, seed=0)
    vectors, x, target = population(net, 6), normal(1, 8, 3), normal(1, 8, 1)
    evaluate = Evaluator(net, backend=backend)
    torch.testing.assert_close(evaluate(net.widen(vectors, 9), x, target), evaluate(vectors, x, target))


def test_a_loaded_vector_is_copied():
    net, vector = MLP(2, []), torch.tensor([1.0, 2, 3])
    load_vector(net, vector)
    vector.zero_()
    assert to_vector(net).tolist() == [1, 2, 3]


def test_auto_leaves_wide_layers_and_subclasses_to_torch():
    class Mine(MLP):
        pass

    chosen = [Evaluator(net).backend for net in (RecurrentMLP(5), Elman(100, [40, 20], 5), Mine(3))]
    with pytest.warns(UserWarning, match="not torch.bfloat16, so torch is used"):
        chosen.append(Evaluator(MLP(3).bfloat16()).backend)
    assert chosen == ["fused", "torch", "torch", "torch"]
    with pytest.raises(ValueError, match="built-in networks only"):
        Evaluator(Mine(3), backend="fused")


@backends
@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        (((4, 5), (1, 6, 3), (1, 6, 1)), "has 4 parameters, not 5"),
        (((4, 4), (1, 6, 2), (1, 6, 1)), r"x must be \[batch, time, 3\]"),
        (((4, 4), (1, 6, 3), (1, 5, 1)), "target must be"),
        (((4, 4), (1, 6, 3), (1, 6, 2)), "1 outputs, but target has 2"),
        (((4, 4), (1, 2, 3), (1, 2, 1)), "need 3 time steps"),
        (((2, 4, 4), (3, 1, 6, 3), (3, 1, 6, 1)), r"data for \[3\] runs"),
        (((0, 4), (1, 6, 3), (1, 6, 1)), "vectors must be"),
    ],
)
def test_shapes_that_do_not_fit_are_refused(backend, shapes, message):
    with pytest.raises(ValueError, match=message):
        Evaluator(MLP(3, []), backend=backend, warmup=2)(*map(torch.zeros, shapes))


def test_arrays_are_refused():
    with pytest.raises(ValueError, match="must be tensors, not ndarray"):
        Evaluator(MLP(1, []))(torch.zeros(2), column(1), np.zeros((1, 1, 1)))
