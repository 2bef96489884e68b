"""How a window is shown to a network, and how its outputs are read."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from tsnets.datasets.panel_windows import PanelLayout
from tsnets.forecast.inputs.tensors import ratio
from tsnets.forecast.members.networks.modules import unwrapped
from tsnets.forecast.members.networks.windows import Window
from tsnets.networks import MLP, WindowMLP
from tsnets.networks.prior_fitted.scaling import ages
from tsnets.networks.window_mlp import scale_windows
from tsnets.networks.window_scaling import recent_change, recent_level, squashed


class Encoded(NamedTuple):
    """A network's inputs `[origins, rows, inputs]`. An output stands for `centre + scale * output`."""

    x: Tensor
    centre: Tensor
    scale: Tensor


@dataclass(frozen=True)
class Features(ABC):
    """A row of inputs is the covariates, anything that a subclass adds, and the lags, oldest first.

    Attributes:
        lags: The past values in a row.
        block: The steps that the network predicts at once. Further steps follow from feeding those back.
        recurrent: Whether the network is given a sequence of rows, or only the last.
        past, future: How many covariates there are of each kind.
        covariate_lags: The most lags of a past covariate in a row.
        warmup, scored: The rows of a sequence that only set a recurrent network's state, and those after them.
        unit: The standard deviations, or mean changes, that an input or an output of 1 stands for.
        context: The values from which a window's scale and range are taken.
        steepest: A forecast may move this many times as fast as a straight line through that range.
    """

    kind: ClassVar[str]
    description: ClassVar[str]
    all_seasons: ClassVar[bool] = True
    """Whether seasons that were found are taken out, as the calendar's are."""

    saved: ClassVar[tuple[str, ...]] = (
        *("lags", "block", "recurrent", "past", "future"),
        *("covariate_lags", "warmup", "scored", "unit", "context", "steepest"),
    )
    """The fields that a file holds, under these names."""

    lags: int
    block: int
    recurrent: bool = False
    past: int = 0
    future: int = 0
    covariate_lags: int = 24
    warmup: int = 8
    scored: int = 24
    unit: float = 2.0
    context: int = 96
    steepest: float = 3.0

    def __str__(self) -> str:
        return f"{self.lags} lags of {self.description}"

    @property
    def outputs(self) -> int:
        return self.block

    @property
    def rows(self) -> int:
        return self.warmup + self.scored if self.recurrent else 1

    @property
    def width(self) -> int:
        """The length of a window."""
        return max(self.context, self.lags + self.rows - 1)

    @property
    def inputs(self) -> int:
        return self.past * min(self.lags, self.covariate_lags) + self.future * self.block + self.lags

    @property
    def fewest_values(self) -> int:
        """How many values a series needs before an example is worth learning from."""
        return max(self.lags, 2)

    def encode(self, window: Window) -> Encoded:
        own = self._encode_values(window)
        return own._replace(x=torch.cat([*self._covariates(window), own.x], -1))

    def recent(self, values: Tensor, length: int) -> Tensor:
        """The last `rows` runs of `length` steps in `[origins, time, ...]`, as `[origins, rows, ..., length]`."""
        steps = torch.arange(-self.rows, 0)[:, None] + torch.arange(1 - length, 1)
        return values[:, values.shape[1] + steps].movedim(2, -1)

    def plausible_range(self, window: Window, horizon: int) -> tuple[Tensor, Tensor]:
        """Bounds that a steady trend stays well within, but a network fed its own errors cannot run away beyond."""
        low, high = window.values.amin(1, keepdim=True), window.values.amax(1, keepdim=True)
        room = (high - low) * (1 + self.steepest * horizon / window.count)
        return low - room, high + room

    def module(self, net: nn.Module) -> nn.Module:
        """What to give a user for a network that was trained on these rows."""
        return unwrapped(net)

    def state(self) -> dict[str, Any]:
        return {"kind": self.kind} | {name: getattr(self, name) for name in self.saved}

    @staticmethod
    def from_state(state: Mapping[str, Any]) -> "Features":
        kind = _KINDS[state["kind"]]
        return kind(**{name: state[name] for name in kind.saved})

    @abstractmethod
    def _encode_values(self, window: Window) -> Encoded:
        """All but the covariates."""

    def _covariates(self, window: Window) -> list[Tensor]:
        now, parts = self.width, []
        if self.past:
            parts.append(self.recent(window.covariates[:, :now, : self.past], min(self.lags, self.covariate_lags)))
        if self.future:
            parts.append(self.recent(window.covariates[:, : now + self.block, self.past :], self.block))
        return [part.flatten(2) / self.unit for part in parts]


@dataclass(frozen=True)
class LevelFeatures(Features):
    """The standard values as they are, which suits a series that keeps returning to one range.

    The lags can follow a cycle that the calendar does not know, and more closely than a fixed pattern can.
    """

    kind, description, all_seasons = "level", "the values themselves", False

    def _encode_values(self, window: Window) -> Encoded:
        lags = self.recent(window.values, self.lags)
        return Encoded(lags / self.unit, torch.zeros_like(lags[..., :1]), torch.full_like(lags[:, :1, :1], self.unit))


@dataclass(frozen=True)
class LinearFeatures(LevelFeatures):
    """For a linear model, which can follow a past covariate wherever that wanders."""

    kind = "linear"

    def _covariates(self, window: Window) -> list[Tensor]:
        covariates = torch.cat([window.leaders, window.covariates[..., self.past :]], 2)
        return super()._covariates(replace(window, covariates=covariates))


@dataclass(frozen=True)
class ScaledFeatures(Features):
    """The values less the recent level, over the recent changes, so that trends and series of any size look alike.

    Attributes:
        change_memory: The steps over which a change loses a factor of e in its weight towards that scale.
        least_change: The share of the window's mean change that is added to it.
        linear_range: Inputs larger than about this grow only as their logarithm.
    """

    kind, description = "scaled", "scaled windows"
    saved = (*Features.saved, "change_memory", "least_change", "linear_range")

    change_memory: float = 24.0
    least_change: float = 0.02
    linear_range: float = 1.5

    @property
    def fewest_values(self) -> int:
        return 4

    def _encode_values(self, window: Window) -> Encoded:
        lags, context = self.recent(window.values, self.lags), window.values[:, None, -self.context :]
        scale = self.unit * recent_change(context, self.change_memory, self.least_change)
        centre = recent_level(context, lags)
        return Encoded(squashed(lags - centre, scale, self.linear_range), centre, scale)


@dataclass(frozen=True)
class WindowFeatures(ScaledFeatures):
    """The lags as `WindowMLP` scales them, after its `extras`: conditions, the coming season and some longer means.

    The conditions are how long the series is, how calm it is now compared with before, and how calm for its size.

    Attributes:
        spans: The level is compared with the means of this many values.
    """

    kind = "window"
    saved = (*ScaledFeatures.saved, "spans")
    conditions: ClassVar[int] = 3  # They alone are the same for a series and its mirror image.

    spans: Sequence[int] = (24, 48, 96)

    @property
    def inputs(self) -> int:
        return super().inputs + self.conditions + self.block + len(self.spans)

    def module(self, net: nn.Module) -> nn.Module:
        assert isinstance(net, MLP)
        extras = self.inputs - self.lags
        whole = WindowMLP(self.width, self.block, hidden=net.hidden, lags=self.lags, extras=extras, seed=0)
        whole.mlp = net
        return whole.eval()

    def _encode_values(self, window: Window) -> Encoded:
        values = window.values[:, None]
        lags, centre, scale = scale_windows(values, self.lags)
        offsets = (values - centre) * (ages(values) < window.count[..., None])
        means = torch.cat([offsets[..., -span:].sum(2) / window.count.clamp(max=span) for span in self.spans], 1)
        added = torch.cat([window.season[:, self.width : self.width + self.block], means], 1)[:, None]

        size = (window.centre / window.scale)[..., None] + centre
        calm = ratio(recent_change(values, float(self.width), 0.0), scale) + 0.05
        volatility = ratio(scale, size.abs() + scale).clamp(0.004, 1.0)
        conditions = torch.cat([window.count[..., None] / self.width, 2 * calm, 10 * volatility], 2).log() / self.unit
        return Encoded(torch.cat([conditions, squashed(added, scale, self.linear_range), lags], 2), centre, scale)


@dataclass(frozen=True)
class ColumnFeatures(Features):
    """For a module that takes a window, with the columns that `PanelDataModule` gives it.

    A row holds those columns one after another: the past covariates, the future ones, those again moved on to the end
    of the block, and last the series.
    """

    @property
    def columns(self) -> int:
        return 1 + self.past + self.future * (1 + len(self._leads))

    @property
    def inputs(self) -> int:
        return self.lags * self.columns

    @property
    def _leads(self) -> range:
        return PanelLayout(self.lags, self.block).leads

    def _covariates(self, window: Window) -> list[Tensor]:
        steps = torch.arange(-self.lags, 0) + window.values.shape[1]
        later = [window.covariates[:, steps + lead, self.past :] for lead in self._leads]
        return [torch.cat([window.covariates[:, steps], *later], 2).mT.flatten(1)[:, None]] if self.columns > 1 else []


@dataclass(frozen=True)
class LevelColumns(ColumnFeatures, LevelFeatures):
    kind = "level-columns"


@dataclass(frozen=True)
class ScaledColumns(ColumnFeatures, ScaledFeatures):
    kind = "scaled-columns"


_KINDS: dict[str, type[Features]] = {
    kind.kind: kind
    for kind in (LevelFeatures, LinearFeatures, ScaledFeatures, WindowFeatures, LevelColumns, ScaledColumns)
}
