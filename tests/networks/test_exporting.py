"""Exported graphs, against the modules themselves on other sizes than those that were traced."""

import pytest
import torch
from torch.export import Dim

from tests.population.cases import normal
from tests.population.cells import Leaky
from tsnets import CTRNN, DTPN, MLP, ClosedLoop, Elman, MaskedMLP, Recurrence, RecurrentMLP, WindowMLP

NETWORKS = {
    "window": lambda: WindowMLP(6, 2, inputs=3, hidden=[4], seed=0),
    "recurrent": lambda: RecurrentMLP(3, [4, 2], seed=0),
    "mlp": lambda: MLP(3, seed=0),
    "masked": lambda: MaskedMLP(3, seed=0),
    "elman": lambda: Elman(3, [4, 2], seed=0),
    "ctrnn": lambda: CTRNN(3, seed=0),
    "dtpn": lambda: DTPN(3, seed=0),
    "closed-loop": lambda: ClosedLoop(Elman(3, seed=0), 2, lags=2),
    "cell": lambda: Recurrence(Leaky(3, 4), torch.zeros(4)),
    "closed-mlp": lambda: ClosedLoop(MLP(3, seed=0), 2),
}
QUICK = "window", "recurrent"


def free_sizes(net):
    """Which axes of `x` may vary, and inputs on which they do."""
    if isinstance(net, WindowMLP):
        return {0: Dim("batch")}, [normal(1, 6, 3), normal(9, 6, 3)]
    shortest = net.steps + 2 if isinstance(net, ClosedLoop) else 1
    return {0: Dim("batch"), 1: Dim("time", min=shortest)}, [normal(1, shortest, 3), normal(9, 40, 3)]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in NETWORKS]
)
def test_one_graph_serves_any_batch_and_length(name):
    net = NETWORKS[name]()
    axes, others = free_sizes(net)
    exported = torch.export.export(net, (normal(4, 6, 3),), dynamic_shapes=[axes]).module()
    for x in others:
        torch.testing.assert_close(exported(x), net(x))


@pytest.mark.slow
@pytest.mark.parametrize("name", NETWORKS)
def test_onnxruntime_agrees(name, tmp_path):
    pytest.importorskip("onnxscript")
    runtime, net = pytest.importorskip("onnxruntime"), NETWORKS[name]().eval()
    axes, others = free_sizes(net)
    torch.onnx.export(net, (normal(4, 6, 3),), dynamic_shapes=[axes], dynamo=True, verbose=False).save(tmp_path / "net")
    session = runtime.InferenceSession(tmp_path / "net")
    for x in others:
        found, expected = session.run(None, {"x": x.numpy()}), net(x)
        torch.testing.assert_close(tuple(map(torch.from_numpy, found)), expected if len(found) > 1 else (expected,))


@pytest.mark.slow
def test_a_graph_of_fixed_length_does_not_grow_with_it_and_goes_on_from_a_state():
    net = NETWORKS["elman"]()
    state = net(normal(2, 3, 3, seed=1))[1].detach()
    short, long = (torch.export.export(net, (normal(2, length, 3), state)) for length in (5, 200))
    assert len(long.graph.nodes) == len(short.graph.nodes)
    torch.testing.assert_close(long.module()(normal(2, 200, 3), state), net(normal(2, 200, 3), state))
