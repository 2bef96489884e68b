"""Windows over many series, cut when they are asked for. Nothing here needs Lightning.

An origin is the position in a series of the first value to forecast. Its window holds the `context` steps before it,
and its target the `horizon` values from it on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.utils.data import Dataset

from tsnets._arrays import Array, as_array, carry_forward
from tsnets.datasets.panel import Series
from tsnets.datasets.windows import Batch

SCALINGS = ("standardize", "level", "none")
_DECILES = 9


@dataclass(frozen=True)
class PanelLayout:
    """All that turns a series into a module's input, and its output into a forecast. A checkpoint holds it.

    Args:
        context: The steps in a window.
        horizon: The values in a target.
        scaling: One of `SCALINGS`. Each series is scaled by its own known values, so any series can be forecast.
        column: The column that was read from a file, if one was named.
        past_covariates: The columns that are known up to an origin.
        future_covariates: The columns that are known over the horizon too.
        covariate_centers: What is subtracted from each covariate, the past ones first.
        covariate_scales: What each is then divided by.
        rows: Whether a window is flattened into one row, for a module that takes lags side by side.
        gaps: Whether a window has NaN in its gaps and before its series began, for a module that reads those itself.
    """

    context: int
    horizon: int
    scaling: str = "standardize"
    column: str | None = None
    past_covariates: Sequence[str] = ()
    future_covariates: Sequence[str] = ()
    covariate_centers: Sequence[float] = ()
    covariate_scales: Sequence[float] = ()
    rows: bool = False
    gaps: bool = False

    @property
    def covariates(self) -> list[str]:
        """The past covariates, then the future ones."""
        return [*self.past_covariates, *self.future_covariates]

    @property
    def leads(self) -> range:
        """How far ahead each further copy of a future covariate looks, so that the copies cover the horizon."""
        return range(self.horizon, 0, -self.context)

    @property
    def inputs(self) -> int:
        """The length of the last axis of `x`."""
        future = len(self.future_covariates)
        if self.rows:
            return len(self.past_covariates) + future * self.horizon + self.context
        return 1 + len(self.covariates) + future * len(self.leads)

    def to_dict(self) -> dict[str, Any]:
        """Return the layout as primitives."""
        return asdict(self)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "PanelLayout":
        """Rebuild a layout.

        Args:
            saved: What `to_dict` returned.
        """
        return cls(**saved)


class ScaledPanel:
    """Series laid end to end as `[steps, 1 + covariates]`, each scaled by its known values only.

    Args:
        panel: The series, each from its first value on.
        known: For each, how many of its values the scaling may learn from.
        layout: The scaling, and the covariates' centers and scales.
    """

    def __init__(self, panel: Sequence[Series], known: Sequence[int], layout: PanelLayout) -> None:
        self.panel = panel
        self.lengths = np.array([len(series.y) for series in panel])
        self.starts = self.lengths.cumsum() - self.lengths
        measures = [_measure(series.y[:count], layout.scaling) for series, count in zip(panel, known, strict=True)]
        self.centers, self.scales = np.array(measures).T
        y = np.concatenate([series.y for series in panel])
        self.y = (y - self.centers.repeat(self.lengths)) / self.scales.repeat(self.lengths)
        covariates = np.concatenate([series.covariates for series in panel])
        covariates = (covariates - layout.covariate_centers) / layout.covariate_scales
        # A series' first row is complete, so nothing is carried over from the series before it.
        self.inputs = carry_forward(np.column_stack([self.y, covariates]))


class Origins(NamedTuple):
    """For each window: its series' number, its origin, and the position from which nothing may be read."""

    series: np.ndarray
    position: np.ndarray
    stop: np.ndarray


class PanelWindows(Dataset[Batch]):
    """The windows at some origins. Memory grows with the series, and not with the context.

    Args:
        data: The series.
        origins: Where to cut them.
        layout: How.
        dtype: The precision of the batches.
    """

    def __init__(self, data: ScaledPanel, origins: Origins, layout: PanelLayout, dtype: torch.dtype) -> None:
        self.data, self.origins, self.layout, self.dtype = data, origins, layout, dtype

    def __len__(self) -> int:
        return len(self.origins.series)

    def __getitem__(self, index: int) -> Batch:
        x, target = self.batch([index])
        return x[0], target[0]

    def batch(self, indices: Sequence[int] | slice = slice(None)) -> Batch:
        """Return windows and their targets, scaled. A missing target, or one beyond the part, is NaN.

        Args:
            indices: Which windows; by default all.
        """
        chosen, ahead = indices if isinstance(indices, slice) else np.asarray(indices), np.arange(self.layout.horizon)
        series, position, stop = (part[chosen, None] for part in self.origins)
        values = self.data.y[self.data.starts[series] + np.minimum(position + ahead, stop - 1)]
        target = np.where(position + ahead < stop, values, np.nan)
        return self.inputs(chosen), self._tensor(target[:, None] if self.layout.rows else target[:, :, None])

    def inputs(self, chosen: np.ndarray | slice, assumed: Array | None = None) -> Tensor:
        """Return windows alone.

        Args:
            chosen: Which windows.
            assumed: Scaled forecasts `[windows, steps]`. The windows are moved on as if those had come true, and the
                past covariates had stood still.
        """
        layout, steps = self.layout, 0 if assumed is None else assumed.shape[1]
        series, position, stop = (part[chosen, None] for part in self.origins)
        start = self.data.starts[series]
        past, ahead = steps + np.arange(-layout.context, 0), steps + np.arange(layout.horizon)

        def places(offsets: np.ndarray) -> np.ndarray:
            """Before a series' first row stands that row, and from `stop` on the row before."""
            return start + (position + offsets).clip(0, stop - 1)

        window, first_future = self.data.inputs[places(past)], 1 + len(layout.past_covariates)
        if layout.gaps:
            window[:, :, 0] = np.where(position + past < 0, np.nan, self.data.y[places(past)])
        if assumed is not None and steps:
            window[:, -steps:, 0] = assumed[:, -layout.context :]
            window[:, -steps:, 1:first_future] = self.data.inputs[start + position - 1, 1:first_future]
        future = self.data.inputs[:, first_future:]
        if layout.rows:
            parts = [window[:, -1, 1:first_future], future[places(ahead)].reshape(len(window), -1), window[:, :, 0]]
            return self._tensor(np.hstack(parts)[:, None])
        if layout.future_covariates:
            window = np.dstack([window, *(future[places(past + lead)] for lead in layout.leads)])
        return self._tensor(window)

    def invert(self, prediction: ArrayLike) -> Array:
        """Return forecasts `[windows, horizon]` in the series' own units.

        Args:
            prediction: A module's output for all the windows, in order.
        """
        values, series = as_array(prediction), self.origins.series[:, None]
        if len(values) != len(self) or values.size != len(self) * self.layout.horizon:
            expected = f"{self.layout.horizon} values for each of {len(self)} windows"
            raise ValueError(f"the prediction must have {expected}, not the shape {list(values.shape)}")
        return values.reshape(len(self), -1) * self.data.scales[series] + self.data.centers[series]

    def frame(self, prediction: ArrayLike) -> pd.DataFrame:
        """Return the forecasts as `unique_id`, `ds` and `forecast`, a horizon of rows for each window.

        Args:
            prediction: A module's output for all the windows, in order. If it is deciles `[windows, horizon, 9]`,
                `forecast` is their median, and they follow it as `forecast-q-10` to `forecast-q-90`.
        """
        values, horizon = as_array(prediction), self.layout.horizon
        columns = {"forecast": point_of(values, horizon)}
        if _are_deciles(values, horizon):
            columns |= {f"forecast-q-{10 * place + 10}": values[..., place] for place in range(_DECILES)}
        forecasts = {name: self.invert(column).ravel() for name, column in columns.items()}
        panel = [self.data.panel[number] for number in self.origins.series]
        pairs = zip(panel, self.origins.position, strict=True)
        dates = [series.calendar.after(series.ds[origin - 1], horizon) for series, origin in pairs]
        names = [series.name for series in panel for _ in range(horizon)]
        return pd.DataFrame({"unique_id": names, "ds": dates[0].append(dates[1:])} | forecasts)

    def _tensor(self, values: Array) -> Tensor:
        tensor = torch.from_numpy(values).to(self.dtype)
        if tensor.isinf().any():
            raise ValueError(f"values as large as {np.nanmax(abs(values)):g} do not fit in {self.dtype}; scale them")
        return tensor


def latest_windows(panel: Sequence[Series], layout: PanelLayout, dtype: torch.dtype = torch.float32) -> PanelWindows:
    """Return one window for each series, to forecast what follows its last value.

    Args:
        panel: The series, with the layout's covariates. Future ones are read from the rows after the last value.
        layout: How the module was trained.
        dtype: The precision of the module.
    """
    panel = [series.from_first_value() for series in panel]
    known = np.array([len(series.trimmed().y) for series in panel])
    for series, count in zip(panel, known, strict=True):
        future = series.covariates[count : count + layout.horizon, len(layout.past_covariates) :]
        if layout.future_covariates and (len(future) < layout.horizon or np.isnan(future).any()):
            raise ValueError(
                f"series {series.name!r} needs {', '.join(layout.future_covariates)} for the {layout.horizon} steps "
                "after its last value: add those rows, with y missing"
            )
    data = ScaledPanel(panel, known.tolist(), layout)
    return PanelWindows(data, Origins(np.arange(len(panel)), known, data.lengths), layout, dtype)


def point_of(prediction: Array, horizon: int) -> Array:
    """Return a module's output as it is or, if that is deciles, their median.

    Args:
        prediction: The output for some windows.
        horizon: The steps that it forecasts.
    """
    return prediction[..., _DECILES // 2] if _are_deciles(prediction, horizon) else prediction


def _are_deciles(prediction: Array, horizon: int) -> bool:
    return prediction.shape[1:] == (horizon, _DECILES)


def _measure(known: Array, scaling: str) -> tuple[float, float]:
    """Return a series' center and scale. One that never changes is scaled by its size, and zeros are left alone."""
    values = known[~np.isnan(known)]
    level = abs(values).mean() or 1.0
    if scaling == "standardize":
        return values.mean(), values.std() if np.ptp(values) else level
    return 0.0, level if scaling == "level" else 1.0
