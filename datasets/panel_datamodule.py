"""Many series as a LightningDataModule."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from lightning import LightningDataModule
from numpy.typing import ArrayLike
from torch import Tensor

from tsnets._checks import between, one_of, whole
from tsnets.datasets.limits import check_horizon
from tsnets.datasets.loaders import batches_of, module_takes_windows
from tsnets.datasets.panel import Series, to_panel
from tsnets.datasets.panel_windows import SCALINGS, Origins, PanelLayout, PanelWindows, ScaledPanel, latest_windows
from tsnets.datasets.seen import Seen
from tsnets.datasets.splits import PARTS
from tsnets.datasets.transforms import Standardize
from tsnets.datasets.windows import Batch, as_dtype

_LEAST_TRAINING = 2  # a value to forecast, and one to forecast it from


class PanelDataModule(LightningDataModule):
    """Windows from many series of any lengths, in shuffled mini-batches. The end of each series is held back.

    A batch is `x [batch, context, inputs]` and `target [batch, horizon, 1]`. The columns of `x` are the series, its
    past covariates, its future covariates, and those again, moved on so that they reach to the end of the horizon.

    `Evolution` and `Backprop` get these windows if their network has the attributes `context` and `horizon`. Any
    other network gets each window as one row: `x [batch, 1, row_inputs]` and `target [batch, 1, horizon]`.
    `PriorFitted` gets windows with NaN for gaps and for padding. It must see where zero is, so for it `standardize`
    means `level`.

    Args:
        data: A long frame (`unique_id`, `ds`, `y`), anything else that `Forecaster.fit` takes, or a file's path.
        context: The steps in a window. A shorter history is padded on the left with its first row.
        horizon: The values in a target.
        past_covariates: Columns that are known only up to the start of a forecast.
        future_covariates: Columns that are known in advance.
        column: The column to read, when `data` is a path.
        validation: How many values of each series to validate on, or what fraction; by default one horizon.
        test: Likewise for the test part, which comes last.
        scaling: `standardize` gives each series' training part mean 0 and deviation 1. `level` divides by its mean
            absolute value, which keeps percentage errors as they are. `none` leaves it. Covariates are standardised.
        max_windows: Train on only this many of each series' windows, the latest.
        batch_size: The windows in a batch, on each rank.
        seed: Fixes the shuffling.
        dtype: "float32" or "float64".
    """

    def __init__(
        self,
        data: Any,
        context: int,
        horizon: int,
        *,
        past_covariates: Sequence[str] = (),
        future_covariates: Sequence[str] = (),
        column: str | None = None,
        validation: int | float | None = None,
        test: int | float = 0,
        scaling: str = "standardize",
        max_windows: int | None = None,
        batch_size: int = 256,
        seed: int = 0,
        dtype: str | torch.dtype = "float32",
    ) -> None:
        super().__init__()
        self.context, self.horizon = whole("context", context), check_horizon(horizon)
        self.batch_size, self.seed = whole("batch_size", batch_size), whole("seed", seed, 0)
        self._dtype = as_dtype(dtype)
        past, future = _as_list(past_covariates), _as_list(future_covariates)
        if len({*past, *future}) < len(past + future):
            raise ValueError(f"a covariate is named twice in {', '.join(past + future)}")
        panel = [series.from_first_value() for series in _load(data, column, past + future)]
        lengths = np.array([len(series.trimmed().y) for series in panel])
        before_test = _hold_back("test", test, lengths, lengths)
        trained = _hold_back("validation", self.horizon if validation is None else validation, before_test, lengths)
        scaling, measures = one_of("scaling", scaling, SCALINGS), _measure_covariates(panel, trained)
        self._layout = PanelLayout(self.context, self.horizon, scaling, column, past, future, *measures)
        self._data, self._trained = ScaledPanel(panel, trained.tolist(), self._layout), trained.tolist()
        steps = np.concatenate([np.arange(len(series.y)) < count for series, count in zip(panel, trained, strict=True)])
        self._seen = Seen.of(self._data.inputs[steps], lengths - trained, lengths)
        # A series of less than two contexts would give few whole windows or none, so it gives padded ones too.
        first = (trained // 2).clip(1, self.context)
        if max_windows is not None:
            first = np.maximum(first, trained - whole("max_windows", max_windows))
        self._origins = {
            "train": self._scored_origins(first, trained, stride=1),
            "validation": self._scored_origins(trained, before_test, stride=self.horizon),
            "test": self._scored_origins(before_test, lengths, stride=self.horizon),
        }
        for part, asked in zip(PARTS, (True, validation, test), strict=True):
            if asked and not self._has(part):
                raise ValueError(f"no series is long enough for a {part} part: the longest has {lengths.max()} values")

    @property
    def inputs(self) -> int:
        """The columns of a window."""
        return self._layout.inputs

    @property
    def row_inputs(self) -> int:
        """The inputs of a network that takes a window as one row."""
        return replace(self._layout, rows=True).inputs

    @property
    def layout(self) -> PanelLayout:
        """How windows are cut for the module that is being trained."""
        if self._prior_fitted() is not None:
            return replace(self._layout, gaps=True, scaling="none" if self._layout.scaling == "none" else "level")
        return replace(self._layout, rows=module_takes_windows(self.trainer, self.context, self.horizon) is False)

    def batch(self, part: str = "train") -> Batch:
        """Return all the windows of a part as `(x, target)`.

        Args:
            part: "train", "validation" or "test", or "future" for the window after each series' last value.
        """
        return self._windows(part).batch()

    def to_frame(self, prediction: ArrayLike | Sequence[Tensor], part: str = "future") -> pd.DataFrame:
        """Return forecasts in the series' own units, as `unique_id`, `ds` and `forecast`.

        Args:
            prediction: The module's output for `batch(part)`, or the list that `Trainer.predict` returns.
            part: As for `batch`.
        """
        joined: Any = torch.cat(prediction) if isinstance(prediction, list | tuple) else prediction
        return self._windows(part).frame(joined)

    def setup(self, stage: str) -> None:
        if (net := self._prior_fitted()) is None:
            return
        if self._layout.covariates:
            raise ValueError("PriorFitted reads no covariates: leave them out, or give them to a Forecaster")
        if net.horizon not in (None, self.horizon):
            raise ValueError(f"the network forecasts {net.horizon} steps, but the data module cuts {self.horizon}")
        net.horizon = self.horizon

    def train_dataloader(self) -> Iterable[Any]:
        return batches_of(self._windows("train"), self.batch_size, self.seed)

    def val_dataloader(self) -> Iterable[Any]:
        return batches_of(self._windows("validation"), self.batch_size) if self._has("validation") else []

    def test_dataloader(self) -> Iterable[Any]:
        return batches_of(self._windows("test"), self.batch_size)

    def predict_dataloader(self) -> Iterable[Any]:
        """Serve the window after each series' last value."""
        return batches_of(self._windows("future"), self.batch_size)

    def _has(self, part: str) -> bool:
        return len(self._origins[part].series) > 0

    def _prior_fitted(self) -> Any:
        """The network of the trainer's module, if it is of that kind."""
        net = getattr(getattr(self.trainer, "lightning_module", None), "net", None)
        return net if getattr(net, "_reads_gaps", False) else None

    def _windows(self, part: str) -> PanelWindows:
        if one_of("part", part, (*PARTS, "future")) == "future":
            return latest_windows(self._data.panel, self.layout, self._dtype)
        if not self._has(part):
            raise ValueError(f"there is no {part} part: give {part}= a count or a fraction")
        layout, data = self.layout, self._data
        if layout.scaling != self._layout.scaling:
            data = ScaledPanel(data.panel, self._trained, layout)
        return PanelWindows(data, self._origins[part], layout, self._dtype)

    def _scored_origins(self, first: np.ndarray, stop: np.ndarray, stride: int) -> Origins:
        """Every `stride`-th origin of each series from `first` on, but for those whose targets are all missing."""
        counts = (-((first - stop) // stride)).clip(0)
        series = np.repeat(np.arange(len(counts)), counts)
        number = np.arange(len(series)) - np.repeat(counts.cumsum() - counts, counts)
        position, stop, start = first[series] + stride * number, stop[series], self._data.starts[series]
        values_before = np.concatenate([[0], np.cumsum(~np.isnan(self._data.y))])
        scored = values_before[start + np.minimum(position + self.horizon, stop)] > values_before[start + position]
        return Origins(*(part[scored].astype(np.int32) for part in (series, position, stop)))


def _as_list(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _load(data: Any, column: str | None, covariates: list[str]) -> list[Series]:
    if isinstance(data, str | os.PathLike):
        from tsnets.datasets.reading import read_series

        data = read_series(data, column=column, covariates=covariates)
    elif column is not None:
        raise ValueError("column applies only when data is the path of a file")
    return to_panel(data, covariates=covariates)


def _hold_back(name: str, size: int | float, stops: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return where a part that ends at `stops` starts. A series with too little left to train on gives it nothing."""
    if isinstance(size, int | np.integer):
        starts = stops - whole(name, size, 0)
    else:
        starts = stops - np.round(between(f"{name}, as a fraction,", size, 0, 1) * lengths).astype(int)
    return np.where(starts >= _LEAST_TRAINING, starts, stops)


def _measure_covariates(panel: list[Series], trained: np.ndarray) -> tuple[list[float], list[float]]:
    """Return each covariate's mean and deviation over all the training parts."""
    known = np.concatenate([series.covariates[:count] for series, count in zip(panel, trained, strict=True)])
    standardize = Standardize().fit(known)
    return standardize.center, standardize.scale
