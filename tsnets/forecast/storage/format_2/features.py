"""How a window is shown to a network, and how its outputs are read."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import nn

from tsnets._arrays import Array
from tsnets.datasets.panel_windows import PanelLayout
from tsnets.forecast.inputs.rows import ratio
from tsnets.forecast.members.networks.modules import unwrapped
from tsnets.forecast.storage.format_2.arrays import mean_change, started
from tsnets.forecast.storage.format_2.windows import Context, Window
from tsnets.networks import MLP, WindowMLP
from tsnets.networks.window_mlp import scale_windows
from tsnets.networks.window_scaling import recent_level, squashed


class Encoded(NamedTuple):
    """A network's inputs `[origins, rows, inputs]`. An output stands for `centre + scale * output`."""

    x: Array
    centre: Array
    scale: Array


@dataclass(frozen=True)
class Features(ABC):
    """A row of inputs is the covariates, anything that a subclass adds, and the lags, oldest first.

    Attributes:
        lags: The past values in a row.
        block: The steps that the network predicts at once. Further steps follow from feeding those back.
        adjusted: Whether the season is taken out first.
        recurrent: Whether the network is given a sequence of rows, or only the last.
        past, future: How many covariates there are of each kind.
        covariate_lags: The most lags of a past covariate in a row.
        warmup, scored: The rows of a sequence that only set a recurrent network's state, and those after them.
        unit: The standard deviations, or mean changes, that an input or an output of 1 stands for.
    """

    kind: ClassVar[str]
    saved: ClassVar[tuple[str, ...]] = (
        *("lags", "block", "adjusted", "recurrent", "past", "future"),
        *("covariate_lags", "warmup", "scored", "unit"),
    )
    """The fields that a file holds, under these names."""

    lags: int
    block: int
    adjusted: bool = True
    recurrent: bool = False
    past: int = 0
    future: int = 0
    covariate_lags: int = 24
    warmup: int = 8
    scored: int = 24
    unit: float = 2.0

    @property
    def rows(self) -> int:
        return self.warmup + self.scored if self.recurrent else 1

    @property
    def width(self) -> int:
        """The least length of a window."""
        return self.lags + self.rows - 1

    @property
    def inputs(self) -> int:
        return self.past * min(self.lags, self.covariate_lags) + self.future * self.block + self.lags

    def window(self, context: Context) -> Window:
        return context.adjusted if self.adjusted else context.plain

    def encode(self, window: Window) -> Encoded:
        own = self._encode_values(window)
        return own._replace(x=np.concatenate([*self._covariates(window), own.x], -1))

    def recent(self, values: Array, length: int) -> Array:
        """The last `rows` runs of `length` steps in `[origins, time, ...]`, as `[origins, rows, ..., length]`."""
        return sliding_window_view(values[:, values.shape[1] - length - self.rows + 1 :], length, axis=1)

    def module(self, net: nn.Module) -> nn.Module:
        """What to give a user for a network that was trained on these rows."""
        return unwrapped(net)

    @staticmethod
    def from_state(state: Mapping[str, Any]) -> "Features":
        kind = _KINDS[state["kind"]]
        return kind(**{name: state[name] for name in kind.saved})

    @abstractmethod
    def _encode_values(self, window: Window) -> Encoded:
        """All but the covariates."""

    def _covariates(self, window: Window) -> list[Array]:
        now = window.values.shape[1]
        past = self.recent(window.covariates[:, :now, : self.past], min(self.lags, self.covariate_lags))
        future = self.recent(window.covariates[:, : now + self.block, self.past :], self.block)
        return [part.reshape(len(part), self.rows, -1) / self.unit for part in (past, future) if part.size]


@dataclass(frozen=True)
class LevelFeatures(Features):
    """The standard values as they are, which suits a series that keeps returning to one range."""

    kind = "level"

    def _encode_values(self, window: Window) -> Encoded:
        lags = self.recent(window.values, self.lags)
        return Encoded(lags / self.unit, np.zeros((*lags.shape[:2], 1)), np.full((len(lags), 1, 1), self.unit))


@dataclass(frozen=True)
class ScaledFeatures(Features):
    """The values less the recent level, over the recent changes, so that trends and series of any size look alike.

    Attributes:
        inertia_span: The values from which the gain that smooths that level is estimated.
        linear_range: Inputs larger than about this grow only as their logarithm.
    """

    kind = "scaled"
    saved = (*Features.saved, "inertia_span", "linear_range")

    inertia_span: int = 96
    linear_range: float = 1.5

    def _encode_values(self, window: Window) -> Encoded:
        return self._scaled_lags(window)

    def _scaled_lags(self, window: Window) -> Encoded:
        lags, scale = self.recent(window.values, self.lags), self.unit * window.scale[:, None, None]
        centre = recent_level(torch.tensor(window.values[:, None, -self.inertia_span :]), torch.tensor(lags)).numpy()
        return Encoded(self._squashed(lags - centre, scale), centre, scale)

    def _squashed(self, values: Array, scale: Array) -> Array:
        return squashed(torch.tensor(values), torch.tensor(scale), self.linear_range).numpy()


@dataclass(frozen=True)
class RichFeatures(ScaledFeatures):
    """Scaled windows, after the series' conditions, the coming season and some longer means.

    The conditions are how long the series is, how calm it is now compared with before, and how calm for its size.

    Attributes:
        spans: The level is compared with the means of this many values.
        calm_memory: The steps that count as "before".
        least_calm, usual_volatility: Keep those two conditions near zero.
    """

    kind = "rich"
    saved = (*ScaledFeatures.saved, "spans", "calm_memory", "least_calm", "usual_volatility")
    conditions: ClassVar[int] = 3  # They alone are the same for a series and its mirror image.

    spans: Sequence[int] = (24, 48, 96)
    calm_memory: float = 200.0
    least_calm: float = 0.1
    usual_volatility: float = -3.0

    @property
    def inputs(self) -> int:
        return super().inputs + self.conditions + self.block + len(self.spans)

    def _encode_values(self, window: Window) -> Encoded:
        lags, centre, scale = self._scaled_lags(window)
        offsets = (window.values - centre[:, 0]) * started(window.count, window.values.shape[1])
        means = np.stack([offsets[:, -span:].sum(1) / np.minimum(window.count, span) for span in self.spans], -1)
        added = [self._squashed(part[:, None], scale) for part in (window.season[:, : self.block], means)]
        return Encoded(np.concatenate([self._conditions(window), *added, lags], -1), centre, scale)

    def _conditions(self, window: Window) -> Array:
        length = np.log(np.minimum(window.count, self.spans[-1]) / self.spans[-1])
        earlier_change = mean_change(window.values, window.count, self.calm_memory)
        calm = np.log(ratio(earlier_change, window.scale) + self.least_calm)
        return np.stack([length, calm, window.volatility - self.usual_volatility], -1)[:, None] / self.unit


@dataclass(frozen=True)
class WindowFeatures(RichFeatures):
    """Rich rows whose lags are scaled by `WindowMLP`, on its last `context` values. The rest are its `extras`."""

    kind = "window"
    saved = (*RichFeatures.saved, "context")

    context: int = 96

    @property
    def width(self) -> int:
        return self.context

    def module(self, net: nn.Module) -> nn.Module:
        assert isinstance(net, MLP)
        extras = self.inputs - self.lags
        whole = WindowMLP(self.context, self.block, hidden=net.hidden, lags=self.lags, extras=extras, seed=0)
        whole.mlp = net
        return whole.eval()

    def _scaled_lags(self, window: Window) -> Encoded:
        scaled = scale_windows(torch.tensor(window.values[:, None, -self.context :]), self.lags)
        return Encoded(*(part.numpy() for part in scaled))


@dataclass(frozen=True)
class ColumnFeatures(Features):
    """For a module that takes a window, with the columns that `PanelDataModule` gives it.

    A row holds those columns one after another: the past covariates, the future ones, those again moved on to the end
    of the block, and last the series.
    """

    @property
    def _leads(self) -> range:
        return PanelLayout(self.lags, self.block).leads

    def _covariates(self, window: Window) -> list[Array]:
        steps = np.arange(-self.lags, 0) + window.values.shape[1]
        later = [window.covariates[:, steps + lead, self.past :] for lead in self._leads]
        columns = np.dstack([window.covariates[:, steps], *later])
        return [columns.transpose(0, 2, 1).reshape(len(columns), 1, -1)]


@dataclass(frozen=True)
class LevelColumns(ColumnFeatures, LevelFeatures):
    kind = "level-columns"


@dataclass(frozen=True)
class ScaledColumns(ColumnFeatures, ScaledFeatures):
    kind = "scaled-columns"


_KINDS: dict[str, type[Features]] = {
    kind.kind: kind
    for kind in (LevelFeatures, ScaledFeatures, RichFeatures, WindowFeatures, LevelColumns, ScaledColumns)
}
