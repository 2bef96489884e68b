"""What a saved member is, and how the members are asked for their forecasts."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import stdtrit
from torch import nn

from tsnets._arrays import Array
from tsnets.forecast.inputs.origins import Origins
from tsnets.forecast.storage.format_2.panel import Panel
from tsnets.forecast.storage.format_2.windows import Context, contexts

PROBABILITIES = (0.02, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.98)
"""Those at which the members give their quantiles."""

_TAIL_FREEDOM = 5.0


class Quantiles(NamedTuple):
    """`values` is `[probabilities, origins, horizon]`, in rising order. NaN is no opinion."""

    probabilities: Sequence[float]
    values: Array

    def at(self, probabilities: Sequence[float]) -> Array:
        """Other quantiles. Between and beyond the known ones, the distribution has the shape of Student's t."""
        known, wanted = (stdtrit(_TAIL_FREEDOM, np.array(each, float)) for each in (self.probabilities, probabilities))
        below = (np.searchsorted(known, wanted, side="right") - 1).clip(0, len(known) - 2)
        share = ((wanted - known[below]) / np.diff(known)[below])[:, None, None]
        return self.values[below] + share * (self.values[below + 1] - self.values[below])

    def mean(self) -> Array:
        """Each known quantile stands for the probabilities that are nearer to it than to any other."""
        edges = np.concatenate([[0], np.convolve(self.probabilities, [0.5, 0.5], "valid"), [1]])
        return np.tensordot(np.diff(edges), self.values, 1)


class Forecast(NamedTuple):
    """`point` is `[origins, horizon]`, in the data's units. NaN is no opinion. `quantiles` shape the intervals."""

    point: Array
    quantiles: Quantiles | None = None


class FittedMember(ABC):
    """Something that forecasts. Giving a subclass a `kind` is what lets a file name it."""

    kind: ClassVar[str]
    """The key in a saved file, which must never change. It is not the name that `summary()` shows."""

    kinds: ClassVar[dict[str, type["FittedMember"]]] = {}

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            FittedMember.kinds[cls.kind] = cls

    @abstractmethod
    def forecast(self, context: Context, horizon: int, device: str) -> Forecast:
        """Forecast `horizon` steps from each origin of `context`."""

    @classmethod
    def from_state(cls, state: Mapping[str, Any], module: nn.Module | None) -> Self:
        """A file holds no code, so `module` is the user's own network if one was given to `load`."""
        return cls()

    @property
    def lookback(self) -> int:
        """The least number of values that a context must hold before each origin."""
        return 0

    @property
    def lookahead(self) -> int:
        """The steps beyond the horizon for which a context must hold the season and the covariates."""
        return 0

    @property
    def networks(self) -> list[nn.Module]:
        """Copies of its trained networks, each with its own weights."""
        return []


def unpack_member(saved: Mapping[str, Any], module: nn.Module | None) -> FittedMember | None:
    """The member that a file describes, or None for one that was dropped."""
    if saved["kind"] is None:
        return None
    if saved["kind"] not in FittedMember.kinds:
        raise ValueError(f"a member is of the unknown kind {saved['kind']!r}")
    return FittedMember.kinds[saved["kind"]].from_state(saved["state"], module)


class Opinions(NamedTuple):
    """What the members forecast from some origins, in the data's units. NaN is no opinion.

    Attributes:
        points: `[members, origins, horizon]`.
        quantiles: By name, those of the members that give any.
    """

    context: Context
    points: Array
    quantiles: dict[str, Quantiles]


@dataclass(frozen=True, eq=False)
class FittedMembers:
    """Members by name. None is one that was dropped or had nothing to learn from."""

    by_name: dict[str, FittedMember | None]

    @property
    def present(self) -> dict[str, FittedMember]:
        return {name: member for name, member in self.by_name.items() if member is not None}

    def forecasts(self, panel: Panel, origins: Origins, horizon: int, device: str) -> Iterator[Opinions]:
        """Forecast from a few origins at a time."""
        memory = max(each.transform.memory for each in panel.preparations)
        lookback = max([memory + 1] + [member.lookback for member in self.present.values()])
        lookahead = max([0] + [member.lookahead for member in self.present.values()])
        for context in contexts(panel, origins, lookback, horizon + lookahead):
            points = np.full((len(self.by_name), len(context.count), horizon), np.nan)
            quantiles: dict[str, Quantiles] = {}
            for number, (name, member) in enumerate(self.by_name.items()):
                if member is not None:
                    points[number], own = member.forecast(context, horizon, device)
                    quantiles |= {} if own is None else {name: own}
            silent = (context.closed | context.dormant)[:, :horizon]
            yield Opinions(context, np.where(np.isfinite(points), points * ~silent, np.nan), quantiles)


@dataclass(frozen=True, eq=False)
class ByShare(FittedMember):
    """One member's fits to consecutive shares of the series. Each forecasts its own, and the first any new series.

    Attributes:
        parts: None for a share that offered nothing to learn.
        starts: The place of each share's first series among all that were fitted.
    """

    kind = "by-share"

    parts: Sequence[FittedMember | None]
    starts: Sequence[int]

    @property
    def lookback(self) -> int:
        return max(part.lookback for part in self.parts if part)

    @property
    def lookahead(self) -> int:
        return max(part.lookahead for part in self.parts if part)

    @property
    def networks(self) -> list[nn.Module]:
        return [net for part in self.parts if part for net in part.networks]

    def forecast(self, context: Context, horizon: int, device: str) -> Forecast:
        slots = context.panel.slots[context.origins.series]
        for_new = next(number for number, part in enumerate(self.parts) if part)
        owners = np.where(slots < 0, for_new, np.searchsorted(self.starts, slots, side="right") - 1)
        point, quantiles = np.full((len(slots), horizon), np.nan), None
        for number in np.unique(owners):
            if (part := self.parts[number]) is None:
                continue
            rows = owners == number
            point[rows], own = part.forecast(_within(context, rows, self.starts[number]), horizon, device)
            if own is not None:
                unknown = np.full((len(own.probabilities), *point.shape), np.nan)
                quantiles = quantiles or Quantiles(own.probabilities, unknown)
                quantiles.values[:, rows] = own.values
        return Forecast(point, quantiles)

    @classmethod
    def from_state(cls, state: Mapping[str, Any], module: nn.Module | None) -> Self:
        return cls([unpack_member(part, module) for part in state["parts"]], state["starts"])


def _within(context: Context, rows: np.ndarray, start: int) -> Context:
    """Some of the windows, with their series numbered as in the share that begins at `start`."""
    panel = copy.copy(context.panel)
    panel.slots = np.where(panel.slots < 0, -1, panel.slots - start)
    within = (
        copy.copy(context) if rows.all() else Context(panel, context.origins.take(rows), context.width, context.ahead)
    )
    within.panel = panel
    return within
