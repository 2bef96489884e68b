"""Users' cells and stock recurrent modules, on the kernel, against plain loops of the modules themselves.

Compiling is most of the time here, so the tests share a few cells.
"""

import copy
import math
import pickle
import warnings
from unittest import mock

import pytest
import torch
from torch import nn

from tests.compiler.random_cells import WIDTH, RandomCell
from tests.population.cases import normal
from tests.population.cells import Custom, Headed, Leaky, around, loaded, plain_loop
from tsnets import ClosedLoop, Forecaster, Recurrence, fuse
from tsnets.compiler.cpu import emitting
from tsnets.population import Evaluator, layers, to_vector
from tsnets.trainers import CMAES, Descent, Search

DOUBLE = {"dtype": torch.float64}
CLOSE = {"rtol": 1e-8, "atol": 1e-10}
slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("error:.*cannot be (compiled|batched)")


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


def leaky():
    return Recurrence(Leaky(2, 3), nn.Parameter(torch.tensor([0.1, -0.2, 0.3]))).double()


def gru():
    return Headed(nn.GRU(2, 2, batch_first=True)).double()


def data(*shape, inputs=2, outputs=1):
    target = normal(*shape, outputs, seed=2, **DOUBLE)
    target[..., 0, 2, :] = math.nan
    return normal(*shape, inputs, seed=1, **DOUBLE), target


def by_hand(net, vectors, x, target):
    """Each individual's mean squared error, and its gradients for the vector and for x."""
    rows = []
    for vector in vectors:
        own, inputs = loaded(net, vector), x.clone().requires_grad_()
        y = own(inputs)
        loss = ((y[0] if isinstance(y, tuple) else y) - target)[~target.isnan()].square().mean()
        weights = [each for each in own.parameters() if each.requires_grad]
        *of_weights, of_x = torch.autograd.grad(loss, [*weights, inputs], materialize_grads=True)
        rows.append((loss.detach(), torch.cat([each.flatten() for each in of_weights]), of_x))
    return [torch.stack(column) for column in zip(*rows, strict=True)]


def assert_kernel_matches(net, inputs=2, outputs=1, size=5, **options):
    (x, target), vectors = data(3, 7, inputs=inputs, outputs=outputs), around(net, size)
    evaluate, (losses, of_vectors, of_x) = Evaluator(net, backend="fused", **options), by_hand(net, vectors, x, target)
    torch.testing.assert_close(evaluate.predict(vectors, x), plain_loop(net, vectors, x), **CLOSE)
    torch.testing.assert_close(evaluate(vectors, x, target), losses, **CLOSE)
    found = evaluate.differentiable(vectors.requires_grad_(), x, target)
    torch.testing.assert_close((found, *torch.autograd.grad(found.sum(), vectors)), (losses, of_vectors), **CLOSE)
    found = evaluate.differentiable(vectors, x.requires_grad_(), target)
    torch.testing.assert_close(torch.autograd.grad(found.sum(), [vectors, x]), (of_vectors, of_x.sum(0)), **CLOSE)
    assert evaluate.backend == "fused"


def test_a_recurrence_is_its_cell_in_a_loop_and_goes_on_from_its_state():
    net, x = leaky(), data(2, 5)[0]
    state, expected = torch.tensor([[0.1, -0.2, 0.3]] * 2).double(), []
    for row in x.unbind(1):
        y, state = net.cell(row, state)
        expected.append(y)
    torch.testing.assert_close(net(x), (torch.stack(expected, 1), state))
    torch.testing.assert_close(net(x[:, 2:], net(x[:, :2])[1])[0], net(x)[0][:, 2:])
    assert [*map(id, net.parameters())][:-1] == [*map(id, net.cell.parameters())]
    assert (net.inputs, net.outputs) == (2, 1)
    vectors = net.sample(4, torch.Generator().manual_seed(0))
    torch.testing.assert_close(net.run(vectors, x)[0], plain_loop(net, vectors, x))


@pytest.mark.parametrize("memory", [2**28, 1], ids=["one tape", "segments"])
def test_a_cell_with_a_learnt_first_state(memory):
    assert_kernel_matches(leaky(), memory=memory)


def test_a_stock_module_with_frozen_parameters():
    net = gru()
    net.layer.weight_hh_l0.requires_grad_(False)
    assert_kernel_matches(net)


def two_layers(self, x):
    y = self.lstm(self.norm(x).transpose(0, 1), [each.expand(-1, len(x), -1).contiguous() for each in self.first])[0]
    return self.rnn(y)[0].transpose(0, 1) + x[..., :1]


def with_torchs_cells(self, x, state):
    (hidden, cell), other = self.lstm(x, state[:2]), self.gru(x * self.scale, state[2])
    for _ in range(3):
        other = 0.5 * other + self.rnn(hidden, other)
    return other[:, 0] + state[3], (hidden, cell, other, state[3] + 1)


def several_cells():
    cell = Custom(with_torchs_cells, lstm=nn.LSTMCell(2, 3), gru=nn.GRUCell(2, 2), rnn=nn.RNNCell(3, 2))
    cell.register_buffer("scale", torch.tensor([1.0, -2.0]))
    return Recurrence(cell, (torch.zeros(3), torch.ones(3), torch.zeros(2), torch.tensor(0)))


OTHERS = {
    "torch's cells, sub-steps and a counter": several_cells,
    "stacked layers": lambda: Custom(
        two_layers,
        norm=nn.LayerNorm(2),
        first=nn.ParameterList([torch.ones(2, 1, 2), torch.ones(2, 1, 3)]),
        lstm=nn.LSTM(2, 3, 2, proj_size=2),
        rnn=nn.RNN(2, 1, nonlinearity="relu", bias=False),
    ),
    "large enough for loops": lambda: Headed(nn.LSTM(2, 23, batch_first=True)),
    "closed loop of a cell": lambda: ClosedLoop(leaky(), 3, lags=1),
    "closed loop of a stock module": lambda: ClosedLoop(gru(), 4),
    "closed loop of a perceptron": lambda: ClosedLoop(nn.Sequential(nn.Linear(2, 3), nn.ELU(), nn.Linear(3, 1)), 2),
}


@pytest.mark.parametrize("name", [pytest.param(name, marks=[slow] * ("of a cell" not in name)) for name in OTHERS])
def test_other_kinds(name):
    assert_kernel_matches(OTHERS[name]().double())


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[slow] * (seed > 1)) for seed in range(30)])
def test_random_cells_unrolled_and_in_loops(seed, monkeypatch, tmp_path):
    if seed % 2:
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
        monkeypatch.setattr(emitting, "UNROLLED_WORK", 0)
        monkeypatch.setattr(emitting, "LOOPED_WORK", 3)
    net = Recurrence(RandomCell(seed, count=4), torch.linspace(-1, 1, WIDTH), inputs=WIDTH)
    assert_kernel_matches(net.double(), WIDTH, 2)


def test_a_cell_that_looks_its_input_up_in_a_table_is_tried_on_data_that_it_can_take():
    cell = Custom(lambda own, x, state: (state := state + own.table(x[:, 0].long()), state), table=nn.Embedding(3, 1))
    net, x = Recurrence(cell, torch.zeros(1), inputs=1), torch.tensor([2.0, 0, 1, 2]).view(1, 4, 1)
    y = Evaluator(net, backend="fused").predict(torch.tensor([[1.0, 10, 100]]), x)
    assert y.flatten().tolist() == [100, 101, 111, 211]


def test_a_closed_loop_feeds_a_stock_module_its_own_outputs():
    net, x = gru(), data(2, 6)[0]
    rows = x.clone()
    for step in (4, 5):
        rows[:, step] = torch.cat([rows[:, step - 1, 1:], net(rows[:, :step])[0][:, -1].detach()], 1)
    torch.testing.assert_close(ClosedLoop(net, 2)(x)[0], net(rows)[0])


@pytest.mark.parametrize("population", [1, 6])
def test_each_run_has_its_own_series(population):
    net, (x, target) = leaky(), data(11, 2, 5)
    vectors, evaluate = around(net, 11, population).requires_grad_(), Evaluator(net)
    losses, gradients, _ = zip(*(by_hand(net, *own) for own in zip(vectors, x, target, strict=True)), strict=True)
    torch.testing.assert_close(evaluate(vectors, x, target), torch.stack(losses), **CLOSE)
    found = torch.autograd.grad(evaluate.differentiable(vectors, x, target).sum(), vectors)[0]
    torch.testing.assert_close(found, torch.stack(gradients), **CLOSE)


@pytest.mark.parametrize("make", [leaky, gru])
@pytest.mark.parametrize("options", [{"members": 3}, {"truncate": 3}, {"optimizer": "sgd", "batch_size": 1}], ids=str)
def test_descent_takes_the_same_steps_on_both_back_ends(make, options):
    net = make()
    engines = [Descent(net, backend=name, select="validation", **options) for name in ("auto", "torch")]
    for engine in engines:
        engine.run(data(3, 7), data(2, 4), steps=2)
    assert [engine.backend for engine in engines] == ["fused", "torch"]
    torch.testing.assert_close(*((engine.vectors, engine.losses) for engine in engines), **CLOSE)


def test_a_search_finds_a_cell_that_imitates_another():
    net, x = leaky(), data(2, 30)[0]
    target, search = plain_loop(net, around(net, 1), x)[0], Search(net, CMAES())
    for _ in range(60):
        search.step((x, target))
    search.load_best()
    assert (net(x)[0] - target).square().mean() < 0.02 * target.var()


def through(net, x, state):
    x = x.clone().requires_grad_()
    y, last = net(x, state)
    return y, last, torch.autograd.grad(y.square().sum() + last.sum(), [x, *net.parameters()], materialize_grads=True)


@pytest.mark.parametrize("make", [leaky, gru])
def test_fused_modules_have_torchs_outputs_states_and_gradients(make):
    plain, x = make(), data(3, 5)[0]
    fused = pickle.loads(pickle.dumps(fuse(copy.deepcopy(plain))))
    for state in (None, plain(x)[1].detach()):
        found = through(fused, x, state)
        assert "_RunBackward" in names_in_graph(found[0].grad_fn)
        torch.testing.assert_close(found, through(plain, x, state), **CLOSE)
    assert "_RunBackward" not in names_in_graph(fuse(fused, False)(x)[0].grad_fn)


def names_in_graph(node):
    return {node.name()}.union(*(names_in_graph(each) for each, _ in node.next_functions[:2] if each is not None))


@pytest.mark.parametrize("backend", ["aot_eager", pytest.param("inductor", marks=slow)])
def test_torch_compile_keeps_the_kernel_in_one_graph(backend):
    nets, (x, target) = [fuse(leaky()), fuse(leaky())], data(3, 500)
    evaluate, vectors = Evaluator(nets[0]), around(nets[0], 5).requires_grad_()
    with mock.patch.object(Recurrence, "_steps", autospec=True, side_effect=Recurrence._steps) as in_torch:
        for net in nets:
            compiled = torch.compile(net, backend=backend, fullgraph=True)
            torch.testing.assert_close(through(compiled, x, None), through(net, x, None))
        functions = torch.compile(evaluate.differentiable, backend=backend, fullgraph=True), evaluate.differentiable
        torch.testing.assert_close(
            *(torch.autograd.grad(each(vectors, x, target).sum(), vectors) for each in functions)
        )
    assert all(call.args[2].shape[1] < 10 for call in in_torch.call_args_list)


def test_the_layers_of_a_module_that_is_no_cell_still_reach_the_kernel(monkeypatch):
    monkeypatch.setattr(layers, "_STEPS_WORTH_COMPILING", 0)
    parts = {"layer": nn.GRU(2, 2, batch_first=True, bidirectional=True), "head": nn.Linear(4, 1)}
    net, (x, target) = Custom(lambda self, x: self.head(self.layer(x)[0]), **parts).double(), data(3, 7)
    vectors, evaluate = around(net, 3).requires_grad_(), Evaluator(net)
    with mock.patch("tsnets.networks.stock_layers.sweep", side_effect=AssertionError("torch ran")):
        losses = evaluate.differentiable(vectors, x, target)
    found = [losses, *torch.autograd.grad(losses.sum(), vectors)]
    torch.testing.assert_close(found, by_hand(net, vectors, x, target)[:2], **CLOSE)
    assert evaluate.backend == "torch"


ALONG_TIME = {
    "running sum": lambda layer, x: layer(x.cumsum(1))[0],
    "backwards": lambda layer, x: layer(x.flip(1))[0].flip(1),
    "a long lag": lambda layer, x: layer(x)[0] + nn.functional.pad(x, (0, 0, 24, 0))[:, : x.shape[1]],
    "time as the batch": lambda layer, x: layer(x.transpose(0, 1))[0].transpose(0, 1),
    "an encoder's state": lambda layer, x: layer(x, layer(x)[1])[0],
}


@pytest.mark.parametrize("forward", ALONG_TIME.values(), ids=ALONG_TIME)
def test_a_module_that_looks_along_time_is_not_taken_for_a_cell(forward):
    net = Custom(lambda self, x: forward(self.layer, x), layer=nn.RNN(2, 2, batch_first=True))
    x, vectors, evaluate = normal(2, 30, 2), around(net, 2), Evaluator(net)
    torch.testing.assert_close(evaluate.predict(vectors, x), plain_loop(net, vectors, x))
    assert evaluate.backend == "torch"
    with pytest.raises(ValueError, match="a step at a time"):
        ClosedLoop(net, 2)


def simple(function):
    """A cell of two numbers, whose output is `function` of its state."""

    def forward(self, x, state):
        state = self.rate * state + x
        return function(state), state

    return Recurrence(Custom(forward, rate=nn.Parameter(torch.tensor(0.5))), torch.ones(2), inputs=2).double()


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda state: state.exp().lgamma(), "the operator lgamma"),
        (lambda state: state - state.mean(0), "mixes the sequences"),
        (lambda state: state if state.sum() > 0 else -state, "reads a tensor's value"),
        (lambda state: state * len(state), "differed from torch's"),
    ],
)
def test_what_cannot_be_compiled_runs_in_torch_with_one_warning_or_raises(function, cause):
    net, (x, target) = simple(function), data(3, 4, outputs=2)
    vectors = around(net, 5)
    with warnings.catch_warnings(record=True, action="always") as caught:
        evaluate = Evaluator(net)
        torch.testing.assert_close(evaluate(vectors, x, target), by_hand(net, vectors, x, target)[0])
    assert [cause in str(each.message) for each in caught] == [True]
    assert evaluate.backend == "torch"
    with pytest.raises(ValueError, match=cause):
        Evaluator(net, backend="fused")(vectors, x, target)


SCALE = 1.0


def test_a_change_to_a_constant_the_code_or_a_hook_is_seen_by_the_same_evaluator(monkeypatch):
    def forward(self, x, state):
        return SCALE * self.factor * self.offset * self.rate * x, state

    cell = Custom(forward, rate=nn.Parameter(torch.ones(1)), factor=1)
    cell.register_buffer("offset", torch.ones(1))
    evaluate, ones = Evaluator(Recurrence(cell, torch.ones(1)), "mae"), torch.ones(1, 1, 1)
    changes = [
        lambda: None,
        lambda: setattr(cell, "factor", 2),
        lambda: (setattr(cell, "factor", 1), cell.offset.data.fill_(2)),
        lambda: monkeypatch.setitem(globals(), "SCALE", 0.5),
        lambda: setattr(cell, "function", lambda self, x, state: (2 * self.rate * x, state)),
        lambda: cell.register_forward_hook(lambda _, inputs, result: (2 * result[0], result[1])),
    ]
    found = [(change(), evaluate(ones[0], ones, 0 * ones).item(), evaluate.backend)[1:] for change in changes]
    assert found == [(1, "fused"), (2, "fused"), (2, "fused"), (1, "fused"), (2, "fused"), (4, "torch")]


def test_dropout_is_compiled_out_of_the_fitness_and_kept_in_the_gradient():
    net = Custom(lambda self, x: self.drop(self.layer(x)[0]), layer=nn.RNN(1, 1, batch_first=True), drop=nn.Dropout())
    evaluate, vectors, x = Evaluator(net), to_vector(net).repeat(5, 1).requires_grad_(), normal(2, 9, 1)
    assert (len(evaluate(vectors, x, x).unique()), evaluate.backend) == (1, "fused")
    assert (len(evaluate.differentiable(vectors, x, x).unique()), evaluate.backend) == (5, "torch")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Recurrence(torch.tanh, torch.ones(1)), "must be a torch.nn.Module"),
        (lambda: Recurrence(Leaky(2, 3), 0.0), "a tensor or a tuple"),
        (lambda: Recurrence(Leaky(2, 3), torch.ones(1, 3)), "does not run on"),
        (lambda: Recurrence(nn.GRUCell(2, 3), torch.ones(3)), "must return a pair"),
        (lambda: Recurrence(Custom(lambda _, x, h: (x, h[:, :1])), torch.ones(2)), r"returned one of \[\[2, 1\]\]"),
        (lambda: leaky()(torch.ones(2, 4, 2).double(), torch.ones(3, 3)), r"state must be \[2, 3\]"),
        (lambda: Evaluator(leaky()).predict(to_vector(leaky()), torch.ones(1, 4, 5)), "fails on x with 5 columns"),
    ],
)
def test_what_does_not_fit_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@slow
def test_a_forecaster_trains_a_recurrence_and_saves_it(tmp_path):
    series, net = torch.arange(120.0).mul(math.pi / 6).sin().numpy(), Recurrence(Leaky(4, 3), torch.zeros(3))
    model = Forecaster(6, model=net).fit(series[:-6])
    assert abs(model.predict()["forecast"] - series[-6:]).max() < 0.2
    model.save(tmp_path / "model.tsnets")
    assert Forecaster.load(tmp_path / "model.tsnets", model=net).predict().equals(model.predict())
