import copy
import pickle
from unittest import mock

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn

from tests.population.cases import FAMILIES, networks, normal, population
from tsnets import CTRNN, Elman, fuse

DOUBLE = {"dtype": torch.float64}
CLOSE = {"rtol": 1e-8, "atol": 1e-10}


def through(net, x, state):
    """The results of a call, and the gradients of a random sum of them for the weights, x and the state."""
    x, state = x.clone().requires_grad_(), state.clone().requires_grad_()
    results = net(x, state)
    total = sum((part * normal(*part.shape, seed=4, **DOUBLE)).sum() for part in results)
    return results, torch.autograd.grad(total, [x, state, *net.parameters()], materialize_grads=True)


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=20)
@given(st.data())
def test_a_fused_module_has_torchs_outputs_state_and_gradients(family, data):
    net, seed = data.draw(networks(family)).double(), data.draw(st.integers(0, 10**6))
    net.load_vector(population(net, seed=seed, **DOUBLE))
    x = normal(data.draw(st.sampled_from([1, 3, 19])), data.draw(st.integers(3, 7)), net.inputs, seed=seed, **DOUBLE)
    state = normal(*net(x)[1].shape, seed=seed + 1, **DOUBLE)
    fused = fuse(copy.deepcopy(net))
    with (
        mock.patch("tsnets.population.costs.kernel_is_faster", return_value=True),
        mock.patch.object(type(net), "unroll", side_effect=AssertionError("torch ran")),
    ):
        found = through(fused, x, state)
    torch.testing.assert_close(found, through(net, x, state), **CLOSE)


class Stack(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.second = CTRNN(2, 3, 2, capacity=3, connections=3, seed=0), Elman(2, [2], seed=0)

    def forward(self, x):
        y, state = self.first(x)
        return self.second(self.first(y, state)[0])[0]


def test_a_fused_model_is_still_an_ordinary_module():
    plain, x = Stack().double(), normal(2, 4, 2, **DOUBLE)
    model = pickle.loads(pickle.dumps(fuse(copy.deepcopy(plain))))
    with mock.patch.object(CTRNN, "unroll", side_effect=AssertionError("torch ran")):
        model(x)
    torch.testing.assert_close(model.state_dict(), plain.state_dict())

    def penalty_gradient(model):
        own = x.clone().requires_grad_()
        (slope,) = torch.autograd.grad(model(own).square().sum(), own, create_graph=True)
        return torch.autograd.grad(slope.square().sum(), list(model.parameters()))

    for use in (
        penalty_gradient,
        lambda model: torch.vmap(model)(x[:, None]),
        lambda model: torch.func.jvp(model, (x,), (x,)),
        lambda model: torch.compile(model.second, backend="eager", fullgraph=True)(x),
    ):
        torch.testing.assert_close(use(model), use(plain), **CLOSE)
    for each in (model, plain):
        each.first.register_forward_hook(lambda _, inputs, result: (-result[0], result[1]))
    torch.testing.assert_close(model(x), plain(x), **CLOSE)
    assert torch.equal(fuse(model, False)(x), plain(x))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fuse(nn.Linear(2, 1)), "no built-in network"),
        (lambda: fuse(Elman(2))(torch.zeros(1, 4, 3)), r"x must be \[batch, time, 2\]"),
        (lambda: fuse(Elman(2))(torch.zeros(1, 4, 2), torch.zeros(2, 5)), r"state must be \[1, 5\]"),
    ],
)
def test_fusing_refuses_what_does_not_fit(call, message):
    with pytest.raises(ValueError, match=message):
        call()
