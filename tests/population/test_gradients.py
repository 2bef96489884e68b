import math
from unittest import mock

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn

from tests.population.cases import FAMILIES, networks, normal, population
from tsnets import CTRNN, DTPN, MLP, ClosedLoop, Elman, MaskedMLP, RecurrentMLP
from tsnets.compiler.cpu import threads
from tsnets.population import Evaluator, to_vector
from tsnets.population.cpu import gradient_backend
from tsnets.trainers import Descent

DOUBLE = {"dtype": torch.float64}
CLOSE = {"rtol": 1e-8, "atol": 1e-10, "equal_nan": True}
SMOOTH = ["mse", "rmse", "mae", "smape", "pinball"]
EACH = [
    MLP(2, [3], seed=0),
    Elman(2, [3, 2], gain=0.7, seed=0),
    MaskedMLP(2, 3, seed=0),
    CTRNN(2, 3, capacity=4, connections=3, seed=0),
    DTPN(2, 3, capacity=4, seed=0),
    ClosedLoop(RecurrentMLP(2, [3], seed=0), 2, 1),
]
each_network = pytest.mark.parametrize("net", EACH, ids=lambda net: type(net).__name__)


def differentiate(evaluate, *arguments, wanted=1):
    """The losses, and the gradients of a weighted sum of them for the first `wanted` arguments."""
    arguments = [each.clone().requires_grad_(index < wanted) for index, each in enumerate(arguments)]
    losses = evaluate.differentiable(*arguments)
    weights = normal(*losses.shape, seed=9, dtype=losses.dtype)
    return losses.detach(), *torch.autograd.grad(losses, arguments[:wanted], weights)


def agree(net, *arguments, wanted=1, close=CLOSE, **options):
    fused, plain = (
        Evaluator(net, backend="fused", **options),
        Evaluator(net, backend="torch", **options | {"memory": 2**30}),
    )
    found, expected = (differentiate(each, *arguments, wanted=wanted) for each in (fused, plain))
    torch.testing.assert_close(found, expected, **close)
    assert (fused.backend, plain.backend) == ("fused", "torch")
    return found


def data(net, *shape, **options):
    return normal(*shape, net.inputs, seed=1, **options), normal(*shape, net.outputs, seed=2, **options)


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=30)
@given(st.data())
def test_gradients_agree_with_torch(family, data):
    net, seed = data.draw(networks(family)), data.draw(st.integers(0, 10**6))
    runs, size = data.draw(st.integers(1, 3)), data.draw(st.sampled_from([1, 2, 5, 17]))
    shape = (
        *[runs] * data.draw(st.booleans()),
        data.draw(st.sampled_from([1, 2, 3, 11])),
        data.draw(st.integers(5, 10)),
    )
    x, target = normal(*shape, net.inputs, seed=seed + 1, **DOUBLE), normal(*shape, net.outputs, seed=seed + 2)
    target[normal(*target.shape, seed=seed + 3) > 1] = math.nan
    options = {
        "loss": data.draw(st.sampled_from([*SMOOTH, lambda prediction, truth: (prediction - truth).cosh()])),
        "warmup": data.draw(st.integers(0, 3)),
        "quantile": 0.8,
        "memory": data.draw(st.sampled_from([2**28, 4000])),
    }
    vectors = population(net, runs, size, seed=seed, **DOUBLE)
    agree(net, vectors, x, target, wanted=data.draw(st.sampled_from([1, 1, 2])), **options)


@each_network
def test_gradcheck_and_second_derivatives(net):
    vectors, (x, target) = population(net, 1, **DOUBLE).requires_grad_(), data(net, 2, 4, **DOUBLE)
    evaluate = Evaluator(net, backend="fused")
    assert torch.autograd.gradcheck(
        lambda own: evaluate.differentiable(own, x, target), vectors, check_batched_grad=True
    )
    everything = vectors, x.clone().requires_grad_(), target.clone().requires_grad_()
    assert torch.autograd.gradcheck(evaluate.differentiable, everything, fast_mode=True, check_batched_grad=True)
    assert torch.autograd.gradgradcheck(lambda own: evaluate.differentiable(own, x, target), vectors, fast_mode=True)
    assert torch.autograd.gradgradcheck(evaluate.differentiable, everything, fast_mode=True)


@pytest.mark.parametrize("activation", ["tanh", "sigmoid"])
def test_saturated_units_have_no_slope_for_a_huge_input_to_magnify(activation):
    net, x, target = MLP(5, [5], activation=activation, seed=0), 1e6 * (1 + 0.1 * normal(1, 50, 5)), normal(1, 50, 1)
    vectors = to_vector(net)[None].requires_grad_()
    losses = [Evaluator(net, backend=name).differentiable(vectors, x, target).sum() for name in ("fused", "torch")]
    torch.testing.assert_close(*(torch.autograd.grad(loss, vectors) for loss in losses), rtol=1e-3, atol=1e-5)


def test_a_gradient_by_hand():
    """y = w x + b at w = 2, b = 1 misses by 3 and by 4, so the mean square has slopes 3 + 4 * 2 and 3 + 4."""
    vector, x = torch.tensor([2.0, 1.0], requires_grad=True), torch.tensor([[[1.0], [2.0], [5.0]]])
    loss = Evaluator(MLP(1, []), backend="fused").differentiable(vector, x, torch.tensor([[[0.0], [1.0], [math.nan]]]))
    assert (loss.item(), torch.autograd.grad(loss, vector)[0].tolist()) == (12.5, [11, 7])


@pytest.mark.parametrize("loss", SMOOTH)
@pytest.mark.parametrize("truth", [0.0, math.nan])
def test_an_exact_fit_and_nothing_to_score_have_torchs_gradient(loss, truth):
    net, target = MLP(1, [2], activation="relu"), torch.full((1, 3, 1), truth)
    agree(net, torch.zeros(1, 7, **DOUBLE), torch.ones(1, 3, 1), target, loss=loss, quantile=0.8)


def test_a_ctrnn_at_its_fastest_rate_has_torchs_gradient():
    net = CTRNN.from_mlp(MLP(2, [2], output_activation="tanh", seed=0).double())
    agree(net, to_vector(net), *data(net, 1, 5))


def test_frozen_parameters_and_a_grown_network_get_their_gradients():
    net = Elman(2, [3], seed=0)
    net.layers[0].feedback.requires_grad_(False)
    agree(net, to_vector(net).double(), *data(net, 1, 5))
    agree(DTPN(2, 3), population(DTPN(2, 6, seed=0), 3, **DOUBLE), *data(net, 1, 5))


@pytest.mark.parametrize("net", [EACH[1], EACH[3]], ids=["Elman", "CTRNN"])
def test_a_nan_individual_spoils_no_other(net):
    vectors, evaluate = population(net, 5, **DOUBLE), Evaluator(net)
    clean = differentiate(evaluate, vectors, *data(net, 1, 6))
    vectors[2, ~net.structure()] = math.nan
    for found, expected in zip(differentiate(evaluate, vectors, *data(net, 1, 6)), clean, strict=True):
        assert found[2].isnan().any()
        assert torch.equal(found[[0, 1, 3, 4]], expected[[0, 1, 3, 4]])


def test_float32_stays_accurate_on_a_long_series():
    x = torch.ones(1, 300_000, 1)
    vectors = torch.zeros(300, 2, requires_grad=True)  # so many that none is shared among lanes
    losses = Evaluator(MLP(1, [])).differentiable(vectors, x, 0.1 * x)
    assert losses[0].item() == pytest.approx(0.01, rel=1e-4)
    assert torch.autograd.grad(losses[0], vectors)[0][0].tolist() == pytest.approx([-0.2, -0.2], rel=1e-4)


def test_a_long_series_is_checkpointed_within_memory():
    net = RecurrentMLP(2, [3], seed=0)
    arguments = population(net, 2, **DOUBLE), *data(net, 1, 2500, **DOUBLE)
    expected, sizes, new_empty = agree(net, *arguments), [], torch.Tensor.new_empty

    def noting(self, *shape):
        sizes.append((tensor := new_empty(self, *shape)).nbytes)
        return tensor

    with mock.patch.object(torch.Tensor, "new_empty", noting):
        found = differentiate(Evaluator(net, memory=150_000), *arguments)
    assert 50_000 < max(sizes) <= 150_000
    torch.testing.assert_close(found, expected, **CLOSE)


def test_threads_and_an_unrolled_kernel_give_the_same_bits(monkeypatch):
    net = ClosedLoop(Elman(2, [3], seed=0), 2, 1)
    arguments = population(net, 40), *data(net, 3, 300)
    monkeypatch.setattr(gradient_backend, "UNROLLED_STEPS", math.inf)
    expected = agree(net, *arguments, close={"rtol": 1e-3, "atol": 1e-4})
    monkeypatch.setattr(gradient_backend, "UNROLLED_STEPS", 0)
    monkeypatch.setattr(threads, "available", lambda: 2)
    torch.testing.assert_close(differentiate(Evaluator(net), *arguments), expected, rtol=0, atol=0)


def test_auto_leaves_wide_layers_to_torch_unless_it_must_step_through_time():
    wide = [(MLP(100, [100]), (1, 5000), "torch"), (MLP(100, [96, 48]), (1, 1024), "torch")]
    for net, shape, backend in [*wide, (Elman(10, [40]), (1, 50), "fused")]:
        evaluate = Evaluator(net)
        evaluate.differentiable(to_vector(net), *data(net, *shape))
        assert evaluate.backend == backend


def test_torch_func_and_any_module_are_differentiated_by_torch():
    net = EACH[1]
    vector, (x, target) = to_vector(net).double(), data(net, 1, 5)
    found = torch.func.grad(Evaluator(net, backend="fused").differentiable)(vector, x, target)
    own = vector.clone().requires_grad_()
    torch.testing.assert_close(found, torch.autograd.grad(Evaluator(net).differentiable(own, x, target), own)[0])
    linear = nn.Linear(2, 1)
    vectors = to_vector(linear).repeat(3, 1).requires_grad_()
    Evaluator(linear, memory=1).differentiable(vectors, x, target).sum().backward()
    nn.functional.mse_loss(linear(x), target).backward()
    torch.testing.assert_close(vectors.grad[2], torch.cat([linear.weight.grad[0], linear.bias.grad]))


@pytest.mark.parametrize(
    "register",
    [
        lambda net: net.register_forward_hook(lambda _, inputs, result: (2 * result[0], result[1])),
        lambda net: net.register_forward_pre_hook(lambda _, inputs: (inputs[0] + 1,)),
        lambda net: nn.modules.module.register_module_forward_hook(lambda _, inputs, result: (-result[0], result[1])),
    ],
    ids=["forward", "pre", "global"],
)
@pytest.mark.parametrize("backend", ["auto", "fused", "torch"])
def test_a_hook_is_part_of_the_function_that_is_scored(register, backend):
    net = RecurrentMLP(2, seed=0)
    evaluate, vector, (x, target) = Evaluator(net, backend=backend), to_vector(net), data(net, 1, 5)
    before = evaluate(vector, x, target)
    with register(net):
        expected = nn.functional.mse_loss(net(x)[0], target)
        gradient = torch.cat([part.flatten() for part in torch.autograd.grad(expected, list(net.parameters()))])
        torch.testing.assert_close(evaluate(vector, x, target), expected)
        own = vector.clone().requires_grad_()
        torch.testing.assert_close(torch.autograd.grad(evaluate.differentiable(own, x, target), own)[0], gradient)
    assert evaluate(vector, x, target) == before != expected


def test_the_direction_loss_is_refused():
    with pytest.raises(ValueError, match="no gradient"):
        Evaluator(EACH[0], "direction").differentiable(to_vector(EACH[0]), *data(EACH[0], 1, 5))


@pytest.mark.parametrize("backend", ["auto", "fused"])
def test_a_target_of_other_steps_than_x_is_scored_as_in_torch(backend):
    """Rows with a horizon for their target, which the kernels' own losses would read wrongly."""
    net, (x, target) = MLP(2, [3], 4, seed=0).double(), (normal(5, 2, **DOUBLE), normal(5, 4, 1, **DOUBLE))
    expected = nn.functional.mse_loss(net(x[:, None])[0].mT, target)
    torch.testing.assert_close(Evaluator(net, backend=backend)(to_vector(net), x, target), expected)
    torch.testing.assert_close(agree(net, to_vector(net), x, target)[0], expected)
    descent = Descent(net, optimizer="sgd", backend=backend)
    descent.step((x, target))
    torch.testing.assert_close(descent.train_losses[0], expected)
