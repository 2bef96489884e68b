import io
import pdb
import sys

import pytest

from tsnets import DTPN, MLP, Forecaster
from tsnets.trainers.registry import make_algorithm


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": 10**9}, "limit"),
        ({"model": "lstm"}, "mlp, rmlp"),
        ({"trainer": "adam"}, "backprop, de"),
        ({"model": "elman", "trainer": "graspes"}, "elman goes with auto, backprop, de"),
        ({"trainer": make_algorithm("ga", DTPN(2, seed=0))}, "pass that network as model"),
        ({"loss": "direction", "trainer": "backprop"}, "no gradient.*cma-es"),
        ({"loss": "huber"}, "pinball"),
        ({"loss": "smape", "transform": "log"}, "own units"),
        ({"loss": "pinball", "baselines": True}, "baselines"),
        ({"transform": "cube"}, "transform"),
        ({"seed": 10**23}, "seed"),
        ({"members": 10**8}, "limit"),
        ({"lags": 1.5}, "lags"),
        ({"hidden": [0]}, "hidden"),
        ({"hidden": [2, 2], "model": "ctrnn"}, "hidden"),
        ({"hidden": [2], "model": MLP(2, seed=0)}, "hidden"),
        ({"past_covariates": ["x"], "future_covariates": ["x"]}, "twice"),
        ({"time_budget": 0}, "time_budget"),
        ({"device": "abacus"}, "device 'abacus'"),
        ({"device": "cuda:99"}, "not available"),
        ({"pooling": "some"}, "global, local"),
    ],
)
def test_impossible_settings_are_refused_at_once(settings, message):
    with pytest.raises(ValueError, match=message):
        Forecaster(**{"horizon": 3} | settings)


def test_a_forecaster_can_be_built_in_a_debugger_that_adds_a_variable():
    commands = io.StringIO("!looked = True\n" + "next\n" * 20 + "continue\n")
    tracer = sys.gettrace()
    try:
        model = pdb.Pdb(stdin=commands, stdout=io.StringIO(), nosigint=True, readrc=False).runcall(Forecaster, 12)
    finally:
        sys.settrace(tracer)
    assert model.horizon == 12
