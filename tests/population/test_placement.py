"""Work stays on its device and never waits for it.

A meta tensor has no numbers. Mixing it with one on the CPU, or reading it on the host, is an error.
"""

import re

import pytest
import torch
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from scripts.benchmarks.gpu import launches
from tsnets import CTRNN, DTPN, ClosedLoop, Elman, MaskedMLP, RecurrentMLP, fuse
from tsnets.population import Evaluator, to_vector
from tsnets.population.losses import LOSSES
from tsnets.trainers import Descent, DifferentialEvolution, Search
from tsnets.trainers.registry import ALGORITHMS, make_algorithm

NETS = {
    "layered": lambda: RecurrentMLP(3, gain=0.5),
    "closed": lambda: ClosedLoop(Elman(3), 1),
    "masked": lambda: MaskedMLP(3),
    "ctrnn": lambda: CTRNN(3, capacity=4, max_substeps=1),
    "dtpn": lambda: DTPN(3, 2),
}
X, TARGET = torch.empty(2, 3, 3, device="meta"), torch.empty(2, 3, 1, device="meta")


class WithoutFloat64(TorchDispatchMode):
    """Makes the meta device refuse float64, as MPS does."""

    def __torch_dispatch__(self, operator, types, arguments=(), keywords=None):
        result = operator(*arguments, **(keywords or {}))
        made = [each for each in tree_leaves(result) if isinstance(each, torch.Tensor) and each.is_meta]
        assert all(each.dtype != torch.float64 for each in made), operator
        return result


@pytest.fixture
def like_mps():
    with WithoutFloat64():
        yield


@pytest.mark.parametrize("loss", LOSSES)
def test_every_loss_of_the_torch_back_end(loss, like_mps):
    net = RecurrentMLP(3).to("meta")
    assert Evaluator(net, loss, "torch", warmup=1)(to_vector(net).expand(4, -1), X, TARGET).is_meta


@pytest.mark.parametrize("make", [*NETS.values(), lambda: nn.GRU(3, 1, batch_first=True)], ids=[*NETS, "own"])
def test_a_step_of_each_engine_in_torch(make, like_mps):
    net = make().to("meta")
    search = Search(net, DifferentialEvolution(4), runs=2, select="validation", backend="torch")
    for engine in (search, Descent(net, clip=1.0, backend="torch")):
        for _ in range(2):
            engine.step((X, TARGET), (X, TARGET))
        engine.load_best()
        assert engine.vectors.is_meta
        assert engine.losses.is_meta


@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_generation_of_each_algorithm(name, like_mps):
    net = MaskedMLP(3).to("meta")
    search = Search(net, make_algorithm(name, net, population=6))
    assert launches.measured(lambda: search.step((X, TARGET))).waits == 0
    assert search.vectors.is_meta


@pytest.mark.parametrize("name", [name for name in launches.CASES if re.search("Adam|DE|forecast", name)])
def test_a_step_makes_few_launches_however_long_the_series_and_never_waits(name):
    short, long = (launches.CASES[name](steps) for steps in (10, 1000))
    assert short.operators == long.operators
    assert (long.operators["scan"], long.waits) == (1, 0)
    assert long.launches <= 60


@pytest.mark.parametrize(
    "options",
    [
        {"optimizer": "lbfgs", "iterations": 2},
        {"optimizer": "sgd", "batch_size": 1, "weight_decay": 0.1},
        {"members": 3, "clip": 1.0, "warmup": 1, "select": "validation"},
        {"truncate": 2},
        {"loss": lambda prediction, target: (prediction - target).abs()},
    ],
    ids=lambda options: " ".join(options),
)
def test_no_option_of_descent_waits(options):
    net = RecurrentMLP(3).to("meta")
    next(net.parameters()).requires_grad_(False)
    descent = Descent(net, **options)
    assert launches.measured(lambda: descent.step((X, TARGET), (X, TARGET))).waits == 0
    assert descent.backend == "fused"


def test_a_search_rescores_for_other_data_but_not_for_another_view_of_the_same():
    search = Search(RecurrentMLP(3).to("meta"), DifferentialEvolution(4))
    same, other = (
        launches.measured(lambda make=make: search.step((make(X), make(TARGET)))).operators["scan"]
        for make in (lambda part: part[:], torch.clone)
    )
    assert (same, other) == (1, 2)


def test_a_fused_network_is_one_operator_forwards_and_one_backwards():
    net = fuse(ClosedLoop(Elman(3), 1).to("meta"))
    assert launches.measured(lambda: net(X)[0].sum().backward()).operators["scan"] == 2


def test_the_meter_sees_an_upload():
    def uploads():
        return X.new_tensor([1.0]), torch.ones(2).to("meta"), X[torch.tensor([0])], X + 1

    assert launches.measured(uploads).waits == 3
