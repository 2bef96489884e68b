"""What `Evolution` and `Backprop` share: an engine, driven by a Lightning `Trainer`."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.plugins import TorchCheckpointIO
from lightning.pytorch.utilities.model_helpers import _restricted_classmethod
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel
from torch.optim import Optimizer

from tsnets.networks import Network
from tsnets.population import to_vector
from tsnets.population.shapes import as_input, as_target, declares_window, shaped_like
from tsnets.trainers.algorithms.operators.selection import ranked
from tsnets.trainers.engines.base import Batch, Engine
from tsnets.trainers.engines.frozen import thawed_if_all_frozen
from tsnets.trainers.lightning import ranks
from tsnets.trainers.lightning.batches import as_pair, in_order, join
from tsnets.trainers.lightning.callbacks import measures_batch_norm, refuse_misfits
from tsnets.trainers.lightning.descriptions import describe
from tsnets.trainers.lightning.interruptions import AtomicCheckpointIO, DeferredSignals
from tsnets.trainers.lightning.numpy_numbers import as_python_numbers
from tsnets.trainers.lightning.resuming import leave_finished_epoch, manage_checkpoints
from tsnets.trainers.lightning.saved import FORMAT, data_layout, opening, own_part, panel_layout, training_range
from tsnets.trainers.lightning.whole_loss import WholeLoss

_ENGINE = "_engine"


class Fitting(LightningModule):
    """Logs `train_loss`, `val_loss` and `test_loss`, and keeps the best weights so far in `net`.

    A batch is `(x, target)`. Where each run has its own data, the logged losses are means over the runs.
    Training scores `net` itself; a subclass's own `forward` serves `Trainer.predict` only.

    Args:
        net: The network.
        make_engine: Builds the engine that trains it. It is called again when the first fit starts.
        pace: The engine's steps in one of Lightning's.
    """

    _WHY_NOT_OWN_LOSS = "it follows no gradient of what training_step returns"
    _HAS_RATE = False

    def __init__(self, net: nn.Module, make_engine: Callable[[], Engine], pace: int) -> None:
        super().__init__()
        self.net = net
        self._anchor = nn.Parameter(torch.zeros(()))  # DDP refuses a module in which nothing requires a gradient.
        self._make_engine, self._pace = make_engine, pace
        with thawed_if_all_frozen(net):  # It may be there only to predict. A fit builds the engine again.
            self._engine: Any = make_engine()
            self._trained_names = self._trainable()  # the parameters that the engine's vectors hold
        self._origin: int | None = None  # the engine's steps at global step 0
        self._held_back: Batch | None = None
        self._signals: Any = None
        self._whole_losses: dict[tuple[str, int], WholeLoss] = {}  # by name and loader
        self._last_metrics: Mapping[str, Tensor] = {}  # those of the checkpoint that is being resumed

    @property
    def trainer(self) -> Trainer:
        return super().trainer

    @trainer.setter
    def trainer(self, trainer: Trainer | None) -> None:
        """No hook is called between this and the trainer's choice of a checkpoint to resume from."""
        LightningModule.trainer.fset(self, trainer)  # type: ignore[attr-defined]
        if isinstance(trainer, Trainer):
            manage_checkpoints(trainer)

    @_restricted_classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *args: Any, **kwargs: Any) -> Self:
        with opening(checkpoint_path):
            return super().load_from_checkpoint(checkpoint_path, *args, **kwargs)

    @property
    def vectors(self) -> Tensor:
        """The vector that each run has kept, `[runs, parameters]`."""
        return self._engine.vectors

    @property
    def losses(self) -> Tensor:
        """The losses of `vectors`, on the data that `select` names."""
        return self._engine.losses

    @property
    def takes_windows(self) -> bool:
        """Whether `net` maps a window to a horizon. The data modules lay their batches out by this."""
        return declares_window(self.net)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "_current_fx_name":  # Lightning sets it fifty times a step, and `nn.Module` is slow to look at it.
            vars(self)[name] = value
        else:
            super().__setattr__(name, value)

    def forward(self, *args: Any, **kwargs: Any) -> Any:
        """Call the network.

        Args:
            *args: Passed to the network.
            **kwargs: Likewise.
        """
        return self.net(*args, **kwargs)

    # The engine does all the optimising. Lightning's automatic mode stays on, with nothing to do, because in manual
    # mode checkpoints by time never fire and those by step come with a warning.

    def configure_optimizers(self) -> Any:
        return torch.optim.SGD([self._anchor], lr=0.0)

    def optimizer_step(self, epoch: int, batch_idx: int, optimizer: Any, optimizer_closure: Any = None) -> None:
        if optimizer_closure() is not None and self._owes_steps():
            self._refuse_own_loss()

    def optimizer_zero_grad(self, *args: Any, **kwargs: Any) -> None:
        pass

    def backward(self, loss: Tensor, *args: Any, **kwargs: Any) -> None:
        if loss.requires_grad:
            self._refuse_own_loss()

    # Lightning's tuners run the training loop before `on_fit_start`, and may never reach it or `on_fit_end`. So all
    # that the loop needs is set up in `on_train_start`, and undone in `on_train_end`.

    def setup(self, stage: str) -> None:
        if stage == "fit":
            refuse_misfits(self.trainer, self.net, type(self).__name__, self._HAS_RATE)

    def on_fit_start(self) -> None:
        trainer = self.trainer
        refuse_misfits(trainer, self.net, type(self).__name__, self._HAS_RATE)  # A subclass may have its own `setup`.
        if type(trainer.strategy.checkpoint_io) is TorchCheckpointIO:
            trainer.strategy.checkpoint_io = AtomicCheckpointIO()
        if isinstance(wrapper := trainer.strategy.model, DistributedDataParallel):
            wrapper.require_backward_grad_sync = wrapper.require_forward_param_sync = False
        self._signals = DeferredSignals(trainer)

    def on_train_start(self) -> None:
        trainer = self.trainer
        if self._engine.steps == 0:  # The network may have been moved, cast, frozen or loaded since it was handed over.
            self._engine, self._trained_names = self._make_engine(), self._trainable()
        self._follow_parameters()
        self._connect_engine()
        if trainer.world_size > 1:
            self._follow_first_rank()
        if self._origin is None or trainer.ckpt_path is None:
            self._origin = self._engine.steps - self.global_step * self._pace
        if trainer.ckpt_path is not None:
            leave_finished_epoch(trainer)
            trainer.callback_metrics.update(self._last_metrics)
        trainer.fit_loop._skip_backward = not self._has_own_training_step()  # There is then nothing to go back through.
        self._engine.forget_data()  # Even with the same data, the loss or a buffer may have changed.
        self._held_back = None if self._engine.select == "train" else self._validation_data()

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        self._follow_parameters()

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        batch, engine, goal = as_pair(batch, self.net), self._engine, self._goal()
        if measures_batch_norm(self.trainer):
            self.net(as_input(self.net, batch[0]))
            return engine.train_losses.mean()
        while engine.steps < goal:
            engine.step(batch, self._held_back)
        self._load_best()
        loss = engine.train_losses.mean() if batch[0].dim() > 3 else ranked(engine.train_losses).min()
        self._log_training(loss, batch)
        return loss

    vars(training_step)["__signature__"] = inspect.signature(training_step)  # Lightning asks for it in every step.

    def on_train_batch_end(self, *args: Any) -> None:
        if self._signals is None:  # A tuner is at work.
            return
        counts = self._signals.received
        if self.trainer.world_size > 1:
            counts, alike = ranks.roll_call(counts, self._engine.state_dict(), self.device)
            if not alike:
                warnings.warn("the ranks compute different numbers, so all now follow rank zero's", stacklevel=1)
                self._follow_first_rank()
        self._signals.deliver(counts)

    def on_train_end(self) -> None:
        self._origin = self._held_back = None
        self.trainer.fit_loop._skip_backward = False
        self._engine.forget_data()

    def on_fit_end(self) -> None:
        Fitting.on_train_end(self)  # A subclass may have its own.
        self._signals.release()
        self._signals = None
        if getattr(self.trainer.strategy, "_start_method", "popen") != "popen":
            self.register_state_dict_post_hook(_hand_back)  # A spawned or forked rank returns only its `state_dict`.

    def validation_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        self._log_whole("val_loss", batch, batch_idx, dataloader_idx)

    def test_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        self._log_whole("test_loss", batch, batch_idx, dataloader_idx)

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Any:
        x = batch if isinstance(batch, Tensor) else batch[0]
        if not self._overrides("forward", Fitting):
            prediction = self._predict(x)[:, 0]
            return prediction if x.dim() > 3 else prediction[0]
        result = self(x)
        return result[0] if isinstance(result, tuple) and isinstance(self.net, Network) else result  # not its state

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        net = describe(self.net)  # It may have grown or been cast since it was handed over.
        arguments = checkpoint.get(self.CHECKPOINT_HYPER_PARAMS_KEY, {})
        if isinstance(arguments.get("net"), dict):  # A subclass may use the name for something else.
            arguments["net"] = net
        source = getattr(self.trainer, "datamodule", None)
        data = {"data": data_layout(source), "panel": panel_layout(source), "seen": training_range(source)}
        progress = {"engine": self._engine.state_dict(), "origin": self._origin, "pace": self._pace}
        progress["trained"] = self._trained_names
        metrics = {name: value for name, value in self.trainer.callback_metrics.items() if isinstance(value, Tensor)}
        checkpoint["tsnets"] = {"format": FORMAT, "net": net, **data, **progress, "metrics": metrics}
        checkpoint.update(as_python_numbers(checkpoint))

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        saved = own_part(checkpoint)
        self._load_engine(saved["engine"], saved.get("trained", self._trained_names))
        self._origin = saved["origin"] if saved["pace"] == self._pace else None
        self._last_metrics = saved.get("metrics", {})

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_signals": None, "_whole_losses": {}}

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any) -> None:
        if prefix + _ENGINE in state_dict:
            self._engine.load_state_dict(state_dict.pop(prefix + _ENGINE))
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)

    def _trainable(self) -> list[str]:
        return [name for name, parameter in self.net.named_parameters() if parameter.requires_grad]

    def _load_engine(self, state: Mapping[str, Any], trained_names: list[str]) -> None:
        """Take over the state of an engine whose vectors held the parameters of these names."""
        self._engine.load_state_dict(state)
        self._trained_names = trained_names

    def _follow_parameters(self) -> None:
        """A callback, or the user between two fits, may freeze, unfreeze or replace parameters."""
        if self._trainable() != self._trained_names:
            self._restart()

    def _restart(self) -> None:
        """Go on from the network as it now is, though the engine's vectors no longer fit it."""
        changed = sorted({*self._trainable()} ^ {*self._trained_names}) or self._trained_names
        raise ValueError(
            f"{', '.join(changed)} have been frozen, unfrozen or replaced since the training began, which only a "
            f"Backprop with one member can follow: build a new {type(self).__name__} on the network as it now is"
        )

    def _connect_engine(self) -> None:
        self._use_optimizer(self.trainer.optimizers[0])
        self._share(self.trainer.world_size > 1)

    def _share(self, distributed: bool) -> None:
        """Connect the engine to the other ranks, or cut it off from those of an earlier fit."""
        raise NotImplementedError

    def _use_optimizer(self, optimizer: Optimizer) -> None:
        """Train with what `configure_optimizers` returned."""
        if not self._is_placeholder(optimizer):
            raise ValueError(
                f"{type(self).__name__} follows no gradient, so what configure_optimizers returns would do nothing: "
                "leave that method out, or subclass Backprop"
            )

    def _is_placeholder(self, optimizer: Optimizer) -> bool:
        return all(parameter is self._anchor for group in optimizer.param_groups for parameter in group["params"])

    def _overrides(self, method: str, base: type) -> bool:
        return getattr(getattr(self, method), "__func__", None) is not getattr(base, method)

    def _has_own_training_step(self) -> bool:
        """Whether a user's subclass has overridden it."""
        return not getattr(self.training_step, "__module__", "").startswith("tsnets.")

    def _load_best(self) -> None:
        self._engine.load_best()

    def _refuse_own_loss(self) -> None:
        raise ValueError(
            f"{type(self).__name__}.training_step must call super().training_step and add nothing to its loss, since "
            f"{self._WHY_NOT_OWN_LOSS}: give a loss of your own as loss="
        )

    def _goal(self) -> int:
        """The engine's steps at the end of this step. A checkpoint from the middle of it resumes to the same end."""
        return (self._origin or 0) + (self.global_step + 1) * self._pace

    def _owes_steps(self) -> bool:
        """Whether the engine has yet to do the work of this step."""
        return self._engine.steps < self._goal() and not measures_batch_norm(self.trainer)

    def _record(self, arguments: Mapping[str, Any]) -> None:
        """Keep the constructor's arguments for loggers and for `load_from_checkpoint`."""
        described = {name: describe(value) for name, value in arguments.items() if name != "center"}
        self.save_hyperparameters(described)

    def _follow_first_rank(self) -> None:
        self._engine.load_state_dict(ranks.from_first(self._engine.state_dict()))
        if self._engine.steps:
            self._engine.load_best()

    def _predict(self, x: Tensor) -> Tensor:
        """The output `[runs, 1, batch, ...]` of the network's weights or, on separate data, of each run's."""
        if x.dim() > 3:
            return self._engine.evaluate.predict(self.vectors.unsqueeze(1).to(x.device), x)
        return self._engine.evaluate.predict(to_vector(self.net)[None, None], x)

    def _log_training(self, loss: Tensor, batch: Batch) -> None:
        trainer = self.trainer
        if trainer.num_training_batches == 1:
            trainer.callback_metrics["train_loss"] = loss
        # `log` costs more than a small generation, so it is left out when callbacks are the only readers.
        if trainer.num_training_batches > 1 or trainer.loggers or trainer.progress_bar_callback:
            examples, shared = batch[0].shape[max(0, batch[0].dim() - 3)], trainer.world_size > 1
            self.log(
                "train_loss", loss, prog_bar=True, on_step=False, on_epoch=True, batch_size=examples, sync_dist=shared
            )

    def _log_whole(self, name: str, batch: Any, batch_idx: int, dataloader_idx: int) -> None:
        x, target = as_pair(batch, self.net)
        trainer, loss = self.trainer, self._engine.evaluate._loss
        prediction, target = self._predict(x), as_target(self.net, x, target, loss.steps_needed)
        target = target.to(prediction.dtype).expand(len(prediction), *target.shape[-3:])
        if batch_idx == 0 or (name, dataloader_idx) not in self._whole_losses:
            loader = trainer._evaluation_loop._combined_loader.flattened[dataloader_idx]  # type: ignore[union-attr]
            self._whole_losses[name, dataloader_idx] = WholeLoss(loss, loader, trainer.world_size > 1)
        whole = self._whole_losses[name, dataloader_idx]
        whole.update(shaped_like(prediction, target), target)
        self.log(name, whole, prog_bar=True, batch_size=1, metric_attribute=name)

    def _validation_data(self) -> Batch:
        """All of the first validation loader, whatever the trainer's validation interval."""
        source = self.trainer.fit_loop.epoch_loop.val_loop._data_source
        loader = source.dataloader() if source.is_defined() else None
        while isinstance(loader, list | tuple | dict):
            loader = next(iter(loader.values() if isinstance(loader, dict) else loader), None)
        if loader is None:
            raise ValueError(f'select="{self._engine.select}" needs validation data')
        return as_pair(self._whole(in_order(loader)), self.net)

    def _whole(self, batches: Iterable[Any]) -> Any:
        """Rank zero's batches as one, on every rank. Each passes through the hooks that Lightning's own would."""
        trainer, read = self.trainer, []
        for batch in batches if trainer.is_global_zero else ():
            batch = self._on_before_batch_transfer(trainer.precision_plugin.convert_input(batch))
            read.append(LightningModule._apply_batch_transfer_handler(self, batch, trainer.strategy.root_device))
        if trainer.world_size > 1:
            read = ranks.from_first(read, self.device)
        if not read:
            raise ValueError("a data loader gave no batch")
        return join(read, self.net)


def _hand_back(module: Fitting, state_dict: dict[str, Any], prefix: str, metadata: Any) -> None:
    state_dict[prefix + _ENGINE] = module._engine.state_dict()
