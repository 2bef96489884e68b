"""On a GPU an ensemble's closed loop is one kernel. The CPU's, which comes from the same graph, stands in for it."""

import pytest
import torch

from scripts.benchmarks.gpu import launches
from tests.population.cases import normal, population
from tsnets import CTRNN, DTPN, MLP, Elman
from tsnets.forecast.members.recurrent.loop import Ensemble

LIMITS = torch.tensor([[-0.1, -0.2], [0.2, 0.1]])


@pytest.mark.parametrize("kind", [Elman, *(pytest.param(kind, marks=pytest.mark.slow) for kind in (MLP, CTRNN, DTPN))])
def test_the_kernel_fills_in_what_torch_does_in_a_few_launches(kind):
    net = kind(5, outputs=2, seed=0)  # one known input, and two lags of two variables
    ensemble, variables, inputs = Ensemble(net, population(net, 3), 1.0), normal(2, 9, 2), normal(2, 9, 1, seed=1)
    variables[0, 3] = variables[:, 6:] = torch.nan
    found = ensemble._in_kernel(torch.cat([inputs, variables], 2)[:, 2:], variables[:, :2].flatten(1), LIMITS)
    torch.testing.assert_close(found[..., 0], ensemble(variables, inputs, LIMITS))

    on_device = ensemble.to("meta"), *(part.to("meta") for part in (variables, inputs, LIMITS))
    meter = launches.measured(lambda: on_device[0](*on_device[1:]))
    assert (meter.operators["scan"], meter.waits) == (1, 0)
    assert meter.launches < 10
