import math
import re
from collections import defaultdict

import pytest
import torch

from tsnets import CTRNN, DTPN, MLP, ClosedLoop, Elman, MaskedMLP, RecurrentMLP
from tsnets.networks import to_equations

NETWORKS = {
    "mlp": lambda: MLP(3, [4, 2], 2, activation="relu", gain=0.7),
    "linear": lambda: MLP(3, []),
    "rmlp": lambda: RecurrentMLP(3, [3, 2], output_activation="sigmoid"),
    "elman": lambda: Elman(3, [3, 2], 2),
    "masked": lambda: MaskedMLP(3, 5),
    "ctrnn": lambda: CTRNN(3, 4, capacity=6, connections=3, max_substeps=4, weight_scale=0.5),
    "ctrnn-2": lambda: CTRNN(3, 4, 2, capacity=4, connections=3, weight_scale=0.5),
    "dtpn": lambda: DTPN(3, 7),
    "dtpn-2": lambda: DTPN(3, 5, 2),
}


def scrambled(kind, seed):
    """A network with every gene drawn at random, and some at zero."""
    net, generator = NETWORKS[kind]().double(), torch.Generator().manual_seed(seed)
    vector = torch.randn(len(net.vector()), generator=generator, dtype=torch.float64)
    kept = torch.rand(len(vector), generator=generator) < 0.8
    net.load_vector(torch.where(net.structure(), 0.6 + 0.4 * vector, vector * kept))
    if isinstance(net, CTRNN):
        net.split(net.genes.detach()).target.uniform_(generator=generator)
    if isinstance(net, DTPN):
        genes = net.split(net.genes.detach().view(-1))
        genes.function.copy_(torch.randint(5, genes.function.shape, generator=generator))
        genes.order.mul_(3)
        genes.alive.add_(0.3)
    return net


def evaluated(text, rows, outputs):
    """Run the text, with nothing but the functions that everyone knows and those that its notes define."""
    names = {"tanh": math.tanh, "exp": math.exp, "sign": lambda z: (z > 0) - (z < 0)}
    for name, arguments, formula in re.findall(r"^# (\w+)\((.*?)\) = (.*)$", text, re.MULTILINE):
        names[name] = eval(f"lambda {arguments}: {formula}", names)
    names |= {name: {0: 0.0} for name in re.findall(r"(\w+)\[[st]\] =", text)}
    names |= {f"x{column}": dict(enumerate(values, 1)) for column, values in enumerate(rows.T.tolist(), 1)}
    substeps, result = int(([*re.findall(r"at s = (\d+)\*t", text), 1])[0]), defaultdict(list)
    for t in range(1, len(rows) + 1):
        exec(text, names | {"t": t})
        for name in outputs:
            result[name].append(names[name][substeps * t])
    return torch.tensor(list(result.values()), dtype=torch.float64).T


@pytest.mark.parametrize("kind", NETWORKS)
def test_the_printed_equations_give_the_networks_outputs(kind):
    rows = torch.randn(6, 3, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    for seed in range(10):
        net = scrambled(kind, seed)
        result = evaluated(to_equations(net, digits=17), rows, ["y"] if net.outputs == 1 else ["y1", "y2"])
        torch.testing.assert_close(result, net(rows[None])[0][0].detach())


def small_dtpn():
    """h2 reads the output and itself, but nothing reads it; h3 is switched off; no one reads x1."""
    net = DTPN(2, 4)
    rows = [
        [1, 0, 1, 1, 0.0, 0, 0.5, 0.25, -2, 0, 9],
        [1, 0, 3, -0.1, -1 / 3, 0, -1, 3, 0, 0, 0],
        [1, 1, 0, 1, 0.5, 1, 1, 1, 1, 1, 0],
        [0, 0, 1, 1, 0.5, 1, 1, 1, 1, 1, 1],
    ]
    net.load_vector(torch.tensor(rows).flatten())
    return net


def test_a_small_network_as_written_by_hand():
    assert to_equations(ClosedLoop(small_dtpn(), 2), inputs=["older", "latest"], digits=2).splitlines() == [
        "# dead_zone(z, c) = tanh(z - min(max(z, -c), c))",
        "# Time t counts from 1, and every neuron starts at 0.",
        "h1[t] = dead_zone(-1*latest[t] + 3*y[t-1] - 0.33, 0.1)",
        "y[t] = tanh(0.5*latest[t] + 0.25*y[t-1] - 2*h1[t])",
    ]


def test_switched_off_lags_and_units_are_left_out():
    net = MaskedMLP(3, 3, seed=0)
    net.switches["genes"].data = torch.tensor([0.0, 1, 1, 1, 0, 1])
    assert set(re.findall(r"(\w+)\[", to_equations(net))) == {"x2", "x3", "h1", "h3", "y"}


@pytest.mark.parametrize(
    ("net", "options", "message"),
    [
        (torch.nn.Linear(1, 1), {}, "not a Linear"),
        (MLP(2), {"inputs": ["a"]}, "2 different names"),
        (MLP(2), {"inputs": "ab"}, "2 different names"),
        (MLP(2), {"inputs": ["a", "a"]}, "2 different names"),
        (MLP(2), {"inputs": ["a", "h1"]}, "name of a neuron"),
        (MLP(2), {"digits": 0}, "digits"),
    ],
)
def test_bad_arguments_are_named(net, options, message):
    with pytest.raises(ValueError, match=message):
        to_equations(net, **options)


def test_weights_that_are_not_finite_are_refused():
    net = MLP(1, [])
    net.load_vector(torch.tensor([1.0, math.nan]))
    with pytest.raises(ValueError, match="NaN"):
        to_equations(net)
