"""Lightning's own callbacks and tuners. Where one changes the training, an ordinary module gives the right answer."""

import copy

import lightning
import pytest
import torch
from lightning.pytorch import callbacks
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.tuner import Tuner
from torch import nn
from torch.utils.data import DataLoader

from tests.trainers.lightning.jobs import MODULES, assert_same, data, fitted, outcome, sequences, trainer
from tsnets import MLP
from tsnets.trainers import CMAES, Backprop, Evolution

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def layers(batch_norm=False):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return nn.Sequential(
            nn.Linear(3, 5), nn.BatchNorm1d(4, affine=False) if batch_norm else nn.Tanh(), nn.Linear(5, 1)
        )


class Ordinary(lightning.LightningModule):
    def __init__(self, net, lr):
        super().__init__()
        self.net, self.lr = net, lr

    def training_step(self, batch, index):
        return nn.functional.mse_loss(self.net(batch[0]), batch[1])

    def configure_optimizers(self):
        return torch.optim.SGD([each for each in self.parameters() if each.requires_grad], self.lr)


class OwnStep(Backprop):
    def training_step(self, batch, index):
        return super().training_step(batch, index)


class UnfreezeLater(callbacks.BaseFinetuning):
    def freeze_before_training(self, module):
        self.freeze(module.net[0])

    def finetune_function(self, module, epoch, optimizer):
        if epoch == 2:
            self.unfreeze_and_add_param_group(module.net[0], optimizer)


def clamp_weights(fitter, module, *ignored):
    module.net[0].weight.data.clamp_(-0.2, 0.2)


def pruning():
    return callbacks.ModelPruning("l1_unstructured", amount=0.1, parameter_names=["weight"])


CHANGING = {
    "swa": lambda: callbacks.StochasticWeightAveraging(0.02, swa_epoch_start=2, annealing_epochs=2),
    "ema": lambda: callbacks.EMAWeightAveraging(decay=0.7),
    "averaging": callbacks.WeightAveraging,
    "pruning": pruning,
    "finetuning": UnfreezeLater,
    "rate-finder": lambda: callbacks.LearningRateFinder(1e-3, 0.5, num_training_steps=14),
    "clamping": lambda: callbacks.LambdaCallback(on_train_batch_end=clamp_weights),
}


def trained(module, callback, epochs=5, **options):
    fitter = trainer(-1, max_epochs=epochs, callbacks=[callback])
    fitter.fit(module, DataLoader(sequences(), 6), **options)
    return fitter


@pytest.mark.parametrize(
    ("name", "kind", "optimizer"),
    [
        (name, kind, optimizer)
        for name in CHANGING
        for kind, optimizer in [(Backprop, "sgd"), (Backprop, torch.optim.SGD), (OwnStep, torch.optim.SGD)]
        if (name, optimizer) != ("finetuning", "sgd")
    ],
)
def test_a_callback_does_to_backprop_what_it_does_to_an_ordinary_module(name, kind, optimizer):
    net = layers()
    ours, ordinary = kind(copy.deepcopy(net), optimizer=optimizer, lr=0.1), Ordinary(net, 0.1)
    for module in (ours, ordinary):
        trained(module, CHANGING[name]())
    torch.testing.assert_close(ours.net.state_dict(), net.state_dict())


@pytest.mark.parametrize("name", ["ema", "pruning", "finetuning"])
def test_and_so_it_does_when_the_fit_is_resumed(name):
    nets = []
    for build in (lambda: Backprop(layers(), optimizer=torch.optim.SGD, lr=0.1), lambda: Ordinary(layers(), 0.1)):
        trained(build(), CHANGING[name](), epochs=3).save_checkpoint("saved.ckpt")
        nets.append(trained(build(), CHANGING[name](), ckpt_path="saved.ckpt").lightning_module.net)
    torch.testing.assert_close(*(net.state_dict() for net in nets))


@pytest.mark.parametrize("kind", [Backprop, OwnStep])
def test_the_last_epoch_of_stochastic_averaging_only_measures_batch_norm(kind):
    net, averaging = layers(batch_norm=True), CHANGING["swa"]()
    trained(kind(net), averaging)
    assert_same(list(net.parameters()), list(averaging._average_model.net.parameters()))
    torch.testing.assert_close(net[1].running_mean, net[0](sequences().tensors[0]).mean((0, 2)))


def test_a_second_fit_starts_from_the_weights_and_the_frozen_parts_as_they_then_are():
    ours, ordinary = Backprop(layers(), optimizer="sgd", lr=0.1), Ordinary(layers(), 0.1)
    for module in (ours, ordinary):
        trained(module, callbacks.Callback(), epochs=1)
        module.net[2].weight.data.fill_(0.3)
        trained(module, callbacks.Callback(), epochs=1)
        module.net[0].requires_grad_(False)
        trained(module, callbacks.Callback(), epochs=1)
    torch.testing.assert_close(ours.net.state_dict(), ordinary.net.state_dict())


@pytest.mark.parametrize(
    "options",
    [{}, {"optimizer": "adamw", "members": 2}, {"schedule": lambda step: 1 / (1 + step)}],
    ids=["default", "members", "schedule"],
)
def test_the_tuner_leaves_the_weights_alone_and_the_fit_takes_its_rate(options):
    module, fitter = Backprop(MLP(3, seed=0), **options), trainer(4, max_epochs=50)
    finder = Tuner(fitter).lr_find(module, datamodule=data(), min_lr=1e-4, num_training=16)
    assert finder.results["loss"][-2] < 0.95 * finder.results["loss"][7]
    assert torch.equal(module.net.vector(), MLP(3, seed=0).vector())
    fitter.fit(module, datamodule=data())
    assert_same(outcome(module), fitted(Backprop(MLP(3, seed=0), lr=finder.suggestion(), **options), 4))


@pytest.mark.parametrize("name", ["adam", pytest.param("de", marks=pytest.mark.slow)])
def test_the_batch_size_finder_changes_the_data_and_nothing_else(name):
    module, series, fitter = MODULES[name](0), data(batch_size=3), trainer(3)
    size = Tuner(fitter).scale_batch_size(module, datamodule=series, max_trials=2, steps_per_trial=1)
    assert size == series.batch_size == 4
    fitter.fit(module, datamodule=series)
    assert_same(outcome(module), fitted(MODULES[name](0), 3, datamodule=data(batch_size=size)))
    fitter.save_checkpoint("saved.ckpt")
    assert type(module).load_from_checkpoint("saved.ckpt").hparams.get("batch_size") is None


@pytest.mark.parametrize("name", ["adam", "de", "hybrid"])
@pytest.mark.parametrize("bar", [callbacks.TQDMProgressBar, callbacks.RichProgressBar])
def test_callbacks_that_only_watch_change_nothing(name, bar):
    watchers = [
        bar(),
        callbacks.EarlyStopping("val_loss", patience=9),
        callbacks.GradientAccumulationScheduler({0: 1}),
        callbacks.LearningRateMonitor(log_momentum=True, log_weight_decay=True),
        callbacks.ModelCheckpoint(monitor="val_loss"),
        callbacks.ModelSummary(2) if bar is callbacks.TQDMProgressBar else callbacks.RichModelSummary(2),
        callbacks.OnExceptionCheckpoint("."),
        callbacks.SpikeDetection(),
        callbacks.ThroughputMonitor(lambda batch: len(batch[0])),
        callbacks.Timer("00:01:00:00"),
        callbacks.DeviceStatsMonitor(cpu_stats=False),
    ]
    options = {
        "enable_checkpointing": True,
        "enable_progress_bar": True,
        "logger": CSVLogger("."),
        "log_every_n_steps": 1,
    }
    watched = fitted(MODULES[name](0), 3, callbacks=watchers, limit_val_batches=1, **options)
    assert_same(watched, fitted(MODULES[name](0), 3))


def test_an_average_of_an_evolution_is_that_of_its_bests():
    bests, module = [], Evolution(MLP(3, seed=0), CMAES())
    note = callbacks.LambdaCallback(on_train_batch_end=lambda *_: bests.append(module.vectors[0]))
    fitted(module, 5, callbacks=[note, callbacks.WeightAveraging()], limit_val_batches=1)
    torch.testing.assert_close(module.net.vector(), torch.stack(bests).mean(0))


@pytest.mark.parametrize(
    ("build", "callback", "message"),
    [
        (lambda: Evolution(layers(), CMAES()), callbacks.LearningRateFinder, "no learning rate"),
        (lambda: Evolution(layers(), CMAES()), pruning, "0.weight, 0.weight_orig.*build a new Evolution"),
        (lambda: Backprop(layers(), members=2), UnfreezeLater, "one member"),
        (lambda: Backprop(layers()), UnfreezeLater, 'optimizer="adamw"'),
        (lambda: Backprop(MLP(3)), pruning, "cannot mask a built-in network"),
        (lambda: Backprop(layers()), lambda: callbacks.GradientAccumulationScheduler({2: 2}), "accumulate"),
        (lambda: Backprop(layers()), callbacks.BatchSizeFinder, "give the data module a batch_size"),
    ],
)
def test_what_cannot_work_is_refused_for_its_cause(build, callback, message):
    with pytest.raises(ValueError, match=message):
        trainer(4, callbacks=[callback()]).fit(build(), datamodule=data())
