import copy
import json

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn
from torch.nn.utils import parameters_to_vector

from tests.networks import by_hand
from tsnets import CTRNN, DTPN, MLP, ClosedLoop, Elman, MaskedMLP, RecurrentMLP
from tsnets.networks import build

OPEN_LOOP = {
    "mlp": lambda seed=0: MLP(3, [4, 3], 2, seed=seed),
    "rmlp": lambda seed=0: RecurrentMLP(3, [4, 3], 2, seed=seed),
    "elman": lambda seed=0: Elman(3, [4, 3], 2, output_activation="tanh", seed=seed),
    "masked": lambda seed=0: MaskedMLP(3, 4, 2, seed=seed),
    "ctrnn": lambda seed=0: CTRNN(3, 3, 2, capacity=4, connections=3, max_substeps=2, seed=seed),
    "dtpn": lambda seed=0: DTPN(3, 3, 2, seed=seed),
}
ALL = OPEN_LOOP | {"closed": lambda seed=0: ClosedLoop(Elman(3, [4], 2, seed=seed), 2)}
every = pytest.mark.parametrize("make", ALL.values(), ids=ALL)
seeds = st.integers(0, 10**6)
names = st.sampled_from(sorted(by_hand.FUNCTIONS))


def normal(*shape, seed=0, dtype=torch.float64):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed), dtype=dtype)


def assert_rows(y, rows):
    torch.testing.assert_close(y, torch.tensor(rows, dtype=y.dtype))


@given(
    st.sampled_from([MLP, RecurrentMLP, Elman]),
    st.lists(st.integers(1, 4), min_size=1, max_size=3),
    names,
    names,
    seeds,
)
def test_layered_networks_match_a_loop_over_neurons(kind, hidden, activation, last, seed):
    net = kind(3, hidden, 2, activation=activation, output_activation=last, gain=0.7, seed=seed).double()
    x = normal(1, 6, 3, seed=seed)
    assert_rows(net(x)[0][0], by_hand.layered(net, x[0].tolist()))


@given(seeds)
def test_a_mixed_ctrnn_population_matches_a_loop_over_neurons(seed):
    net = CTRNN(2, 3, 2, capacity=5, connections=4, max_substeps=5)
    vectors, x = 0.6 * normal(4, net.genes.numel(), seed=seed), normal(1, 5, 2)
    for vector, y in zip(vectors, net.run(vectors, x)[0], strict=True):
        assert_rows(y[0], by_hand.ctrnn(net, vector.tolist(), x[0].tolist()))


@given(seeds, st.integers(1, 3))
def test_a_mixed_dtpn_population_matches_a_loop_over_neurons(seed, outputs):
    net = DTPN(2, 6, outputs)
    vectors, x = normal(4, net.genes.numel(), seed=seed), normal(1, 5, 2)
    net.split(vectors).alive.add_(1)
    net.split(vectors).function.mul_(2).add_(2)
    for vector, y in zip(vectors, net.run(vectors, x)[0], strict=True):
        assert_rows(y[0], by_hand.dtpn(net, vector.view(6, -1).tolist(), x[0].tolist()))


def test_recurrent_mlp_is_an_rnn_with_a_linear_head():
    net, rnn = RecurrentMLP(3, [4, 4], 2, seed=1).double(), nn.RNN(3, 4, 2, batch_first=True).double()
    for k in range(2):
        layer = net.layers[k]
        for name, value in [("weight_ih", layer.weight), ("weight_hh", layer.feedback), ("bias_ih", layer.bias)]:
            getattr(rnn, f"{name}_l{k}").data = value.data
        getattr(rnn, f"bias_hh_l{k}").data.zero_()
    x = normal(2, 9, 3)
    (y, state), (hidden, last) = net(x), rnn(x)
    torch.testing.assert_close(y, nn.functional.linear(hidden, net.layers[2].weight, net.layers[2].bias))
    torch.testing.assert_close(state, torch.cat(tuple(last), -1))


def test_the_elman_net_of_cai_has_6565_parameters():
    assert Elman(100, [40, 20], 5).vector().numel() == 6565


def test_a_masked_mlp_is_the_smaller_mlp_of_what_is_on():
    net, small = MaskedMLP(4, 3, seed=0).double(), MLP(2, [2], activation="sigmoid").double()
    net.switches["genes"].data = torch.tensor([0, 1, 0, 1, 1, 0, 1.0]).double()
    first, last = net.layers
    parts = [first.weight[[0, 2]][:, [1, 3]], first.bias[[0, 2]], last.weight[:, [0, 2]], last.bias]
    small.load_vector(torch.cat([part.flatten() for part in parts]))
    x = normal(2, 5, 4)
    torch.testing.assert_close(net(x)[0], small(x[..., [1, 3]])[0])


@pytest.mark.parametrize("hidden", [[], [5], [9, 3]])
def test_a_ctrnn_from_an_mlp_has_its_outputs_and_genes_in_range(hidden):
    mlp = MLP(4, hidden, 2, output_activation="tanh", gain=5, seed=0).double()
    mlp.load_vector(8 * mlp.vector())
    net, x = CTRNN.from_mlp(mlp), 0.01 * normal(2, 7, 4)
    torch.testing.assert_close(net(x)[0], mlp(x)[0], rtol=1e-10, atol=1e-10)
    assert net.genes.abs().max() <= 1


def test_a_wider_dtpn_is_the_same_network_and_loads_into_a_narrow_one():
    net, other, x = DTPN(3, 4, seed=0).double(), DTPN(3, 2).double(), normal(2, 6, 3)
    expected = net(x)[0]
    net.load_vector(net.widen(net.vector(), 9))
    other.load_state_dict(net.state_dict())
    assert (other.capacity, other.neurons) == (9, 4)
    torch.testing.assert_close(other(x)[0], expected)


def test_closed_loop_by_hand():
    net = MLP(3, [], 1).double()  # a covariate plus the sum of two lags: Fibonacci's rule
    net.load_vector(torch.tensor([1.0, 1, 1, 0]))
    x = torch.tensor([[[0.0, 1, 1], [0, 99, 99], [0, 99, 99], [10, 99, 99]]]).double()
    assert ClosedLoop(net, 3, lags=2)(x)[0].flatten().tolist() == [2, 3, 5, 18]


@pytest.mark.parametrize("make", OPEN_LOOP.values(), ids=OPEN_LOOP)
def test_state_continues_a_sequence(make):
    net, x = make().double(), normal(2, 8, 3)
    first, state = net(x[:, :3])
    torch.testing.assert_close(torch.cat([first, net(x[:, 3:], state)[0]], 1), net(x)[0])
    with pytest.raises(ValueError, match="state must be"):
        net(x[:1], state)


@every
def test_gradients(make):
    net = make().double()
    vector, x = net.vector().detach().requires_grad_(), normal(1, 4, 3).requires_grad_()
    assert torch.autograd.gradcheck(lambda vector, x: net.run(vector, x)[0], (vector, x), fast_mode=True)
    net(x)[0].square().sum().backward()
    gradient = parameters_to_vector(p.grad for p in net.parameters())
    assert gradient.abs().sum() > 0
    assert not gradient[net.structure()].any()


@every
def test_copies_saved_weights_and_configs_give_the_same_outputs(make):
    net, x = make(), normal(2, 5, 3, dtype=torch.float32)
    rebuilt = build(json.loads(json.dumps(make(1).config())))
    assert not torch.equal(make(1)(x)[0], net(x)[0])
    rebuilt.load_state_dict(net.state_dict())
    assert torch.equal(rebuilt(x)[0], net(x)[0])
    assert torch.equal(copy.deepcopy(net)(x)[0], net(x)[0])
    assert torch.equal(net.vector(), parameters_to_vector(net.parameters()))


@every
@pytest.mark.slow
def test_compiles_to_one_graph(make):
    torch.compiler.reset()
    net, x = make(), normal(2, 3, 3, dtype=torch.float32)
    torch.testing.assert_close(torch.compile(net, fullgraph=True, backend="aot_eager")(x), net(x))


@every
def test_a_seed_leaves_the_global_generator_alone(make):
    before = torch.get_rng_state()
    assert torch.equal(make().vector(), make().vector())
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MLP(0), "inputs"),
        (lambda: MLP(2, [3, 0]), "hidden"),
        (lambda: Elman(2, []), "hidden layer"),
        (lambda: MLP(2, activation="swish"), "activation"),
        (lambda: DTPN(2, 1), "neurons"),
        (lambda: CTRNN(2, 5, capacity=4), "capacity"),
        (lambda: CTRNN.from_mlp(MLP(2)), "tanh"),
        (lambda: MLP(2)(torch.zeros(4, 2)), r"\[batch, time, 2\]"),
        (lambda: ClosedLoop(MLP(2), 3)(torch.zeros(1, 3, 2)), "4 time steps"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
