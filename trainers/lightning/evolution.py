"""Evolution as a LightningModule."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from torch import Tensor, nn

from tsnets._checks import whole
from tsnets.population.losses import LossFunction
from tsnets.trainers.algorithms.base import Algorithm
from tsnets.trainers.engines.base import Batch
from tsnets.trainers.engines.front import Front
from tsnets.trainers.engines.objectives import Objective
from tsnets.trainers.engines.search import Search
from tsnets.trainers.lightning.descriptions import as_algorithm, as_net, refuse_lost
from tsnets.trainers.lightning.searching import Searching


class Evolution(Searching):
    """Evolves `net` under a `Trainer`. A step is `generations_per_step` generations.

    By default every generation is scored on all the training data: the batches of a loader are read once and joined.
    Under DDP the ranks share out the population.

    Args:
        net: Any module, or the `config()` of a built-in network.
        algorithm: An algorithm, or its class's name under `kind` with its settings.
        runs: Independent searches. With a leading axis on the data, each has its own.
        seed: Fixes the search.
        generations_per_step: Lightning's own work in a step can exceed a small generation's, so raise this for speed.
        select: What each run keeps: `train`, `validation` or `validation-all`, as for `Search`.
        center: Where to start, `[parameters]` or `[runs, parameters]`; by default the network's own weights.
        loss: A name or a function, as for `Evaluator`.
        backend: `auto`, `fused` or `torch`.
        warmup: Steps at the start of each sequence that are run but not scored.
        quantile: The quantile of the pinball loss.
        mini_batches: Take one batch in each step instead, and score the survivors again on it. This suits data that
            are too many to score in every generation.
        objectives: `["loss", "size"]` searches for the best network of each size, as for `Search`.
    """

    def __init__(
        self,
        net: nn.Module | Mapping[str, Any],
        algorithm: Algorithm | Mapping[str, Any],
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
        mini_batches: bool = False,
        objectives: Sequence[Objective] = ("loss",),
    ) -> None:
        refuse_lost(loss=loss)
        for objective in objectives:
            refuse_lost(objectives=objective)
        net = as_net(net)
        algorithm = as_algorithm(algorithm, net)
        options: dict[str, Any] = {"runs": runs, "seed": seed, "select": select, "center": center}
        options |= {"loss": loss, "backend": backend, "warmup": warmup, "quantile": quantile}
        options |= {"objectives": objectives if isinstance(objectives, str) else list(objectives)}
        pace = whole("generations_per_step", generations_per_step)
        super().__init__(net, partial(Search, net, algorithm, **options), pace, mini_batches)
        self.algorithm = algorithm
        self._record(
            {"net": net, "algorithm": algorithm, "generations_per_step": pace, "mini_batches": mini_batches} | options
        )

    @property
    def backend(self) -> str:
        """`fused` or `torch`: the back end that ran."""
        return self._engine.evaluate.backend

    def front(self, run: int | None = None, data: Batch | None = None) -> Front:
        """Return the networks that no other beats in every objective, from the smallest to the most accurate.

        Args:
            run: The run whose front to return; by default that of all the runs together.
            data: `(x, target)` to judge the networks on, such as validation data; by default their training losses.
        """
        return self._engine.front(run, data)
