import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

from tests.forecast.series import frame, mae, noise, quick, seasonal
from tsnets import MLP, Forecaster
from tsnets.forecast.members.networks.architectures import as_ctrnns
from tsnets.forecast.members.networks.training import split_rows
from tsnets.forecast.settings import MODELS, TRAINERS
from tsnets.trainers import DifferentialEvolution

WAVE = np.sin(np.arange(84) / 1.7)
PAIRS = [(model, trainer) for model in MODELS for trainer in TRAINERS if trainer != "graspes" or model in MODELS[:2]]
PAIR_STEPS = {"auto": 45, "backprop": 45, "backprop+ga": 45, "hybrid": 2}


class Gated(nn.Module):
    def __init__(self, outputs=1):
        super().__init__()
        self.gru, self.drop, self.head = nn.GRU(3, 4, batch_first=True), nn.Dropout(0.1), nn.Linear(4, outputs)

    def forward(self, x):
        return self.head(self.drop(self.gru(x)[0]))


@pytest.mark.parametrize(("model", "trainer"), PAIRS)
@pytest.mark.slow
def test_every_sensible_pair_learns(model, trainer):
    """On this wave the last value and the mean both have an error near 1, as do untrained networks."""
    settings = {"model": model, "trainer": trainer, "lags": 2, "baselines": False, "season": 1}
    fitted = quick(1, steps=PAIR_STEPS.get(trainer, 25), **settings).fit(np.sin(1.05 * np.arange(60)))
    assert fitted.summary().error < 0.6
    graph_by_default = trainer == "auto" and model in ("ctrnn", "dtpn")
    gradients = trainer in ("auto", "backprop") and not graph_by_default
    assert fitted.summary().backend == ("autograd" if gradients else "torch" if trainer == "hybrid" else "fused")


@pytest.mark.parametrize(
    ("model", "trainer", "steps"),
    [
        ("mlp", "backprop", 200),
        ("rmlp", "de", 80),
        ("mlp", "graspes", 80),
        ("ctrnn", "backprop+ga", 40),
        ("dtpn", "ga", 60),
    ],
)
def test_training_learns_a_wave(model, trainer, steps):
    summary = quick(1, model=model, trainer=trainer, steps=steps, season=1).fit(WAVE).summary()
    assert summary.error < 0.5
    assert summary.curve["step"].is_monotonic_increasing
    assert summary.curve["loss"].iloc[-1] < summary.curve["loss"].iloc[0] / 2


@pytest.mark.parametrize("strategy", ["direct", "recursive"])
def test_both_strategies_follow_a_wave_for_several_steps(strategy):
    model = quick(4, model="mlp", strategy=strategy, steps=300, season=1).fit(WAVE[:80])
    assert mae(model.predict(), WAVE[80:]) < 0.1


@pytest.mark.parametrize("trainer", ["backprop", "cma-es"])
def test_local_pooling_gives_each_series_its_own_rule(trainer):
    waves = {"slow": np.sin(np.arange(61) / 2.0), "fast": np.sin(np.arange(91) * 2.0)}
    data = pd.concat([frame(wave[:-1], name) for name, wave in waves.items()])
    model = quick(1, model="mlp", trainer=trainer, pooling="local", lags=2, steps=150, season=1).fit(data)
    assert model.predict()["forecast"].tolist() == pytest.approx([wave[-1] for wave in waves.values()], abs=0.15)


@pytest.mark.parametrize("trainer", ["auto", DifferentialEvolution(8)])
def test_a_users_module_and_algorithm_are_used_but_not_changed(trainer):
    module = Gated(outputs=2)
    weights, state = nn.utils.parameters_to_vector(module.parameters()).clone(), torch.get_rng_state()
    first, again = (quick(3, model=module, trainer=trainer, steps=2).fit(WAVE[:40]) for _ in range(2))
    assert first.predict().equals(again.predict())
    assert "3 lags" in first.summary().members.loc[0, "why"]
    assert torch.equal(nn.utils.parameters_to_vector(module.parameters()), weights)
    assert torch.equal(torch.get_rng_state(), state)
    assert getattr(trainer, "generation", 0) == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"lags": 5}, "takes 3 inputs"), ({"strategy": "direct"}, "4 outputs, not 1")],
)
def test_a_module_that_does_not_fit_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        quick(model=Gated(), **settings).fit(WAVE)


def test_oversized_networks_are_refused_before_they_are_built():
    with pytest.raises(ValueError, match="limit"):
        quick(hidden=[100_000, 100_000]).fit(WAVE)


def shortage(prediction, target):
    return torch.where(prediction < target, 9 * (target - prediction), prediction - target)


@pytest.mark.parametrize("settings", [{"loss": shortage}, {"loss": "pinball", "quantile": 0.9}])
@pytest.mark.slow
def test_an_asymmetric_loss_finds_its_quantile(settings):
    model = Forecaster(1, lags=2, hidden=[2], members=2, steps=100, **settings).fit(50 + 2 * noise(600))
    assert model.predict()["forecast"][0] == pytest.approx(50 + 2 * 1.28, abs=0.8)


def test_a_users_loss_sees_the_datas_own_units():
    def wants_a_surplus_of_three(prediction, target):
        return (prediction - target - 3).abs().mean()

    model = quick(2, loss=wants_a_surplus_of_three, steps=60).fit(frame(seasonal()))
    assert mae(model.predict(), seasonal(74, spread=0)[72:] + 3) < 0.8


def test_a_loss_that_is_never_finite_is_reported():
    with pytest.raises(ValueError, match="never finite"):
        quick(loss=lambda prediction, target: prediction * np.nan, steps=2).fit(WAVE)


def test_the_direction_loss_gets_directions_right():
    rolled = quick(1, loss="direction", steps=40, season=1).cross_validation(WAVE, 20, refit=False)
    assert np.mean(np.sign(rolled["forecast"] - WAVE[-21:-1]) == np.sign(np.diff(WAVE[-21:]))) >= 0.9


def test_each_network_stops_on_rows_that_it_does_not_train_on():
    rows, aside = split_rows([np.arange(10), np.arange(10, 15)], networks=2, early_stopping=True)
    assert aside.tolist() == [[8, 9], [0, 1], [14, 14], [10, 10]]
    assert [sorted(set(each)) for each in rows.tolist()] == [
        [*range(8)],
        [*range(2, 10)],
        [10, 11, 12, 13],
        [11, 12, 13, 14],
    ]


def test_perceptrons_of_unlike_size_become_chromosomes_of_one_ctrnn():
    mlp = MLP(3, [4], 1, output_activation="tanh", seed=0)
    vectors = mlp.sample(2, torch.Generator().manual_seed(0)) * torch.tensor([[1.0], [6.0]])
    x = torch.tensor(noise(15), dtype=torch.float32).view(1, 5, 3)
    ctrnn, chromosomes = as_ctrnns(mlp, vectors)
    torch.testing.assert_close(ctrnn.run(chromosomes, x)[0], mlp.run(vectors, x)[0], atol=1e-4, rtol=0)
