"""What `Search` and `Descent` share: several independent runs on one network, and the choice of which to keep."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any

from torch import Tensor, nn

from tsnets._checks import known_format
from tsnets.population import Evaluator, load_vector
from tsnets.trainers.algorithms.operators.selection import keep_better, ranked, renewed
from tsnets.trainers.engines.changes import LastSeen
from tsnets.trainers.engines.frozen import refuse_frozen

Batch = tuple[Tensor, Tensor]
"""`x` and `target`, as an `Evaluator` takes them."""

FORMAT = 1


class Engine(ABC):
    """A training loop that needs no Lightning: call `step` as often as you like, then `load_best`."""

    def __init__(self, net: nn.Module, evaluate: Evaluator, select: str) -> None:
        refuse_frozen(net)
        self.net, self.evaluate, self.select = net, evaluate, select
        self._kept: tuple[Tensor, Tensor] | None = None  # the best on validation so far, and their losses
        self._training, self._validating = LastSeen(), LastSeen()

    @abstractmethod
    def step(self, train: Batch, validation: Batch | None = None) -> None:
        """Train for one step. If the data are not those of the last step, remembered losses are first scored again.

        Args:
            train: The training data, `(x, target)`.
            validation: The validation data, which are needed only if `select` uses them.
        """

    @property
    @abstractmethod
    def steps(self) -> int:
        """How many steps have been taken."""

    @property
    @abstractmethod
    def train_losses(self) -> Tensor:
        """Each run's loss on the training data, `[runs]`."""

    @property
    def vectors(self) -> Tensor:
        """The vector that `select` keeps for each run, `[runs, parameters]`."""
        return self._trained() if self._kept is None else self._kept[0]

    @property
    def losses(self) -> Tensor:
        """The losses of `vectors`, on the data that chose them."""
        return self.train_losses if self._kept is None else self._kept[1]

    def load_best(self) -> None:
        """Copy the vector with the lowest of `losses` into the network."""
        best = self.vectors.index_select(0, ranked(self.losses).argmin()[None])[0]
        refuse_frozen(self.net, best)
        load_vector(self.net, best)

    def forget_data(self) -> None:
        """Score remembered losses again in the next step. Call this after changing what a loss function computes."""
        self._training.forget()
        self._validating.forget()

    def state_dict(self) -> dict[str, Any]:
        """All that has been learnt, as tensors and primitives. It is whole even if taken in the middle of a step."""
        return {"format": FORMAT, "engine": type(self).__name__, "state": self._save(), "kept": self._kept}

    def load_state_dict(self, saved: Mapping[str, Any]) -> None:
        """Continue from where an engine of this kind was.

        Args:
            saved: Its `state_dict`.
        """
        if saved.get("engine") != type(self).__name__:
            raise ValueError(f"the state was saved by {saved.get('engine')}, not by {type(self).__name__}")
        known_format("state", saved["format"], FORMAT)
        self._restore(saved["state"])
        self.forget_data()
        self._kept = None if saved["kept"] is None or self.select == "train" else tuple(saved["kept"])

    @abstractmethod
    def _trained(self) -> Tensor:
        """The vectors that training alone would give."""

    @abstractmethod
    def _save(self) -> Any: ...

    @abstractmethod
    def _restore(self, saved: Any) -> None: ...

    def _validation(self, validation: Batch | None) -> Batch:
        if validation is None:
            raise ValueError(f'select="{self.select}" needs validation data')
        self._validating.when_changed(validation, partial(self._rescore_kept, validation))
        return validation

    def _rescore_kept(self, validation: Batch) -> None:
        """A loss that differs only by rounding stays, so that a fit on the same data resumes bit for bit."""
        if self._kept is not None:
            vectors, old = (part.to(validation[0].device) for part in self._kept)
            self._kept = vectors, renewed(old, ranked(self._validation_losses(vectors, validation)))

    def _validation_losses(self, vectors: Tensor, validation: Batch) -> Tensor:
        """The losses of one vector for each run."""
        return self.evaluate(vectors.unsqueeze(1), *validation)[:, 0]

    def _keep(self, vectors: Tensor, losses: Tensor) -> None:
        """Keep those of `[runs, parameters]` that beat what is kept. Doing so twice changes nothing."""
        losses = ranked(losses)
        if self._kept is not None:
            old, old_losses = self._kept[0].to(vectors), self._kept[1].to(losses)
            vectors, losses = keep_better(vectors, losses, self._widen(old, vectors.shape[1]), old_losses)
        self._kept = vectors, losses

    def _widen(self, vectors: Tensor, length: int) -> Tensor:
        return vectors
