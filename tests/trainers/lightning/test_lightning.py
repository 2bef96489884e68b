import copy
import csv
import pickle
from unittest import mock

import lightning
import pytest
import torch
import yaml
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from torch.utils.data import DataLoader

from tests.population.cases import normal
from tests.trainers.lightning.jobs import assert_same, data, fitted, sequences, trainer
from tsnets import ClosedLoop, RecurrentMLP, WindowMLP
from tsnets.population import Evaluator, to_vector
from tsnets.trainers import Backprop, Descent, DifferentialEvolution, Evolution, Search

MODULES = {
    "evolution": lambda net, **options: Evolution(
        net, DifferentialEvolution(20), runs=2, generations_per_step=3, **options
    ),
    "backprop": lambda net, **options: Backprop(net, lr=0.05, members=2, **options),
}
both = pytest.mark.parametrize("make", MODULES.values(), ids=MODULES)


@both
def test_a_stock_trainer_fits_logs_and_saves(make, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net, series = RecurrentMLP(3, seed=0), data(test=8)
    module, saver = make(net), ModelCheckpoint(monitor="val_loss")
    stock = lightning.Trainer(max_steps=25, logger=CSVLogger(tmp_path), callbacks=[saver], accelerator="cpu")
    stock.fit(module, datamodule=series)
    evaluate = Evaluator(net)
    assert stock.global_step == 25
    assert evaluate(to_vector(net), *series.batch("train")) < 0.05
    with (tmp_path / "lightning_logs/version_0/metrics.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [sum(bool(row[name]) for row in rows) for name in ("train_loss", "val_loss")] == [25, 25]
    tested = stock.test(module, datamodule=series, ckpt_path="best", weights_only=True)[0]["test_loss"]
    assert tested == pytest.approx(evaluate(to_vector(net), *series.batch("test")).item())
    assert evaluate(to_vector(net), *series.batch("validation")) == pytest.approx(saver.best_model_score)


@both
def test_early_stopping_ends_the_fit(make):
    stopped = trainer(100, callbacks=[EarlyStopping("val_loss", min_delta=10, patience=3)])
    stopped.fit(make(RecurrentMLP(3, seed=0)), datamodule=data())
    assert stopped.global_step == 4


@both
def test_a_checkpoint_or_a_second_trainer_continues_the_fit(make, tmp_path):
    whole, half, resumed = (make(RecurrentMLP(3, seed=0), select="validation") for _ in range(3))
    trainer(6).fit(whole, datamodule=data())
    first = trainer(3)
    first.fit(half, datamodule=data())
    first.save_checkpoint(tmp_path / "half.ckpt")
    trainer(6).fit(resumed, datamodule=data(), ckpt_path=tmp_path / "half.ckpt", weights_only=True)
    trainer(3).fit(half, datamodule=data())
    for module in (resumed, half):
        assert torch.equal(module.vectors, whole.vectors)
        assert torch.equal(to_vector(module.net), to_vector(whole.net))


@both
def test_the_trainers_precision_and_weights_loaded_late_are_used(make):
    net = RecurrentMLP(3, seed=0)
    module, expected = make(net), make(RecurrentMLP(3, seed=1))
    net.load_state_dict(expected.net.state_dict())
    for each in (module, expected):
        trainer(2, precision="64-true").fit(each, datamodule=data())
    assert module.vectors.dtype == torch.float64
    assert torch.equal(module.vectors, expected.vectors)


def test_selecting_on_validation_without_any_is_refused():
    with pytest.raises(ValueError, match="needs validation data"):
        trainer(1).fit(MODULES["evolution"](RecurrentMLP(3), select="validation"), datamodule=data(validation=0))


@both
def test_the_arguments_are_logged_as_hyperparameters(make, tmp_path):
    module = make(RecurrentMLP(3, [4]), loss="mae")
    trainer(1, logger=CSVLogger(tmp_path, "", "")).fit(module, datamodule=data())
    logged = yaml.safe_load((tmp_path / "hparams.yaml").read_text())
    assert (logged["net"]["kind"], logged["net"]["hidden"], logged["loss"]) == ("RecurrentMLP", [4], "mae")
    assert logged["algorithm"]["population"] == 20 if isinstance(module, Evolution) else logged["lr"] == 0.05


@both
def test_callbacks_see_the_training_loss_without_a_logger(make):
    module, fitter = make(RecurrentMLP(3, seed=0)), trainer(9, callbacks=[EarlyStopping("train_loss", 10, patience=2)])
    fitter.fit(module, datamodule=data(validation=0))
    assert (fitter.global_step, fitter.callback_metrics["train_loss"]) == (3, module.losses.min())


@both
def test_a_copied_or_pickled_module_goes_on_alike(make):
    module = make(RecurrentMLP(3, seed=0))
    fitted(module, 2)
    copies = copy.deepcopy(module), pickle.loads(pickle.dumps(module))
    assert_same([fitted(each, 2) for each in copies], [fitted(module, 2)] * 2)


@pytest.mark.parametrize(
    "option", [{"accumulate_grad_batches": 2}, {"gradient_clip_val": 1}, {"precision": "bf16-mixed"}]
)
def test_trainer_options_that_would_do_nothing_are_refused(option):
    with pytest.raises(ValueError, match="makes its own updates"):
        fitted(MODULES["backprop"](RecurrentMLP(3)), 1, **option)


def evolution():
    return MODULES["evolution"](RecurrentMLP(3, seed=0))


def test_evolution_scores_every_generation_on_all_of_a_loaders_batches():
    module = evolution()
    found = fitted(module, 5, loader=DataLoader(sequences(), 5, shuffle=True, drop_last=True))
    assert_same(found, fitted(evolution(), 5, loader=DataLoader(sequences(), 12)))
    torch.testing.assert_close(module.losses, Evaluator(module.net)(module.vectors, *sequences().tensors))


def test_sequences_of_unequal_length_are_joined_but_not_in_a_closed_loop():
    pairs, module = [(normal(steps, 3, seed=steps), normal(steps, 1)) for steps in (4, 7)], evolution()
    fitted(module, 1, loader=DataLoader(pairs))
    errors = torch.cat([module(x[None])[0][0] - target for x, target in pairs])
    torch.testing.assert_close(module.losses.min(), errors.square().mean())
    with pytest.raises(ValueError, match="must have one length"):
        fitted(MODULES["evolution"](ClosedLoop(RecurrentMLP(3), 2)), 1, loader=DataLoader(pairs))


def test_batch_hooks_and_reloaded_data_are_honoured():
    class Doubled(lightning.LightningDataModule):
        def train_dataloader(self):
            return DataLoader(sequences(self.trainer.current_epoch), 6)

        def on_after_batch_transfer(self, batch, index):
            return batch[0], 2 * batch[1]

    with mock.patch.object(Search, "step", autospec=True, side_effect=Search.step) as step:
        trainer(4, reload_dataloaders_every_n_epochs=1).fit(evolution(), datamodule=Doubled())
    assert_same([call.args[1][1] for call in step.call_args_list[::6]], [2 * sequences(seed)[:][1] for seed in (0, 1)])


def test_a_stream_of_batches_is_taken_as_it_comes_with_a_warning():
    module = evolution()
    with pytest.warns(UserWarning, match="cannot be joined"):
        fitted(module, 3, loader=(sequences(seed).tensors for seed in range(3)))
    assert module.algorithm.generation == 9


def test_a_batch_without_a_time_axis_is_refused():
    with pytest.raises(ValueError, match=r"x \[batch, time, inputs\].*not \[4, 3\] and \[4, 1\]"):
        fitted(evolution(), 1, loader=DataLoader(sequences(), None))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
@both
def test_a_fit_moves_from_a_gpu_to_the_cpu_and_back(make, tmp_path):
    start, losses = None, []
    for turn, accelerator in enumerate(["cuda", "cpu", "cuda"], start=1):
        module, path = make(RecurrentMLP(3, seed=0), select="validation"), tmp_path / f"{turn}.ckpt"
        losses.append(fitted(module, 5 * turn, start=start, save=path, accelerator=accelerator, devices=1)["losses"])
        assert module.vectors.device.type == accelerator
        start = path
    assert losses[2].min().item() < losses[0].min().item()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0.002, 0.002 * 150 / 151, 0.002 * 150 / 152]),
        ({"lr": 0.05}, [0.05] * 3),
        ({"schedule": lambda step: 0.5**step}, [0.01, 0.005, 0.0025]),
    ],
    ids=["default", "lr", "schedule"],
)
def test_a_window_mlp_has_a_falling_rate_of_its_own_unless_one_is_given(options, expected):
    module, rates = Backprop(WindowMLP(3, 1, hidden=[4], seed=0), **options), []
    follow = Descent.follow
    with mock.patch.object(Descent, "follow", lambda engine, *rest: (rates.append(engine.rate), follow(engine, *rest))):
        fitted(module, 3)
    assert rates == pytest.approx(expected)
