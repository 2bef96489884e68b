"""Saving, loading and being interrupted, on one rank."""

import copy
import multiprocessing
import os
import pickle
import signal
from datetime import timedelta
from functools import partial
from pathlib import Path
from unittest import mock

import lightning
import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from torch.optim.lr_scheduler import MultiStepLR
from torch.utils.data import DataLoader

from tests.trainers.lightning.jobs import (
    MODULES,
    Buffered,
    assert_same,
    data,
    evolution,
    fitted,
    outcome,
    sequences,
    signalled,
    slurm,
    trainer,
)
from tsnets import ClosedLoop, RecurrentMLP
from tsnets.population import Evaluator, to_vector
from tsnets.trainers import Backprop, DifferentialEvolution, Evolution, Search
from tsnets.trainers.lightning.saved import read_checkpoint

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and POSIX signals")


@pytest.fixture(scope="module")
def ten_generations():
    return fitted(MODULES["de"](0), 10)


@pytest.mark.parametrize("name", MODULES)
def test_a_checkpoint_alone_gives_the_module_back(name, tmp_path):
    module = MODULES[name](0)
    halfway = fitted(module, 2, save=tmp_path / "saved.ckpt")
    loaded = type(module).load_from_checkpoint(tmp_path / "saved.ckpt", weights_only=True)
    assert_same(outcome(loaded), halfway)
    assert_same(fitted(loaded, 2), fitted(module, 2))


def test_precision_frozen_parameters_centers_and_numpy_numbers_survive(tmp_path):
    net = ClosedLoop(RecurrentMLP(3, seed=0), 1)
    net.net.layers[0].requires_grad_(False)
    module = Backprop(net, center=to_vector(net).expand(3, -1), lr=np.float64(0.1), warmup=np.int64(2))
    saved = fitted(module, 2, save=tmp_path / "saved.ckpt", precision="64-true")
    loaded = Backprop.load_from_checkpoint(tmp_path / "saved.ckpt", weights_only=True)
    assert_same((outcome(loaded), loaded.net.state_dict()), (saved, net.state_dict()))


WITH_NUMPY = {
    "schedule": {"schedule": lambda step: np.cos(step / 10)},
    "array": {"optimizer": "adamw", "schedule": np.poly1d([-0.1, 1.0])},
    "rate": {"optimizer": "adamw", "lr": np.logspace(-2, -1, 2)[0], "weight_decay": np.float64(0.1)},
    "scheduler": {"scheduler": partial(MultiStepLR, milestones=np.array([1, 3]), gamma=np.float64(0.5))},
}


@pytest.mark.parametrize("name", ["schedule", "rate", "scheduler"])
def test_numpy_numbers_are_saved_as_pythons(name, tmp_path):
    def build():
        return Backprop(RecurrentMLP(3, seed=0), **WITH_NUMPY[name])

    fitted(build(), 2, save=tmp_path / "saved.ckpt")
    assert torch.load(tmp_path / "saved.ckpt", weights_only=True)["global_step"] == 2
    assert_same(fitted(build(), 4, start=tmp_path / "saved.ckpt"), fitted(build(), 4))


@pytest.mark.parametrize("name", ["schedule", "array", "scheduler"])
def test_an_earlier_checkpoint_that_holds_numpy_numbers_opens(name):
    """Version 0.1.0 wrote them after two steps, the first with NumPy 1 and the others with NumPy 2."""
    path, allowed = Path(__file__).with_name("format_1") / f"numpy-{name}.ckpt", torch.serialization.get_safe_globals()
    loaded = Backprop.load_from_checkpoint(path, weights_only=True, **WITH_NUMPY[name])
    unbroken = fitted(Backprop(RecurrentMLP(3, seed=0), **WITH_NUMPY[name]), 4)
    torch.testing.assert_close(fitted(loaded, 4, start=path), unbroken)
    assert read_checkpoint(path)["global_step"] == 2
    assert set(torch.serialization.get_safe_globals()) == set(allowed)


@pytest.mark.parametrize("value", [np.array([1, "a"], object), np.datetime64("2020"), np.random.default_rng(0)])
def test_nothing_of_numpys_but_numbers_is_let_in(value, tmp_path):
    torch.save({"value": value}, tmp_path / "saved.ckpt")
    with pytest.raises((ValueError, pickle.UnpicklingError), match=r"not numbers|Weights only load failed"):
        Backprop.load_from_checkpoint(tmp_path / "saved.ckpt", weights_only=True)


@pytest.mark.parametrize("kept", [0, 2, 100, 5000, -1])
def test_a_checkpoint_that_is_cut_off_is_called_so_by_all_that_open_it(kept, tmp_path):
    path = tmp_path / "cut.ckpt"
    path.write_bytes((Path(__file__).with_name("format_1") / "backprop.ckpt").read_bytes()[:kept])
    for read in (read_checkpoint, Backprop.load_from_checkpoint, lambda _: fitted(MODULES["adam"](0), 1, start=path)):
        with pytest.raises(ValueError, match=f"cut.ckpt is cut off after {path.stat().st_size:,} bytes"):
            read(path)


def test_a_users_own_module_and_loss_must_be_passed_again(tmp_path):
    loss, path = torch.nn.functional.l1_loss, tmp_path / "saved.ckpt"
    saved = fitted(evolution("de", Buffered(0), loss=loss), 2, save=path)
    with pytest.raises(ValueError, match="your own net, Buffered: pass it again as net="):
        Evolution.load_from_checkpoint(path, loss=loss)
    with pytest.raises(ValueError, match="your own loss, l1_loss"):
        Evolution.load_from_checkpoint(path, net=Buffered(1))
    assert_same(outcome(Evolution.load_from_checkpoint(path, net=Buffered(1), loss=loss)), saved)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda saved: saved.pop("tsnets"), "not saved by Evolution or Backprop"),
        (lambda saved: saved["tsnets"].update(format=99), "upgrade tsnets"),
        (lambda saved: saved["hyper_parameters"]["algorithm"].update(kind="Search"), "kind of algorithm must be"),
        (lambda saved: saved["hyper_parameters"]["algorithm"].update(size=3), "a setting of DifferentialEvolution"),
        (lambda saved: saved["hyper_parameters"]["net"].update(depth=3), "does not describe a network"),
    ],
)
def test_a_foreign_checkpoint_is_refused(change, message, tmp_path):
    fitted(MODULES["de"](0), 1, save=tmp_path / "saved.ckpt")
    saved = torch.load(tmp_path / "saved.ckpt")
    change(saved)
    torch.save(saved, tmp_path / "saved.ckpt")
    with pytest.raises(ValueError, match=message):
        Evolution.load_from_checkpoint(tmp_path / "saved.ckpt")


@pytest.mark.filterwarnings("error:.*manual optimization")
@pytest.mark.parametrize("when", [{"every_n_train_steps": 2}, {"train_time_interval": timedelta(microseconds=1)}])
def test_checkpoints_by_step_and_by_time_fire_and_resume(when, tmp_path, ten_generations):
    saver = ModelCheckpoint(tmp_path, **when)
    fitted(MODULES["de"](0), 4, callbacks=[saver], enable_checkpointing=True)
    assert torch.load(saver.best_model_path)["global_step"] == 4
    assert_same(fitted(MODULES["de"](1), 10, start=saver.best_model_path), ten_generations)


def test_a_checkpoint_from_between_ask_and_tell_resumes_to_the_same_end(tmp_path, ten_generations):
    module, tell = evolution("de", RecurrentMLP(3, seed=0), generations_per_step=5), DifferentialEvolution.tell

    def save_first(self, losses):
        if self.generation == 7:
            module.trainer.save_checkpoint(tmp_path / "saved.ckpt")
        tell(self, losses)

    with mock.patch.object(DifferentialEvolution, "tell", save_first):
        fitted(module, 2)
    resumed = evolution("de", RecurrentMLP(3, seed=1), generations_per_step=5)
    assert_same(fitted(resumed, 2, start=tmp_path / "saved.ckpt"), ten_generations)


@needs_fork
@pytest.mark.parametrize("limit", [{"steps": 10}, {"steps": -1, "max_epochs": 10}], ids=["steps", "epochs"])
@pytest.mark.parametrize("validates", [0, 1])
def test_a_job_requeued_by_slurm_finds_its_checkpoint_and_loses_nothing(limit, validates, tmp_path, ten_generations):
    limit = limit | {"limit_val_batches": validates}
    with slurm(tmp_path):
        fitted(signalled(signal.SIGUSR1, 6), default_root_dir=tmp_path, **limit)
        with mock.patch.object(Search, "step", autospec=True, side_effect=Search.step) as step:
            assert_same(fitted(MODULES["de"](1), default_root_dir=tmp_path, **limit), ten_generations)
    assert step.call_count == 3
    assert (tmp_path / "asked").read_text() == "requeue 12\n"


def killed_while_saving(folder):
    save = torch.save

    def die_halfway(checkpoint, file):
        save(checkpoint, file)
        if checkpoint["global_step"] == 5:
            file.truncate(file.tell() // 2)
            os.kill(os.getpid(), signal.SIGKILL)

    torch.save = die_halfway
    saver = ModelCheckpoint(folder, save_last=True, save_top_k=0, every_n_train_steps=1)
    fitted(MODULES["de"](0), 10, callbacks=[saver], enable_checkpointing=True)


@needs_fork
def test_a_job_killed_while_saving_resumes_from_its_last_whole_checkpoint(tmp_path, ten_generations):
    job = multiprocessing.get_context("fork").Process(target=killed_while_saving, args=[tmp_path])
    job.start()
    job.join()
    assert job.exitcode == -signal.SIGKILL
    assert torch.load(tmp_path / "last.ckpt")["global_step"] == 4
    assert len(list(tmp_path.glob(".saving-*"))) == 1  # on the checkpoint's own disk, where a rename is atomic
    options = {"callbacks": [ModelCheckpoint(tmp_path, save_last=True, save_top_k=0, every_n_train_steps=1)]}
    assert_same(fitted(MODULES["de"](1), 10, start="last", enable_checkpointing=True, **options), ten_generations)
    assert [path.name for path in tmp_path.iterdir()] == ["last.ckpt"]


@pytest.mark.parametrize("kind", [Evolution, Backprop])
def test_a_checkpoint_of_format_1_loads_and_goes_on(kind):
    path = Path(__file__).with_name("format_1") / f"{kind.__name__.lower()}.ckpt"
    module, series = kind.load_from_checkpoint(path, weights_only=True), data()
    before = module.losses.clone()
    torch.testing.assert_close(Evaluator(module.net)(module.vectors, *series.batch("validation")), before)
    fitted(module, 30, start=path)
    assert (module.losses < before).all()


class Manual(lightning.LightningModule):
    def __init__(self, steps_optimizer):
        super().__init__()
        self.automatic_optimization, self.steps_optimizer = False, steps_optimizer
        self.weight = torch.nn.Parameter(torch.zeros(()))

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters())

    def training_step(self, batch, index):
        if self.steps_optimizer:
            self.optimizers().step()


@pytest.mark.parametrize(
    ("steps_optimizer", "when", "steps"),
    [(False, {"every_n_train_steps": 1}, 0), (True, {"train_time_interval": timedelta(microseconds=1)}, 3)],
)
def test_manual_optimisation_would_not_count_steps_or_save_by_time(steps_optimizer, when, steps, tmp_path):
    """Lightning's behaviour, and the reason why the modules stay in automatic mode."""
    fitter = trainer(3, max_epochs=5, callbacks=[ModelCheckpoint(tmp_path, **when)], enable_checkpointing=True)
    fitter.fit(Manual(steps_optimizer), datamodule=data(validation=0))
    assert (fitter.global_step, list(tmp_path.iterdir())) == (steps, [])


def test_lightning_keeps_no_random_state_and_runs_no_code_from_a_checkpoint(tmp_path):
    fitter, path = trainer(1), tmp_path / "saved.ckpt"
    fitter.fit(Manual(True), datamodule=data(validation=0))
    fitter.save_checkpoint(path)
    saved = torch.load(path)
    assert not any(isinstance(leaf, torch.ByteTensor) for leaf in torch.utils._pytree.tree_leaves(saved))
    torch.save(saved | {"hyper_parameters": {"_instantiator": "builtins.print"}}, path)
    with pytest.raises(ValueError, match="allowlist"):
        Manual.load_from_checkpoint(path)
    torch.save(saved | {"generator": np.random.default_rng(0)}, path)
    with pytest.raises(Exception, match="Weights only load failed"):
        Manual.load_from_checkpoint(path, steps_optimizer=True)


def test_backprop_with_dropout_and_batch_norm_resumes_bit_for_bit(tmp_path):
    net = torch.nn.Sequential(torch.nn.BatchNorm1d(4), torch.nn.Linear(3, 8), torch.nn.Dropout(), torch.nn.Linear(8, 1))
    whole, half, resumed = (Backprop(copy.deepcopy(net)) for _ in range(3))
    loader = DataLoader(sequences(), 6)
    fitted(whole, -1, max_epochs=4, loader=loader)
    fitted(half, -1, max_epochs=2, loader=loader, save=tmp_path / "saved.ckpt")
    fitted(resumed, -1, max_epochs=4, loader=loader, start=tmp_path / "saved.ckpt")
    assert_same(resumed.net.state_dict(), whole.net.state_dict())
