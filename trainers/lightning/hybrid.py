"""The hybrid trainer as a LightningModule."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from torch import nn

from tsnets._checks import whole
from tsnets.population.losses import LossFunction
from tsnets.trainers.algorithms.base import Algorithm
from tsnets.trainers.algorithms.operators.selection import ranked
from tsnets.trainers.hybrid.search import HybridSearch
from tsnets.trainers.lightning import ranks
from tsnets.trainers.lightning.batches import as_pair
from tsnets.trainers.lightning.descriptions import as_algorithm, as_net, refuse_lost
from tsnets.trainers.lightning.searching import Searching


class Hybrid(Searching):
    """Trains `net` by `HybridSearch` under a `Trainer`. A step is `generations_per_step` generations.

    The batches of a loader are read once and joined. Under DDP the ranks share out the population. `train_loss` is
    the cross-validated fitness; `val_loss` and `test_loss` are those of closed-loop forecasts of `horizon` steps.

    Args:
        net: An `MLP`, `RecurrentMLP`, `Elman`, `CTRNN` or `DTPN`, or its `config()`.
        horizon: The steps of each forecast that the fitness scores.
        algorithm: What evolves the genes: an algorithm, or its class's name under `kind` with its settings. By default
            it is CMA-ES.
        covariates: How many of the first inputs are known in advance, and are not lags.
        runs: Independent searches. With a leading axis on the data, each has its own.
        seed: Fixes the search.
        generations_per_step: Generations between two of Lightning's steps.
        origins: The forecasts that score a candidate.
        loss: A name or a function, as for `Evaluator`.
        warmup: Steps that a recurrent network runs before it is fitted or scored.
        margin: How far beyond the targets' range, as a share of it, the fitness lets forecasts go.
        quantile: The quantile of the pinball loss.
        gradients: False leaves the gradients out, so that only the output weights are fitted.
    """

    def __init__(
        self,
        net: nn.Module | Mapping[str, Any],
        horizon: int,
        algorithm: Algorithm | Mapping[str, Any] | None = None,
        *,
        covariates: int = 0,
        runs: int = 1,
        seed: int = 0,
        generations_per_step: int = 1,
        origins: int = 64,
        loss: str | LossFunction = "mae",
        warmup: int = 30,
        margin: float | None = None,
        quantile: float = 0.5,
        gradients: bool = True,
    ) -> None:
        refuse_lost(loss=loss)
        net = as_net(net)
        algorithm = None if algorithm is None else as_algorithm(algorithm, net)
        options: dict[str, Any] = {"horizon": horizon, "algorithm": algorithm, "covariates": covariates, "runs": runs}
        options |= {"seed": seed, "origins": origins, "loss": loss, "warmup": warmup}
        options |= {"margin": margin, "quantile": quantile, "gradients": gradients}
        pace = whole("generations_per_step", generations_per_step)
        super().__init__(net, partial(HybridSearch, net, **options), pace, mini_batches=False)
        self._record({"net": net, "generations_per_step": pace} | options)

    @property
    def search(self) -> HybridSearch:
        """The engine, whose `traits` say what evolved and whose `ensemble` breeds more networks."""
        return self._engine

    def _share(self, distributed: bool) -> None:
        self._engine._share = ranks.shared_rows if distributed else None

    def _log_whole(self, name: str, batch: Any, batch_idx: int, dataloader_idx: int) -> None:
        x, target = as_pair(batch, self.net)
        losses = self.search.forecast_losses((x, target))
        loss = losses.mean() if x.dim() > 3 else losses[ranked(self.losses).argmin()]
        self.log(name, loss, prog_bar=True, batch_size=x.shape[-3], sync_dist=self.trainer.world_size > 1)
