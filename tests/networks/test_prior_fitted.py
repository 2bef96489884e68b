"""The pretrained network as a public module."""

import lightning
import numpy as np
import pandas as pd
import pytest
import torch

from tsnets import PriorFitted, metrics
from tsnets.datasets import PanelDataModule
from tsnets.forecast import forecast_from_checkpoint
from tsnets.networks import build
from tsnets.trainers import Backprop

QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}


@pytest.fixture(scope="module")
def net():
    return PriorFitted.pretrained(6, (12,))


def waves(count=4, length=72):
    time, generator = torch.arange(length, dtype=torch.float64), torch.Generator().manual_seed(0)
    return 30 + 5 * torch.sin(2 * torch.pi * time / 12) + 0.3 * torch.randn(count, length, generator=generator)


def test_it_continues_a_season_with_ordered_deciles_whether_told_the_period_or_not(net):
    history, truth = waves(length=78).split([72, 6], 1)
    for deciles in (net(history), PriorFitted.pretrained()(history, 6)):
        assert deciles.shape == (4, 6, 9) and (deciles.diff() >= 0).all()
        assert (deciles[..., 4] - truth).abs().mean() < 0.6


def test_units_padding_and_other_series_change_nothing(net):
    history = waves()
    expected, padded = net(history), torch.nn.functional.pad(history, (3000, 0), value=torch.nan)
    for found in (net(1e6 * history) / 1e6, net(padded), torch.cat([net(row[None]) for row in history])):
        torch.testing.assert_close(found, expected, rtol=2e-3, atol=0)
    assert torch.equal(net(history[..., None]), expected)
    assert torch.equal(net(history.long()), net(history.long().float()))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_only_an_empty_history_gets_nan_and_gradients_are_finite(net, dtype):
    history = waves(7).to(dtype)
    history[0], history[1, :-1], history[2], history[3], history[4, ::3] = torch.nan, torch.nan, 7, 0, torch.nan
    history[5, -2], history[6, 1:] = torch.inf, 0
    deciles = net(history.requires_grad_())
    assert deciles[0].isnan().all() and deciles[1:].isfinite().all() and (deciles[1:] >= 0).all()
    assert (deciles[2] == 7).all() and (deciles[3] == 0).all()
    gradients = torch.autograd.grad(deciles[1:].sum(), [history, *net.parameters()])
    assert all(gradient.isfinite().all() for gradient in gradients)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: net([1.0, 2.0]), "must be a tensor"),
        (lambda net: net(torch.ones(5)), r"\[series, time\].*not \[5\]"),
        (lambda net: net(torch.ones(2, 0)), "not empty"),
        (lambda net: net(torch.ones(2, 5, 2)), "no covariates"),
        (lambda net: net(waves(), 0), "horizon must be"),
        (lambda net: net(waves(), 1, [0]), "periods must be"),
        (lambda net: net(waves(), 1, [np.nan]), "periods must be"),
        (lambda net: PriorFitted(periods="12"), "periods must be"),
    ],
)
def test_bad_input_is_named(net, call, message):
    with pytest.raises(ValueError, match=message):
        call(net)


def test_its_config_builds_it_again():
    small = PriorFitted(3, [365.25, 1, 7], width=8, depth=1, seed=1)
    again = build(small.config())
    again.load_state_dict(small.state_dict())
    assert again.periods == (7, 365.25) and torch.equal(again(waves()), small(waves()))


def test_the_shortest_script_fine_tunes_it_and_its_checkpoint_forecasts(tmp_path):
    values = waves(3, 40).numpy() * [[1], [10], [1000]]
    values[0, 30] = np.nan
    panel = PanelDataModule(list(values), context=48, horizon=6, batch_size=32)
    module, trainer = Backprop(PriorFitted.pretrained()), lightning.Trainer(max_steps=4, accelerator="cpu", **QUIET)
    untuned = panel.to_frame(trainer.predict(module, datamodule=panel))
    expected = PriorFitted.pretrained()(torch.tensor(values), 6).detach().flatten(0, 1)
    np.testing.assert_allclose(untuned.filter(like="forecast-q-"), expected, rtol=1e-3)

    def loss():
        x, target = panel.batch()
        deciles = module.net(x).detach()
        return np.mean([metrics.pinball(deciles[..., n].flatten(), target.flatten(), (n + 1) / 10) for n in range(9)])

    before = loss()
    trainer.fit(module, datamodule=panel)
    assert loss() < before
    tuned = panel.to_frame(trainer.predict(module, datamodule=panel))
    trainer.save_checkpoint(tmp_path / "tuned.ckpt")
    pd.testing.assert_series_equal(tuned["forecast"], tuned["forecast-q-50"], check_names=False)
    np.testing.assert_allclose(
        forecast_from_checkpoint(tmp_path / "tuned.ckpt", list(values))["forecast"], tuned["forecast"], rtol=1e-3
    )
    assert torch.equal(Backprop.load_from_checkpoint(tmp_path / "tuned.ckpt").net(waves()), module.net(waves()))


def test_a_panel_that_does_not_suit_it_is_refused():
    data = pd.DataFrame({"ds": range(40), "y": waves(1, 40)[0], "price": 1.0})
    for settings, message in [({"horizon": 3}, "forecasts 6 steps"), ({"past_covariates": "price"}, "no covariates")]:
        panel = PanelDataModule(data, **{"context": 24, "horizon": 6} | settings)
        with pytest.raises(ValueError, match=message):
            lightning.Trainer(accelerator="cpu", **QUIET).fit(Backprop(PriorFitted(6, width=8)), datamodule=panel)


@pytest.mark.slow
def test_one_exported_graph_serves_any_number_of_series_and_any_length(net):
    axes = {0: torch.export.Dim("series"), 1: torch.export.Dim("time")}
    graph = torch.export.export(net, (waves(),), dynamic_shapes=[axes]).module()
    for history in (waves(1, 1), waves(2, 30), waves(5, 3000)):
        torch.testing.assert_close(graph(history), net(history))
