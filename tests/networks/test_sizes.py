"""`size` counts the terms that the equations print, which a search of the graph finds one network at a time."""

from functools import partial

import pytest
import torch

from tsnets import CTRNN, DTPN, MLP, MaskedMLP, RecurrentMLP
from tsnets.networks.wiring import wiring


@pytest.mark.parametrize(
    "net", [MLP(3, [3, 2]), RecurrentMLP(2, [4, 3], 2), MaskedMLP(4, 3), DTPN(2, 7), CTRNN(2, 3, 2)], ids=type
)
def test_size_is_the_number_of_terms_in_the_equations(net):
    random = torch.Generator().manual_seed(0)
    vectors = torch.randn(2, 15, len(net.vector()), generator=random) + net.structure()
    vectors *= (torch.rand(vectors.shape, generator=random) < 0.5) | net.structure()
    expected = []
    for vector in vectors.flatten(0, 1):
        net.load_vector(vector)
        expected.append(sum(len(neuron.links) + (neuron.bias != 0) for neuron in wiring(net).neurons))
    size = partial(net.size, weights=True) if isinstance(net, CTRNN) else net.size
    assert size(vectors).flatten().tolist() == expected
    assert len(set(expected)) > 3
