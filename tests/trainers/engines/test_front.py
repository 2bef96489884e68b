"""Searching for the best network of each size."""

import numpy as np
import pytest
import torch
from torch import nn

from tests.trainers.lightning.jobs import trainer
from tsnets import CTRNN, DTPN, MLP, ClosedLoop, MaskedMLP
from tsnets.datasets import SeriesDataModule, lag_windows
from tsnets.networks import to_equations
from tsnets.trainers import CMAES, CTRNNGA, DTPNGA, GRASPES, NSGA2, Evolution, Search

BOTH = ["loss", "size"]


def ruled(length):
    values, random = [0.1] * 3, np.random.default_rng(0)
    for _ in range(length):
        values.append(np.tanh(0.9 * values[-1] - 0.6 * values[-3]) + 0.2 * random.normal())
    return np.array(values)


DATA = lag_windows(ruled(150), 4)


def searched(net, algorithm, generations, objectives=BOTH, **options):
    search = Search(net, algorithm, objectives=objectives, **options)
    for _ in range(generations):
        search.step(DATA)
    return search


def test_a_dtpn_front_holds_the_rule_that_made_the_series():
    front = searched(DTPN(4, seed=0), NSGA2(), 80, runs=3).front()
    (net,) = [net for net in front if net.size(net.vector()) == 2]
    probe = torch.tensor([[[0, 0, 0, 0.5]], [[0, 0.5, 0, 0]]])
    assert net(probe)[0].flatten().tolist() == pytest.approx(np.tanh([0.45, -0.3]), abs=0.08)
    assert all(term in to_equations(net) for term in ("x2[t]", "x4[t]"))


@pytest.mark.parametrize("own", [False, True], ids=["NSGA2", "own algorithm"])
@pytest.mark.parametrize(("kind", "algorithm"), [(DTPN, DTPNGA), (CTRNN, CTRNNGA), (MaskedMLP, GRASPES)])
def test_a_front_is_networks_that_have_the_losses_and_sizes_it_reports(kind, algorithm, own):
    net = ClosedLoop(kind(4, 4, seed=0), 0) if own else kind(4, 4, seed=0)
    search = searched(net, algorithm(net, 24) if own else NSGA2(24), 12, runs=2)
    front = search.front()
    with torch.no_grad():
        measured = [
            [(each(DATA[0])[0] - DATA[1]).square().mean(), getattr(each, "net", each).size(each.vector())]
            for each in front
        ]
    torch.testing.assert_close(torch.tensor(measured), front.losses, rtol=1e-3, atol=0)
    assert len(front) > 1
    assert (front.losses.diff(dim=0).sign() == torch.tensor([-1, 1])).all()
    assert front.losses[-1, 0] == search.losses.min()


def test_other_data_thin_the_front_and_the_plot_shows_it():
    search, later = searched(MaskedMLP(4, 4, seed=0), NSGA2(24), 10), lag_windows(ruled(200)[150:], 4)
    front = search.front(run=0, data=later)
    assert torch.equal(front.losses[:, 0], search.evaluate(front.vectors, *later))
    assert front.plot().axes[0].lines[0].get_xydata().tolist() == front.losses.flip(1).tolist()
    assert len(str(front).splitlines()) == len(front) + 1


def test_an_objective_of_ones_own_suits_any_module():
    def norm(vectors):
        return vectors.square().sum(-1)

    front = searched(nn.Linear(4, 1), NSGA2(16), 5, ["loss", norm], center=torch.zeros(5)).front()
    assert front.objectives == ["loss", "norm"]
    torch.testing.assert_close(front.losses[:, 1], norm(front.vectors))


def test_a_checkpoint_of_evolution_holds_the_front(tmp_path):
    net, data, fitter = DTPN(4, seed=0), SeriesDataModule(ruled(60), 4), trainer(2)
    module = Evolution(net, DTPNGA(net, 16, addition=0.5), objectives=BOTH, generations_per_step=3)
    fitter.fit(module, data)
    fitter.save_checkpoint(tmp_path / "last.ckpt")
    loaded = Evolution.load_from_checkpoint(tmp_path / "last.ckpt", weights_only=True)
    assert torch.equal(loaded.front().losses, module.front().losses)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: searched(MLP(4), CMAES(), 0), "use NSGA2"),
        (lambda: searched(nn.Linear(4, 1), NSGA2(), 0), "Linear lacks"),
        (lambda: searched(MLP(4), NSGA2(), 0, ["size"]), 'must be "loss"'),
        (lambda: searched(MLP(4), NSGA2(), 1, ["loss", torch.sum]), "sum must return"),
        (lambda: searched(MLP(4), CMAES(), 1, ["loss"]).front(), "several objectives"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
