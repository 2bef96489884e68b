"""What `Evolution` and `Backprop` share: an engine, driven by a Lightning `Trainer`."""

from collections.abc import Callable
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from tsnets.networks import Network
from tsnets.population import to_vector
from tsnets.population.plans import is_built_in
from tsnets.trainers.engine import Batch, Engine, ranked

FORMAT = 1


class _Clock(torch.optim.Optimizer):
    """Does nothing, but Lightning's `global_step`, and so `max_steps` and checkpoints, count an optimiser's steps."""

    def __init__(self, parameter: Tensor) -> None:
        super().__init__([parameter], {"lr": 0.0})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        return None if closure is None else closure()


class Fitting(LightningModule):
    """Logs `train_loss`, `val_loss` and `test_loss`, and keeps the best weights so far in `net`.

    A batch is `(x, target)`. Where each fit has its own data, the logged losses are means over the fits.
    """

    def __init__(self, net: nn.Module, make_engine: Callable[[], Engine], pace: int) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.net = net
        self._anchor = nn.Parameter(torch.zeros(()))  # DDP refuses a module in which nothing requires a gradient.
        self._make_engine, self._pace = make_engine, pace
        self._engine = make_engine()
        self._origin: int | None = None  # the engine's steps at global step 0
        self._held_back: Batch | None = None

    @property
    def vectors(self) -> Tensor:
        """The vector that each run or member has kept, `[fits, parameters]`."""
        return self._engine.vectors

    @property
    def losses(self) -> Tensor:
        """The losses of `vectors`, on the data that `select` names."""
        return self._engine.losses

    def forward(self, *args: Any, **kwargs: Any) -> Any:
        return self.net(*args, **kwargs)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return _Clock(self._anchor)

    def on_fit_start(self) -> None:
        if self._engine.steps == 0:  # The network may have been moved, cast or loaded since it was handed over.
            self._engine = self._make_engine()

    def on_train_start(self) -> None:
        if self._origin is None or self.trainer.ckpt_path is None:
            self._origin = self._engine.steps - self.global_step * self._pace
        self._held_back = None if self._engine.select == "train" else self._validation_data()

    def training_step(self, batch: Any, batch_idx: int) -> None:
        batch = _pair(batch)
        # The goal comes from `global_step`, so a checkpoint saved in the middle of a step resumes to the same end.
        goal = (self._origin or 0) + (self.global_step + 1) * self._pace
        while self._engine.steps < goal:
            self._engine.step(batch, self._held_back)
        self._engine.load_best()
        self.optimizers().step()  # type: ignore[union-attr]
        losses = self._engine.train_losses
        self._report("train_loss", losses.mean() if batch[0].dim() > 3 else ranked(losses).min(), batch)

    def validation_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        self._report("val_loss", self._score(_pair(batch)), batch)

    def test_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        self._report("test_loss", self._score(_pair(batch)), batch)

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        x = batch if isinstance(batch, Tensor) else batch[0]
        return self._engine.evaluate.predict(self._chosen(x), x).squeeze(-4)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        config = self.net.config() if isinstance(self.net, Network) and is_built_in(self.net) else None
        progress = {"engine": self._engine.state_dict(), "origin": self._origin, "pace": self._pace}
        checkpoint["tsnets"] = {"format": FORMAT, "net": config, **progress}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        saved = checkpoint.get("tsnets")
        if saved is None:
            raise ValueError(f"this checkpoint was not saved by {type(self).__name__}")
        if saved["format"] > FORMAT:
            raise ValueError(f"the checkpoint has format {saved['format']}, newer than {FORMAT}: upgrade tsnets")
        self._engine.load_state_dict(saved["engine"])
        self._origin = saved["origin"] if saved["pace"] == self._pace else None

    def _chosen(self, x: Tensor) -> Tensor:
        """The network's own weights as a population of one or, for separate data, one such for each fit."""
        return self.vectors.unsqueeze(1).to(x.device) if x.dim() > 3 else to_vector(self.net).unsqueeze(0)

    def _score(self, batch: Batch) -> Tensor:
        return self._engine.evaluate(self._chosen(batch[0]), *batch).mean()

    def _report(self, name: str, loss: Tensor, batch: Batch) -> None:
        self.log(name, loss, on_step=False, on_epoch=True, prog_bar=True, batch_size=batch[0].shape[-3])

    def _validation_data(self) -> Batch:
        """All of the validation data as one batch, whatever the trainer's validation interval."""
        source = self.trainer.fit_loop.epoch_loop.val_loop._data_source
        batches = [_pair(batch) for batch in source.dataloader() or ()] if source.is_defined() else []
        if not batches:
            raise ValueError(f'select="{self._engine.select}" needs validation data')
        x, target = (torch.cat(parts, -3).to(self.device) for parts in zip(*batches, strict=True))
        return x, target


def _pair(batch: Any) -> Batch:
    if not isinstance(batch, tuple | list) or len(batch) != 2 or not all(isinstance(part, Tensor) for part in batch):
        raise ValueError("a batch must be a pair of tensors: x [batch, time, inputs] and target [batch, time, outputs]")
    return batch[0], batch[1]
