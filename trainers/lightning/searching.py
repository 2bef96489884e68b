"""What a search by population needs from Lightning: the same data on every rank, in one batch or in mini-batches."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

import torch
from lightning.pytorch.utilities.model_helpers import is_overridden
from torch import Tensor, nn
from torch.utils.data import DataLoader

from tsnets.trainers.engines.base import Engine
from tsnets.trainers.engines.changes import LastSeen
from tsnets.trainers.lightning import ranks
from tsnets.trainers.lightning.batches import in_order
from tsnets.trainers.lightning.fitting import Fitting


class Searching(Fitting):
    """Drives an engine that scores its population through its attribute `_score`, which the ranks then share.

    Args:
        net: The network.
        make_engine: Builds the engine.
        pace: The generations in a step.
        mini_batches: Whether a step takes the next batch, rather than all the loader's batches as one.
    """

    def __init__(self, net: nn.Module, make_engine: Callable[[], Engine], pace: int, mini_batches: bool) -> None:
        super().__init__(net, make_engine, pace)
        self._mini_batches = bool(mini_batches)
        self._source: Any = None  # the loader that `_joined` was read from
        self._joined: Any = None
        self._loaded: tuple[Tensor, Tensor] | None = None  # the runs' losses and vectors when `net` was last loaded
        self._needs_no_hooks = self._samples_ranks = False
        self._on_host = LastSeen()  # the last batch that was uploaded,
        self._on_device: tuple[Tensor, ...] = ()  # and its copy

    def on_fit_start(self) -> None:
        super().on_fit_start()
        self._source = self._loaded = None
        self._on_host.forget()
        connector = self.trainer._accelerator_connector  # Its sampler would shorten an epoch as ranks are added.
        self._samples_ranks, connector.use_distributed_sampler = connector.use_distributed_sampler, False

    def on_fit_end(self) -> None:
        super().on_fit_end()
        self.trainer._accelerator_connector.use_distributed_sampler = self._samples_ranks
        self._source = self._joined = None
        self._on_host, self._on_device = LastSeen(), ()

    def _share(self, distributed: bool) -> None:
        evaluate = self._engine.evaluate
        self._engine._score = partial(ranks.shared_score, evaluate) if distributed else evaluate

    def _load_best(self) -> None:
        """Most generations find nothing better, and copying the weights costs a third as much as a small one."""
        kept = self._engine.losses, self._engine.vectors
        if self._loaded is None or not kept[0].is_cpu or not all(map(torch.equal, kept, self._loaded)):
            super()._load_best()
            self._loaded = kept

    def _apply_batch_transfer_handler(
        self, batch: Any, device: torch.device | None = None, dataloader_idx: int = 0
    ) -> Any:
        """Swap the batch before callbacks and `training_step` see it, so that what a subclass does to it counts."""
        trainer = self._trainer
        if trainer is None or not trainer.training:
            return super()._apply_batch_transfer_handler(batch, device, dataloader_idx)
        if (loader := trainer.train_dataloader) is not self._source:
            self._source, self._joined = loader, None if self._mini_batches else self._all_batches(loader)
            self._needs_no_hooks = trainer.world_size == 1 and not self._has_batch_hooks()
        if self._joined is not None:
            return self._joined
        if self._needs_no_hooks and type(batch) is tuple and all(getattr(part, "is_cpu", False) for part in batch):
            return batch if self.device.type == "cpu" else self._uploaded(batch)
        batch = super()._apply_batch_transfer_handler(batch, device, dataloader_idx)
        return ranks.from_first(batch, self.device) if trainer.world_size > 1 else batch

    def _uploaded(self, batch: tuple[Tensor, ...]) -> Any:
        """The same copy for the same data, so that the engine need not score its survivors again."""

        def upload() -> None:
            self._on_device = tuple(part.to(self.device, non_blocking=self.device.type == "cuda") for part in batch)

        self._on_host.when_changed(batch, upload)
        return self._on_device

    def _has_batch_hooks(self) -> bool:
        owners, hooks = (self, self.trainer.datamodule), ("transfer_batch_to_device", "on_after_batch_transfer")  # type: ignore[attr-defined]
        return any(is_overridden(hook, owner) for owner in owners for hook in hooks)

    def _all_batches(self, loader: Any) -> Any:
        """All of the loader as one batch, or `None` to take its batches as they come."""
        trainer = self.trainer
        count = trainer.num_training_batches
        if count == math.inf or not hasattr(loader, "__len__") or isinstance(loader, list | tuple | dict):
            if count != 1:
                warnings.warn(
                    "the training batches cannot be joined, so each step takes the next one, and the best individual "
                    "is the best on that batch: use one loader with a length, or say mini_batches=True",
                    stacklevel=1,
                )
            return None
        if len(loader) == 1 and trainer.world_size == 1 and not isinstance(loader, DataLoader):
            return None
        return self._whole(islice(in_order(loader), None if count == len(loader) else int(count)))
