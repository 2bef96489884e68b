"""Backpropagation as a LightningModule."""

from collections.abc import Callable
from functools import partial

from torch import Tensor, nn

from tsnets.population.losses import LossFunction
from tsnets.trainers.descent import Descent
from tsnets.trainers.fitting import Fitting


class Backprop(Fitting):
    """Trains `net` by gradients under a `Trainer`. A step is one pass over a batch. See `Descent` for the arguments."""

    def __init__(
        self,
        net: nn.Module,
        *,
        optimizer: str = "adam",
        lr: float | None = None,
        members: int | None = None,
        seed: int = 0,
        select: str = "train",
        center: Tensor | None = None,
        batch_size: int | None = None,
        truncate: int | None = None,
        weight_decay: float = 0.0,
        clip: float | None = None,
        schedule: Callable[[int], float] | None = None,
        iterations: int = 20,
        loss: str | LossFunction = "mse",
        warmup: int = 0,
        quantile: float = 0.5,
    ) -> None:
        descent = partial(Descent, net, optimizer=optimizer, lr=lr, members=members, seed=seed, select=select)
        descent = partial(descent, center=center, batch_size=batch_size, truncate=truncate, weight_decay=weight_decay)
        descent = partial(descent, clip=clip, schedule=schedule, iterations=iterations)
        super().__init__(net, partial(descent, loss=loss, warmup=warmup, quantile=quantile), pace=1)
