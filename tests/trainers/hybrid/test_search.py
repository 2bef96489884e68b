import io

import numpy as np
import pytest
import torch
from lightning import Trainer
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from tests.trainers.hybrid.cases import KINDS, driven, evolved, henon, rows
from tsnets import CTRNN, DTPN, MLP, Elman
from tsnets.datasets.windows import closed_loop_windows, stack_runs
from tsnets.networks import ClosedLoop, to_equations
from tsnets.trainers import CMAES, DTPNGA, Backprop, Descent, DifferentialEvolution, HybridSearch
from tsnets.trainers.hybrid.forecasting import run_free

SERIES = henon(400) / 4
TRAIN = rows(SERIES[:300])


def small(net=None, **options):
    return HybridSearch(net or Elman(3, 8, seed=0), 3, CMAES(4, spread=0.6), **{"warmup": 4} | options)


def closed_loop_error(net, values, steps, lags=3, **options):
    """The share of the variance that is left by forecasts of `steps` values."""
    x, target = closed_loop_windows(values, lags, steps - 1, warmup=10, **options)
    return float((ClosedLoop(net, steps - 1, lags)(x)[0] - target).detach().square().nanmean()) / values.var()


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_learns_a_chaotic_rule_and_forecasts_new_values(kind):
    net, state = KINDS[kind](3, 40), torch.get_rng_state()
    search = evolved(HybridSearch(net, 5, warmup=10), TRAIN, 6)
    assert closed_loop_error(net, SERIES[300:], 5) > 0.5
    search.load_best()
    assert closed_loop_error(net, SERIES[300:], 5) < 0.01
    assert torch.equal(torch.get_rng_state(), state)


def test_covariates_and_several_variables_are_used():
    values, force = driven(400)
    train, test = (rows(values[part], 2, covariates=force[part]) for part in (slice(300), slice(300, None)))
    search = evolved(HybridSearch(MLP(5, 60, 2), 6, covariates=1, loss="mse"), train, 6)
    assert search.forecast_losses(test)[0] < 0.01 * values.var()
    assert {"covariate_1", "variable_2"} < search.traits[0].keys()


def test_forecast_losses_are_those_of_the_closed_loop():
    search = evolved(small(MLP(3, 8), loss="mse", origins=1000), TRAIN, 1)
    search.load_best()
    x, target = closed_loop_windows(np.append(SERIES[300:], [np.nan] * 2), 3, 2)
    expected = (ClosedLoop(search.net, 2)(x)[0] - target).detach().square().nanmean()
    assert search.forecast_losses(rows(SERIES[300:]))[0] == pytest.approx(float(expected), rel=1e-3)


def test_the_result_can_be_printed_and_fine_tuned():
    net = DTPN(3, 5, seed=0)
    evolved(small(net), TRAIN, 2).load_best()
    assert "y[t] = tanh(" in to_equations(net)
    x, target = (part[:, :20] for part in TRAIN)
    before = (net(x)[0] - target).square().mean()
    descent = evolved(Descent(net, optimizer="lbfgs", iterations=10, backend="torch"), (x, target), 1)
    assert descent.losses[0] < before


@pytest.mark.parametrize("trainer", ["adam", "sgd", "lbfgs", "lightning"])
def test_default_fine_tuning_keeps_the_wiring_and_does_no_harm(trainer):
    net = Elman(3, 30, seed=0)
    evolved(small(net), TRAIN, 3).load_best()
    before, error = net.vector().detach().clone(), (net(TRAIN[0])[0] - TRAIN[1]).square().mean()
    if trainer == "lightning":
        quiet = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False)
        Trainer(max_steps=20, **quiet).fit(Backprop(net), DataLoader(TensorDataset(*TRAIN)))
    else:
        evolved(Descent(net, optimizer=trainer, iterations=2), TRAIN, 20).load_best()
    assert not torch.equal(net.vector(), before)
    assert torch.equal(net.vector() == 0, before == 0)
    assert (net(TRAIN[0])[0] - TRAIN[1]).square().mean() < 1.1 * error


def test_each_run_learns_its_own_data_whatever_its_length():
    wave = 0.3 * np.sin(0.9 * np.arange(90))
    search = evolved(HybridSearch(MLP(3, 30), 3, runs=2), stack_runs([TRAIN, rows(wave[:60])]), 4)
    tests = [rows(SERIES[300:]), rows(wave[60:])]
    assert search.forecast_losses(stack_runs(tests)).max() < 0.005
    assert search.forecast_losses(stack_runs(tests[::-1])).min() > 0.05


def test_a_saved_search_resumes_to_the_same_end():
    whole, file = evolved(small(runs=2, seed=5), TRAIN, 4), io.BytesIO()
    torch.save(evolved(small(runs=2, seed=5), TRAIN, 2).state_dict(), file)
    resumed = small(runs=2)
    resumed.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    assert resumed.steps == 2
    assert torch.equal(evolved(resumed, TRAIN, 2).vectors, whole.vectors)
    assert not torch.equal(*whole.vectors)


def test_a_state_for_another_network_is_refused():
    with pytest.raises(ValueError, match="another network"):
        small(Elman(3, 9)).load_state_dict(evolved(small(), TRAIN, 1).state_dict())


def test_new_data_replace_the_losses_and_the_fit_of_the_old():
    search = evolved(small(MLP(3, 20)), rows(1e-3 * np.sin(np.arange(100))), 2)
    easy = search.losses.clone()
    evolved(search, TRAIN, 1)
    assert search.losses > 10 * easy
    assert search.forecast_losses(TRAIN) < 0.05


def test_an_ensemble_is_bred_on_a_wider_network_and_newer_data():
    search, wide = evolved(small(MLP(3, 6), runs=2), rows(SERIES[:100]), 4), MLP(3, 60)
    before = search.state_dict()["state"]
    vectors = search.ensemble(TRAIN, 3, wide)
    assert vectors.shape == (2, 3, 301)
    assert len(vectors.flatten(0, 1).unique(dim=0)) == 6
    assert search.state_dict()["state"]["vectors"] is before["vectors"]
    search.load_best()
    wide.load_vector(vectors[int(search.losses.argmin()), 0])
    assert closed_loop_error(wide, SERIES[300:], 3) < closed_loop_error(search.net, SERIES[300:], 3) / 3
    with pytest.raises(ValueError, match="must be a MLP"):
        search.ensemble(TRAIN, 3, Elman(3, 60))


def test_another_algorithm_and_precision_can_be_used():
    search = HybridSearch(MLP(3, 20).double(), 2, DifferentialEvolution(6, spread=1.0))
    assert evolved(search, TRAIN, 2).vectors.dtype == torch.float64
    assert search.losses[0] < 0.02


def test_arrays_and_any_number_of_origins_will_do():
    arrays = [part.numpy() for part in TRAIN]
    search = HybridSearch(MLP(3, 20, seed=0), 3, origins=10**12)
    assert evolved(search, arrays, 2).forecast_losses(arrays)[0] < 0.1 * TRAIN[1].std()


def test_running_free_fills_gaps_and_the_future_within_limits():
    """The network adds its two lags and its covariate."""
    net, nan = MLP(3, []), torch.nan
    values = torch.tensor([[1, 1, nan, 10, nan, nan], [0, 1, 5, 5, nan, nan]]).unsqueeze(2)
    covariates = torch.tensor([0, 0, 1, 0, 0, -1.0]).expand(2, -1).unsqueeze(2)
    filled = run_free(net, torch.tensor([[1, 1, 1, 0.0]]), values, covariates, (torch.zeros(1), torch.tensor([20.0])))
    assert filled[0, :, :, 0].tolist() == [[1, 1, 3, 10, 13, 20], [0, 1, 5, 5, 10, 14]]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: small(nn.Linear(3, 1)), "not a Linear"),
        (lambda: small(MLP(3, [])), "needs hidden units"),
        (lambda: small(MLP(3, 4, 2)), "whole lags"),
        (lambda: small(MLP(3, 4, output_activation="relu")), "identity or tanh"),
        (lambda: small(MLP(3, 4).requires_grad_(False)), "frozen"),
        (lambda: small(CTRNN(3, max_substeps=1)), "max_substeps"),
        (lambda: small(MLP(3, 4).half()), "half precision"),
        (lambda: HybridSearch(MLP(3), 0), "horizon"),
        (lambda: HybridSearch(DTPN(3), 2, DTPNGA(DTPN(3))), "plain vectors"),
        (lambda: small().step(rows(SERIES, delay=2)), "delay=1"),
        (lambda: small().step(rows(SERIES, 2, covariates=SERIES[::-1].copy())), "number of covariates"),
        (lambda: small().step(rows(SERIES, horizon=2)), "target has 2"),
        (lambda: small().step(rows(SERIES[:12])), "needs 8 targets"),
        (lambda: small(DTPN(3)).step(rows(4 * SERIES)), "between -1 and 1"),
        (lambda: small(runs=3).step(stack_runs([TRAIN] * 2)), "for 2 runs"),
    ],
)
def test_what_cannot_work_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
