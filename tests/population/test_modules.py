import copy
import threading
import warnings
from types import SimpleNamespace

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

from tests.population.cases import normal
from tests.population.cells import Custom, around, plain_loop
from tsnets.population import Evaluator, load_vector, to_vector
from tsnets.population.modules import ModuleBackend
from tsnets.trainers import Descent, DifferentialEvolution, Search

pytestmark = pytest.mark.filterwarnings("error:.*cannot be batched")


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


def assert_matches_plain_loop(net, size=5):
    vectors = around(net, size)
    x = normal(2, 6, 3, seed=1, dtype=vectors.dtype)
    torch.testing.assert_close(Evaluator(net).predict(vectors, x), plain_loop(net, vectors, x))


@st.composite
def recurrent_modules(draw):
    """Every option of torch's recurrent layers. The last states are part of the output."""
    kind, units = draw(st.sampled_from([nn.LSTM, nn.GRU, nn.RNN])), draw(st.sampled_from([2, 16, 35]))
    options = {name: draw(st.booleans()) for name in ("bias", "batch_first", "bidirectional")}
    options |= {"num_layers": draw(st.integers(1, 3))}
    options |= {"proj_size": draw(st.sampled_from([0, 0, units - 1]))} if kind is nn.LSTM else {}
    options |= {"nonlinearity": draw(st.sampled_from(["tanh", "relu"]))} if kind is nn.RNN else {}
    continued = draw(st.booleans())

    def forward(self, x):
        x = x if self.rnn.batch_first else x.transpose(0, 1)
        y, state = self.rnn(x, self.rnn(x)[1] if continued else None)
        last = torch.cat(state if kind is nn.LSTM else [state], -1).transpose(0, 1).flatten(1)
        y = y if self.rnn.batch_first else y.transpose(0, 1)
        return torch.cat([y, last[:, None].expand(-1, y.shape[1], -1)], -1)

    return Custom(forward, rnn=kind(3, units, **options))


@given(recurrent_modules())
def test_recurrent_layers_match_a_plain_loop_with_and_without_gradients(net):
    net.double()
    vectors, x = around(net, 3), normal(2, 4, 3, seed=1, dtype=torch.float64)
    expected = plain_loop(net, vectors, x)
    torch.testing.assert_close(Evaluator(net, backend="torch").predict(vectors, x), expected)
    y = ModuleBackend(net).predict(vectors.requires_grad_()[None], x[None])[0]
    torch.testing.assert_close(y, expected)
    load_vector(net, vectors[1])
    own = torch.autograd.grad(net(x).square().sum(), list(net.parameters()))
    gradient = torch.autograd.grad(y.square().sum(), vectors)[0][1]
    torch.testing.assert_close(gradient, torch.cat([part.flatten() for part in own]))


@pytest.mark.parametrize("bias", [True, False])
@pytest.mark.parametrize("kind", [nn.LSTMCell, nn.GRUCell, nn.RNNCell])
def test_cells_that_fill_a_blank_tensor_match_a_plain_loop(kind, bias):
    def forward(self, x):
        y, state = torch.zeros(*x.shape[:2], 4), None
        for step in range(x.shape[1]):
            state = self.cell(x[:, step], state)
            y[:, step] = state[0] if kind is nn.LSTMCell else state
        return y

    assert_matches_plain_loop(Custom(forward, cell=kind(3, 4, bias=bias)))


def tied():
    first, second = nn.Linear(3, 3), nn.Linear(3, 3)
    second.weight = first.weight
    return nn.Sequential(first, nn.Tanh(), second, nn.Tanh(), first)


def frozen_recurrence():
    rnn = nn.GRU(3, 4, batch_first=True).requires_grad_(False)
    return Custom(lambda self, x: self.head(self.rnn(x)[0]), rnn=rnn, head=nn.Linear(4, 1))


def normalised():
    net = Custom(lambda self, x: self.drop(self.norm(self.conv(x.mT))).mT, conv=nn.Conv1d(3, 4, 3, padding=1))
    net.norm, net.drop = nn.BatchNorm1d(4), nn.Dropout(0.5)
    net(3 + normal(4, 9, 3))
    return net


def stateful():
    def forward(self, x):
        self.calls += 1
        self.latest = self.layer(x.mul_(2))
        return self.latest * self.calls

    net = Custom(forward, layer=nn.Linear(3, 1))
    net.register_buffer("calls", torch.zeros(()))
    return net


def helped():
    layer = nn.LSTM(3, 2, batch_first=True)
    return Custom(lambda self, x: self.helper.layer(x), layer=layer, helper=SimpleNamespace(layer=layer))


MODULES = {
    "bare LSTM": lambda: nn.LSTM(3, 16, 2, batch_first=True, dropout=0.5),
    "one sequence at a time": lambda: Custom(
        lambda self, x: torch.stack([self.rnn(row)[0] for row in x]), rnn=nn.GRU(3, 2)
    ),
    "tied": tied,
    "frozen": frozen_recurrence,
    "dropout and batch norm": normalised,
    "stateful": stateful,
    "helper object": helped,
    "weight norm": lambda: nn.utils.parametrizations.weight_norm(nn.Linear(3, 2)),
    "transformer": lambda: nn.TransformerEncoderLayer(3, 1, 8, batch_first=True),
}


@pytest.mark.parametrize("make", MODULES.values(), ids=MODULES)
def test_modules_match_a_plain_loop_and_are_left_as_they_were(make):
    net = make()
    state, names = copy.deepcopy(net.state_dict()), set(vars(net))
    assert_matches_plain_loop(net)
    torch.testing.assert_close(net.state_dict(), state, rtol=0, atol=0)
    assert all(part.training for part in net.modules())
    assert set(vars(net)) == names


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_a_scripted_module_matches_its_source():
    net, x = nn.Sequential(nn.Linear(3, 4), nn.Dropout(), nn.Linear(4, 1)), normal(2, 6, 3)
    vectors = around(net, 4)
    torch.testing.assert_close(Evaluator(torch.jit.script(net)).predict(vectors, x), plain_loop(net, vectors, x))


def test_another_thread_sees_the_module_unchanged_during_an_evaluation():
    seen = []

    def forward(self, x):
        onlooker = threading.Thread(target=lambda: seen.append((net.layer.weight is weight, net.training)))
        onlooker.start()
        onlooker.join()
        return self.layer(x)

    net = Custom(forward, layer=nn.Linear(3, 1))
    weight = net.layer.weight
    Evaluator(net).predict(around(net, 2), normal(1, 4, 3))
    assert set(seen) == {(True, True)}


def test_later_changes_to_frozen_parameters_are_seen_at_the_vectors_precision():
    net, x = frozen_recurrence(), normal(2, 6, 3, dtype=torch.float64)
    evaluate, vectors = Evaluator(net), around(net, 3).double()
    evaluate.predict(vectors, x)
    net.rnn.weight_hh_l0.mul_(2)
    torch.testing.assert_close(evaluate.predict(vectors, x), plain_loop(copy.deepcopy(net).double(), vectors, x))


def test_each_run_may_have_its_own_data():
    net, x = nn.LSTM(3, 5, batch_first=True), normal(3, 2, 6, 3)
    vectors = around(net, 3, 4)
    expected = torch.stack([plain_loop(net, *pair) for pair in zip(vectors, x, strict=True)])
    torch.testing.assert_close(Evaluator(net).predict(vectors, x), expected)


def packed(self, x):
    sequences = nn.utils.rnn.pack_padded_sequence(x, [6, 4], batch_first=True)
    return nn.utils.rnn.pad_packed_sequence(self.rnn(sequences)[0], batch_first=True)[0]


def branching(self, x):
    y = self.rnn(x)[0]
    return y if y.sum() > 0 else -y


@pytest.mark.parametrize("forward", [packed, branching])
def test_what_vmap_cannot_run_falls_back_to_a_loop_with_one_warning(forward):
    with pytest.warns(UserWarning, match="cannot be batched") as caught:
        assert_matches_plain_loop(Custom(forward, rnn=nn.GRU(3, 2, batch_first=True)))
    assert len(caught) == 1


def test_a_modules_own_fault_is_raised_as_it_is():
    net, x = nn.Linear(4, 1), normal(1, 5, 3)
    with warnings.catch_warnings(action="error"), pytest.raises(RuntimeError, match="shapes cannot be multiplied"):
        Evaluator(net).predict(around(net, 2), x)
    net = nn.Sequential(nn.Linear(3, 1), nn.Unflatten(2, (1, 1)))
    with pytest.raises(ValueError, match=r"must return \[batch, time, outputs\] or rows, not \[1, 5, 1, 1\]"):
        Evaluator(net).predict(around(net, 2), x)


def test_dropout_is_on_only_for_gradients_and_differs_between_members():
    net = nn.Sequential(nn.Linear(3, 50), nn.Dropout(0.5))
    vectors, x = to_vector(net).expand(1, 2, -1).clone().requires_grad_(), normal(1, 2, 6, 3)
    dropped = ModuleBackend(net).predict(vectors, x)[0] == 0
    assert 0.4 < dropped.float().mean() < 0.6
    assert not torch.equal(*dropped)
    assert ModuleBackend(net.eval()).predict(vectors, x).all()


def test_the_memory_estimate_sees_what_the_output_hides_and_parts_give_the_same_losses():
    net = nn.Sequential(nn.Linear(3, 1000), nn.Tanh(), nn.Linear(1000, 1))
    x, target, sizes = normal(2, 50, 3), normal(2, 50, 1), []
    assert 2 * 100_000 <= ModuleBackend(net).values_each(x[None]) <= 3 * 100_000
    whole = Evaluator(net)(around(net, 20), x, target)
    net.register_forward_hook(lambda *_: sizes.append(1))
    torch.testing.assert_close(Evaluator(net, memory=5_000_000)(around(net, 20), x, target), whole)
    assert 1 + 4 <= len(sizes) <= 1 + 5


@pytest.mark.parametrize(
    "make",
    [lambda net: Search(net, DifferentialEvolution(20, spread=0.3)), lambda net: Descent(net, members=3, lr=0.05)],
)
def test_an_lstm_learns_under_both_engines(make):
    net = Custom(lambda self, x: self.head(self.rnn(x)[0]), rnn=nn.LSTM(1, 3, batch_first=True), head=nn.Linear(3, 1))
    series = torch.sin(0.4 * torch.arange(21.0)).view(1, -1, 1)
    x, target, engine = series[:, :-1], series[:, 1:], make(net)
    for _ in range(40):
        engine.step((x, target))
    engine.load_best()
    assert (net(x) - target).square().mean() < 0.25 * target.var()
