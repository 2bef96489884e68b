"""What a member of the combination is.

A `Plan` says whether a method is worth trying on a panel, and at what size. It is fitted twice, without the holdout and
then with it. The `Member` that it returns is a module, which forecasts and is what a file keeps.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from torch import Tensor, nn

from tsnets.forecast.budget import Budget
from tsnets.forecast.inputs.panel import Batch
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.members.study import Study
from tsnets.forecast.settings import Settings


@dataclass(frozen=True)
class TrainingRecord:
    """What `summary()` reports of a member's training.

    Attributes:
        curve: Pairs of a step and the mean training loss.
        backend: `fused` or `torch` for evolution, or `autograd` for gradients.
        outcome: What the training arrived at, in words, if there is more to say than the member's purpose.
    """

    curve: list[tuple[int, float]] = field(default_factory=list)
    backend: str = "none"
    outcome: str = ""


class Member(nn.Module, ABC):
    """One voice in a forecaster's combination. Every member is one, whether it is built in or given in `extra_members`.

    A subclass of your own needs only `forward`. Its `state_dict` is saved with the forecaster.
    """

    kind: ClassVar[str]
    """The key of a built-in member in a saved file, which must never change. `summary()` shows another name."""

    kinds: ClassVar[dict[str, type["Member"]]] = {}

    record = TrainingRecord()
    """How the training went. It is read once, straight after the fit."""

    follows_inputs = False
    """Whether it knows how inputs act through a state. The pretrained network does not, and so is no check on it."""

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            Member.kinds[cls.kind] = cls

    @abstractmethod
    def forward(self, reading: Reading) -> Tensor:
        """Return `reading.around(point)` or `reading.from_deciles(deciles)`: quantiles on the members' common scale.

        A point is `[series, horizon]` and deciles are `[series, horizon, 9]`, in the data's units. NaN is no opinion.

        Args:
            reading: Has the `horizon`; the `history`, which is `[series, time]` in the data's units less the effects
                of covariates and special days, with NaN in gaps and before a series began; and the `covariates`,
                `[series, time + horizon, columns]`, and `static` covariates, `[series, columns]`, of about unit size.
        """

    def extent(self, batch: Batch) -> Tensor | None:
        """The least and greatest values `[series, 2]` that inputs have driven each series to, if it knows; or NaN.

        Args:
            batch: The series.
        """
        return None

    def state(self) -> dict[str, Any]:
        """All that `forward` depends on, tuned numbers included, as primitives, lists, dictionaries and tensors."""
        return {}

    @classmethod
    def from_state(cls, state: Mapping[str, Any], module: nn.Module | None) -> Self:
        """Undo `state`, for a member that has a `kind`.

        Args:
            state: What it returned.
            module: The user's own network, if one was given to `load`. A file holds no code.
        """
        return cls()

    @property
    def networks(self) -> list[nn.Module]:
        """Copies of its trained networks, each with its own weights."""
        return []


def unpack_member(saved: Mapping[str, Any], module: nn.Module | None) -> Member:
    """The member whose `kind` and `state` these are."""
    if saved["kind"] not in Member.kinds:
        raise ValueError(
            f"a member is of the unknown kind {saved['kind']!r}: "
            "upgrade tsnets, or import the code that defines it before loading"
        )
    return Member.kinds[saved["kind"]].from_state(saved["state"], module)


class Plan(ABC):
    """A method, sized for one panel.

    Attributes:
        name: What `summary()` calls it; no two members of a combination share one.
        prior: Its weight, relative to the others', before any error has been seen. The pretrained network has 1.
        purpose: What it does, in a few words.
        cost: Its share of the time budget, relative to an ensemble of networks. A member that costs anything is not
            refitted if it earned almost no weight.
        origins: From how many points of the panel it wants `lessons`.
        stride: The fewest steps between two of those points.
        reach: How many steps of truth a lesson needs, if that may be more than the horizon.
    """

    name: str
    prior: float
    purpose: str
    cost: float = 0.0
    origins: int = 0
    stride: int = 1
    reach: int = 0

    @classmethod
    @abstractmethod
    def of(cls, study: Study, settings: Settings) -> "Plan | None":
        """Return the plan, or None if the method does not suit these series and settings."""

    def lessons(self, reading: Reading, truth: Tensor) -> Sequence[Tensor]:
        """What to keep of some past origins: tensors with a row for each. `truth` is what followed them."""
        return ()

    @abstractmethod
    def fit(
        self, study: Study, lessons: "Lessons", settings: Settings, budget: Budget, validated: Member | None
    ) -> Member | None:
        """Learn, or return None if there is nothing to learn from. In the second fit, `validated` is the first."""

    def lighter(self, settings: Settings) -> Self:
        """The plan to fit without the holdout: this one, or a cheaper one that errs in the same way."""
        return self


@dataclass(frozen=True)
class Lessons:
    """What a plan kept of the origins of all ranks, in order of series and time.

    Attributes:
        progress: How far through its series each origin lies, from 0 to 1.
    """

    parts: Sequence[Tensor]
    series: np.ndarray
    progress: np.ndarray


class FixedMember(Plan, Member):
    """A member that learns nothing, and so is its own plan. It joins with the baselines."""

    @classmethod
    def of(cls, study: Study, settings: Settings) -> Self | None:
        return cls() if settings.uses_baselines else None

    def fit(self, study: Study, lessons: Lessons, settings: Settings, budget: Budget, validated: Member | None) -> Self:
        return self
