"""A series as a LightningDataModule."""

import math
import os
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning import LightningDataModule
from numpy.typing import ArrayLike
from torch import Tensor

from tsnets._arrays import Array, as_array, as_series, carry_forward
from tsnets._checks import one_of, whole
from tsnets.datasets.loaders import FullBatch, mini_batches, module_takes_windows
from tsnets.datasets.seen import Seen
from tsnets.datasets.splits import PARTS, Part, split_in_time
from tsnets.datasets.transforms import Transform, make_transform
from tsnets.datasets.windows import Batch, as_dtype, closed_loop_rows, cut_sequences, lag_windows, rows_as_windows


class _StepRows(NamedTuple):
    """Which lag window each step `[batch, time]` reads, and whether it is scored."""

    rows: Tensor
    scored: Tensor


class SeriesDataModule(LightningDataModule):
    """Lag windows of one series, split in time order. By default an epoch is one batch `(x, target)` of all of it.

    A network that has the attributes `context` and `horizon` gets each row as a window instead: `x` is
    `[rows, lags, variables + covariates]`, with the row's covariates at every step, and `target` is
    `[rows, horizon, variables]`.

    Args:
        values: Numbers `[time]` or `[time, variables]`, a pandas object, or the path of a file for `read_series`.
        lags: How many earlier values a row holds.
        delay: The distance between those values.
        horizon: How many next values a row predicts.
        covariates: Further inputs `[time, covariates]`, known at the time predicted. They are not transformed.
        column: The column to read, when `values` is a path.
        train: A fraction, a count, or the `(start, stop)` of the targets; by default all that the other parts leave.
        validation: Likewise; 0 for none.
        test: Likewise.
        warmup: Unscored steps before each part, which settle a recurrent network's state. By default there are none
            before the training part, and the later parts run from where it starts.
        transform: A transform, its name, or a list of them. A copy is fitted on the training part only.
        closed_loop: Lay the parts out for `ClosedLoop(net, closed_loop)`, with a sequence for each forecast origin.
        stride: The distance between those origins.
        sequence_length: Cut the training part into sequences that score this many steps each.
        batch_size: Serve the training part in shuffled mini-batches of this many sequences, of one step by default.
        seed: Fixes the shuffling.
        dtype: "float32" or "float64".
    """

    def __init__(
        self,
        values: Any,
        lags: int = 5,
        *,
        delay: int = 1,
        horizon: int = 1,
        covariates: Any = None,
        column: str | None = None,
        train: Part | None = None,
        validation: Part = 0.2,
        test: Part = 0,
        warmup: int | None = None,
        transform: str | Transform | list[str | Transform] | None = None,
        closed_loop: int = 0,
        stride: int = 1,
        sequence_length: int | None = None,
        batch_size: int | None = None,
        seed: int = 0,
        dtype: str | torch.dtype = "float32",
    ) -> None:
        super().__init__()
        self.values, self._column, self._covariate_names = _load(values, column).copy(), column, _names_of(covariates)
        self.lags, self.delay, self.horizon = whole("lags", lags), whole("delay", delay), whole("horizon", horizon)
        self.closed_loop, self.stride = whole("closed_loop", closed_loop, 0), whole("stride", stride)
        self.warmup = None if warmup is None else whole("warmup", warmup, 0)
        self.batch_size = None if batch_size is None else whole("batch_size", batch_size)
        self.sequence_length = None if sequence_length is None else whole("sequence_length", sequence_length)
        self.seed = whole("seed", seed, 0)
        if closed_loop and (delay > 1 or sequence_length):
            raise ValueError("closed_loop lays out its own sequences: leave out delay and sequence_length")
        self.transform = make_transform(transform)
        self._reach = (lags - 1) * delay + 1
        spans = split_in_time(len(self.values), train=train, validation=validation, test=test)
        self.parts = dict(zip(PARTS, spans, strict=True))
        self._fit_transform()
        precision = as_dtype(dtype)
        series = self.transform.transform(self.values)
        x, target = lag_windows(series, lags, delay=delay, horizon=horizon, covariates=covariates, dtype=precision)
        self._x, self._target = x[0], target[0]
        self.inputs, self.outputs = x.shape[-1], target.shape[-1]
        self._layouts = {name: self._lay_out(name) for name, span in self.parts.items() if span}
        self._seen = self._training_range()

    @property
    def serves_windows(self) -> bool:
        """Whether the network that is being trained takes windows."""
        if not module_takes_windows(self.trainer, self.lags, self.horizon):
            return False
        if self.closed_loop or self.sequence_length:
            raise ValueError("a network that takes windows has no sequences: leave out closed_loop and sequence_length")
        return True

    def batch(self, part: str = "train") -> Batch:
        """Return the whole of one part as `(x, target)`.

        Args:
            part: "train", "validation" or "test".
        """
        rows, scored = self._layout(part)
        if self.serves_windows:
            return self._as_windows(rows[scored])
        return self._x[rows], self._target[rows].masked_fill(~scored[..., None], math.nan)

    def invert(self, prediction: ArrayLike, part: str = "test") -> Array:
        """Turn a prediction `[..., batch, time, outputs]` for `batch(part)` into forecasts in the series' own units.

        The result is `[..., origins, values]`: warm-up and padding are dropped, and a closed loop's steps are joined.

        Args:
            prediction: The network's output for the `x` of that part.
            part: "train", "validation" or "test".
        """
        scored, prediction = self._layout(part).scored.numpy(), as_array(prediction)
        if self.serves_windows:  # Only the scored rows were served.
            scored = np.ones((1, scored.sum()), bool)
            prediction = prediction.reshape(1, len(prediction), -1)
        expected = (*scored.shape, self.outputs)
        if prediction.shape[-3:] != expected:
            raise ValueError(f"the shape of a {part} prediction must end in {expected}, not be {prediction.shape}")
        origins, leading = self._origins(part), prediction.shape[:-3]
        columns = carry_forward(self.values).reshape(len(self.values), -1)
        forecasts = prediction[..., scored, :].reshape(*leading, len(origins), -1, columns.shape[1])
        restored = self.transform.inverse(np.moveaxis(forecasts, -2, 0), self.transform.histories(columns, origins))
        return np.moveaxis(restored, 0, -2).reshape(*leading, len(origins), -1)

    def actual(self, part: str = "test") -> Array:
        """Return the true values `[origins, values]` that `invert` forecasts.

        Args:
            part: "train", "validation" or "test".
        """
        positions = self._origins(part)[:, None] + np.arange(self.horizon * (self.closed_loop + 1))
        return self.values[positions].reshape(len(positions), -1)

    def train_dataloader(self) -> Iterable[Any]:
        if self.batch_size is None:
            return self._full_batch("train")
        return mini_batches(*self.batch("train"), self.batch_size, self.seed)

    def val_dataloader(self) -> Iterable[Any]:
        return self._full_batch("validation") if self.parts["validation"] else []

    def test_dataloader(self) -> Iterable[Any]:
        return self._full_batch("test")

    def predict_dataloader(self) -> Iterable[Any]:
        """Serve the latest part that there is."""
        return self._full_batch(list(self._layouts)[-1])

    def _training_range(self) -> Seen:
        rows, held_back = self._layouts["train"].rows, len(self.values) - self.parts["train"].stop
        extremes = torch.stack(self._x[rows.min() : rows.max() + 1].aminmax(dim=0))
        steps = rows_as_windows(extremes, self.lags, self.outputs // self.horizon).flatten(0, 1)
        return Seen.of(steps.numpy(force=True), [held_back], [len(self.values)])

    def _as_windows(self, rows: Tensor) -> Batch:
        variables = self.outputs // self.horizon
        x = rows_as_windows(self._x[rows], self.lags, variables)
        return x, self._target[rows].unflatten(1, (self.horizon, variables))

    def _full_batch(self, part: str) -> FullBatch:
        """Move a part to the trainer's device once, and not at every step."""
        x, target = self.batch(part)
        device = self.trainer.strategy.root_device if self.trainer else x.device
        return FullBatch(x.to(device), target.to(device))

    def _fit_transform(self) -> None:
        """Fit on the training targets and on the earlier values that their windows read."""
        span = self.parts["train"]
        earliest = span.start - (self.warmup or 0) - self._reach - self.transform.memory
        self.transform.fit(self.values[max(0, earliest) : span.stop])

    def _layout(self, part: str) -> _StepRows:
        if one_of("part", part, PARTS) not in self._layouts:
            raise ValueError(f"there is no {part} part: give {part}= a fraction, a count or (start, stop)")
        return self._layouts[part]

    def _origins(self, part: str) -> np.ndarray:
        """Return the position in the series of each forecast's first value."""
        rows, scored = self._layout(part)
        return (rows[:, -self.closed_loop - 1] if self.closed_loop else rows[scored]).numpy() + self._reach

    def _lay_out(self, part: str) -> _StepRows:
        span, warmup = self.parts[part], self.warmup or 0
        earliest = self.transform.memory  # The rows before this one hold no complete window.
        start, stop = span.start - self._reach, span.stop - self._reach - self.horizon + 1
        if start < earliest:
            start = earliest + warmup
        if start >= stop:
            raise ValueError(f"the {part} part needs {start - stop + 1} more values for its lags, horizon and warmup")
        if self.closed_loop:
            available = range(max(earliest, start - warmup * self.horizon), stop)
            rows = closed_loop_rows(available, self.closed_loop, self.horizon, warmup, self.stride)
            return self._without_empty(part, rows, (torch.arange(rows.shape[1]) >= warmup).expand_as(rows))
        first = self.parts["train"].start - self._reach if self.warmup is None else start - warmup
        rows = torch.arange(max(earliest, first), stop)[None]
        scored = rows >= start
        if part == "train" and (self.sequence_length or self.batch_size):
            marks = torch.where(scored, 0.0, math.nan)
            rows, marks = cut_sequences(rows[..., None], marks[..., None], self.sequence_length or 1, warmup=warmup)
            rows, scored = rows[..., 0], marks[..., 0] == 0
        return self._without_empty(part, rows, scored)

    def _without_empty(self, part: str, rows: Tensor, scored: Tensor) -> _StepRows:
        """Drop the sequences with nothing to score, which alone in a mini-batch would have a NaN loss."""
        useful = (scored & ~self._target.isnan().all(-1)[rows]).any(-1)
        if not useful.any():
            raise ValueError(f"every value of the {part} part is missing")
        return _StepRows(rows[useful], scored[useful])


def _names_of(covariates: Any) -> list[str]:
    """The names of a frame's columns or of a pandas Series, by which a forecast finds the covariates again."""
    names = list(getattr(covariates, "columns", [getattr(covariates, "name", None)]))
    return [str(name) for name in names] if all(isinstance(name, str) for name in names) else []


def _load(values: Any, column: str | None) -> Array:
    """Return the numbers. Dated input is put on its calendar's grid, and several series become variables."""
    if isinstance(values, str | os.PathLike):
        from tsnets.datasets.reading import read_series

        values = read_series(values, column=column)
    elif column is not None:
        raise ValueError("column applies only when values is the path of a file")
    if not hasattr(values, "iloc"):
        return as_series(values)
    from tsnets.datasets.panel import to_panel

    panel = to_panel(values)
    if not all(series.ds.equals(panel[0].ds) for series in panel):
        raise ValueError(f"the {len(panel)} series have different dates: pass one, or window each and use stack_runs")
    return np.column_stack([series.y for series in panel]) if len(panel) > 1 else panel[0].y
