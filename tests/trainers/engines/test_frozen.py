import pytest
import torch

from tests.trainers.lightning.jobs import data, trainer
from tsnets import MLP
from tsnets.trainers import CMAES, Backprop, Descent, Evolution, Search

TRAININGS = {
    "descent": Descent,
    "search": lambda net: Search(net, CMAES()),
    "backprop": lambda net: trainer(1).fit(Backprop(net, optimizer="adamw"), datamodule=data()),
    "evolution": lambda net: trainer(1).fit(Evolution(net, CMAES()), datamodule=data()),
}


@pytest.mark.parametrize("name", TRAININGS)
def test_a_network_that_is_all_frozen_is_refused_and_stays_as_it_was(name):
    net = MLP(3, seed=0).requires_grad_(False)
    with pytest.raises(ValueError, match="every parameter of the MLP is frozen"):
        TRAININGS[name](net)
    assert torch.equal(net.vector(), MLP(3, seed=0).vector())
    assert not net.vector().requires_grad


def test_a_frozen_network_can_still_be_scored():
    net, series = MLP(3, seed=0).requires_grad_(False), data()
    x, target = series.batch("validation")
    [scores] = trainer(1).validate(Backprop(net), datamodule=series, verbose=False)
    assert scores["val_loss"] == pytest.approx(float((net(x)[0] - target).square().nanmean()))


def test_what_is_frozen_after_the_engine_was_built_is_not_overwritten():
    net = MLP(3, seed=0)
    descent = Descent(net)
    net.layers[0].requires_grad_(False)
    descent.step(data().batch("train"))
    with pytest.raises(ValueError, match="hold frozen parameters"):
        descent.load_best()
    assert torch.equal(net.vector(), MLP(3, seed=0).vector())
