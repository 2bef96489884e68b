"""Random networks, populations and data, and the plain loop that every back end must match."""

import copy

import torch
from hypothesis import strategies as st

from tsnets import CTRNN, DTPN, MLP, ClosedLoop, Elman, MaskedMLP, RecurrentMLP
from tsnets.networks.activations import ACTIVATIONS
from tsnets.population import load_vector, to_vector

FAMILIES = ["layered", "masked", "ctrnn", "dtpn"]


@st.composite
def networks(draw, family):
    inputs, outputs = draw(st.integers(1, 7)), draw(st.integers(1, 3))
    activations = st.sampled_from(sorted(ACTIVATIONS))
    options = {"activation": draw(activations), "output_activation": draw(activations)}
    options |= {"gain": draw(st.sampled_from([1.0, 0.7])), "seed": 0}
    if family == "layered":
        kind = draw(st.sampled_from([MLP, RecurrentMLP, Elman]))
        net = kind(inputs, draw(st.lists(st.integers(1, 12), min_size=1, max_size=3)), outputs, **options)
    elif family == "masked":
        net = MaskedMLP(inputs, draw(st.integers(1, 10)), outputs, **options)
    elif family == "ctrnn":
        net = CTRNN(inputs, 3, outputs, capacity=draw(st.integers(3, 9)), connections=3, max_substeps=4, seed=0)
    else:
        net = DTPN(inputs, draw(st.integers(3, 8)), outputs, seed=0)
    return ClosedLoop(net, draw(st.integers(1, 2)), draw(st.integers(1, inputs))) if draw(st.booleans()) else net


def normal(*shape, seed=0, dtype=torch.float32):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed), dtype=dtype)


def population(net, *shape, seed=0, dtype=torch.float32):
    """Well-conditioned vectors whose structure genes, if they have any, vary widely."""
    center = to_vector(net).to(dtype)
    spread = torch.where(net.structure(), 1.5 if isinstance(getattr(net, "net", net), DTPN) else 0.6, 0.15)
    return center + spread * normal(*shape, len(center), seed=seed, dtype=dtype)


def one_by_one(net, vectors, x):
    """The outputs of each of `[population, parameters]`, loaded into the module in turn."""
    net, outputs = copy.deepcopy(net).to(vectors.dtype), []
    for vector in vectors:
        load_vector(net, vector)
        outputs.append(net(x)[0].detach())
    return torch.stack(outputs)
