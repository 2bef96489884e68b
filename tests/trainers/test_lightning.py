import csv

import lightning
import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

from tsnets import RecurrentMLP
from tsnets.datasets import SeriesDataModule
from tsnets.population import Evaluator, to_vector
from tsnets.trainers import Backprop, DifferentialEvolution, Evolution

MODULES = {
    "evolution": lambda net, **options: Evolution(
        net, DifferentialEvolution(20), runs=2, generations_per_step=3, **options
    ),
    "backprop": lambda net, **options: Backprop(net, lr=0.05, members=2, **options),
}
both = pytest.mark.parametrize("make", MODULES.values(), ids=MODULES)


def data(**options):
    return SeriesDataModule(np.sin(0.4 * np.arange(60)), lags=3, **options)


def trainer(steps, **options):
    quiet = {
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
    }
    return lightning.Trainer(max_steps=steps, accelerator="cpu", **(quiet | options))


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
