"""Evolution as a LightningModule."""

from functools import partial

from torch import Tensor, nn

from tsnets._checks import whole
from tsnets.population.losses import LossFunction
from tsnets.trainers.algorithm import Algorithm
from tsnets.trainers.fitting import Fitting
from tsnets.trainers.search import Search


class Evolution(Fitting):
    """Evolves `net` under a `Trainer`. A step is `generations_per_step` generations on one batch.

    Lightning's own work in a step can exceed a small generation's, so raise `generations_per_step` for speed. The
    other arguments are those of `Search`. Algorithms compare losses across generations, so every batch should hold
    the same data, as those of `SeriesDataModule` do by default.
    """

    def __init__(
        self,
        net: nn.Module,
        algorithm: Algorithm,
        *,
        runs: int | None = None,
        seed: int = 0,
        generations_per_step: int = 1,
        select: str = "train",
        center: Tensor | None = None,
        loss: str | LossFunction = "mse",
        backend: str = "auto",
        warmup: int = 0,
        quantile: float = 0.5,
    ) -> None:
        search = partial(Search, net, algorithm, runs=runs, seed=seed, select=select, center=center)
        search = partial(search, loss=loss, backend=backend, warmup=warmup, quantile=quantile)
        super().__init__(net, search, whole("generations_per_step", generations_per_step))
        self.algorithm = algorithm

    @property
    def backend(self) -> str:
        """`fused` or `torch`: the back end that ran."""
        return self._engine.evaluate.backend
