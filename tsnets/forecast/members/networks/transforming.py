"""The user's transform, on a whole batch. The built-in ones run in torch here, so they have gradients and export."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tsnets._arrays import carry_forward
from tsnets.datasets import transforms as kinds
from tsnets.datasets.transforms import Transform, make_transform
from tsnets.forecast.inputs.tensors import carried_forward, last, weighted_mean
from tsnets.forecast.members.reading import Reading
from tsnets.networks.prior_fitted.decomposition import CONTEXT

_AFFINE = kinds.RangeScale, kinds.Standardize
_BELOW_ONE = float(np.nextafter(1.0, 0.0))


class Step(NamedTuple):
    """One link of a chain. If it is affine, it maps `zero` to 0 and `zero + unit` to 1; both are `[series, 1]`."""

    kind: Any
    zero: Tensor
    unit: Tensor

    def forward(self, values: Tensor) -> Tensor:
        """A gap stays one, and a value that the step cannot take becomes one."""
        kind, is_gap, known = self.kind, values.isnan(), values.nan_to_num()
        if isinstance(kind, kinds.Log):
            is_gap = is_gap | (known + kind.offset <= 0)
            result = torch.where(is_gap, 1, known + kind.offset).log()
        elif isinstance(kind, kinds.Tanh):
            result = (kind.gain * known).tanh()
        elif isinstance(kind, kinds.Difference):
            before = pad(values, (kind.lag, 0), value=torch.nan)[:, : -kind.lag]
            base = before.nan_to_num() if isinstance(kind, kinds.RelativeDifference) else torch.ones_like(before)
            is_gap = is_gap | before.isnan() | (base == 0)
            result = (known - before.nan_to_num()) / torch.where(is_gap, 1, base)
        else:
            result = (known - self.zero) / self.unit
        return torch.where(is_gap, torch.nan, result)

    def backward(self, forecast: Tensor, history: Tensor) -> Tensor:
        """Undo the step for a `forecast` that has no NaN. `history` is what the step was given."""
        kind = self.kind
        if isinstance(kind, kinds.Log):
            return forecast.clamp(max=np.log(torch.finfo(forecast.dtype).max) / 4).exp() - kind.offset
        if isinstance(kind, kinds.Tanh):
            held = forecast.clamp(-_BELOW_ONE, _BELOW_ONE)
            return ((1 + held) / (1 - held)).log() / (2 * kind.gain)
        if not isinstance(kind, kinds.Difference):
            return self.zero + self.unit * forecast
        values = list(last(history, kind.lag).nan_to_num().unbind(1))
        for change in forecast.unbind(1):
            before = values[-kind.lag]
            values.append(before * (1 + change) if isinstance(kind, kinds.RelativeDifference) else before + change)
        return torch.stack(values[kind.lag :], 1)


class Transforming(nn.Module):
    """Applies one transform as it was fitted to each series, and to any other as fitted to its own history.

    Args:
        fitted: The transform of each series, and then an unfitted one.
    """

    lines: Tensor

    def __init__(self, fitted: Sequence[Transform]) -> None:
        super().__init__()
        self.fitted, self.links = fitted, list(links_of(fitted[-1]))
        self.is_built_in = all(type(link).__module__ == Transform.__module__ for link in self.links)
        lines = [[_line(link) for link in links_of(each)] for each in fitted]
        self.register_buffer("lines", torch.tensor(lines, dtype=torch.float64), persistent=False)

    def forward(self, reading: Reading, values: Tensor) -> Tensor:
        """Transform `values`, which begin with the reading's history."""
        if not self.is_built_in:
            rows = zip(self._in_numpy(reading), values.detach().cpu().numpy(), strict=True)
            return torch.from_numpy(np.stack([transform.transform(row) for transform, row in rows])).to(values)
        for step in self._steps(reading):
            if not (torch.compiler.is_exporting() or values.is_meta or isinstance(step.kind, _AFFINE)):
                step.kind.transform(values.detach().cpu().numpy().T)  # It names any value that it cannot take.
            values = step.forward(values)
        return values

    def restored(self, reading: Reading, forecast: Tensor) -> Tensor:
        """A transformed `forecast`, `[series, horizon]`, in the data's units. NaN stays NaN."""
        if not self.is_built_in:
            past, coming = carry_forward(reading.history.detach().cpu().numpy().T).T, forecast.detach().cpu().numpy()
            with np.errstate(over="ignore"):
                rows = [each.inverse(*own) for each, *own in zip(self._in_numpy(reading), coming, past, strict=True)]
            return torch.from_numpy(np.stack(rows)).to(forecast)
        steps, histories = list(self._steps(reading)), [carried_forward(reading.history, CONTEXT)]
        for step in steps[:-1]:
            histories.append(step.forward(histories[-1]))
        values, is_unknown = forecast.nan_to_num(), forecast.isnan()
        for step, history in zip(reversed(steps), reversed(histories), strict=False):
            values = step.backward(values, history)
            if step.kind.memory:
                is_unknown = is_unknown | last(history, step.kind.memory).isnan().any(1, keepdim=True)
        return torch.where(is_unknown, torch.nan, values)

    def _steps(self, reading: Reading) -> Iterator[Step]:
        history, series = reading.history, reading.batch.series
        for place, link in enumerate(self.links):
            line = self.lines[series, place].to(history)
            if isinstance(link, _AFFINE):
                line = torch.where(series[:, None] < 0, _measured(link, history), line)
            yield (step := Step(link, line[:, :1], line[:, 1:]))
            history = step.forward(history)

    def _in_numpy(self, reading: Reading) -> list[Transform]:
        if torch.compiler.is_exporting():
            raise ValueError("a transform of your own runs in NumPy, so a forecaster that has one cannot be exported")
        rows = zip(reading.batch.series.tolist(), reading.history.detach().cpu().numpy(), strict=True)
        return [self.fitted[n] if n >= 0 else make_transform(self.fitted[n]).fit(row) for n, row in rows]


def links_of(transform: Transform) -> Iterator[Transform]:
    if isinstance(transform, kinds.Chain):
        for step in transform.steps:
            yield from links_of(step)
    else:
        yield transform


def _line(link: Transform) -> tuple[float, float]:
    """The zero and the unit of a link that is affine and fitted."""
    if not isinstance(link, _AFFINE) or link.center is None:
        return 0.0, 1.0
    low, high = (link.low, link.high) if isinstance(link, kinds.RangeScale) else (0, 1)
    return link.center - low * link.scale / (high - low), link.scale / (high - low)


def _measured(link: Transform, history: Tensor) -> Tensor:
    """The same, `[series, 2]`, for a link that is fitted to each history."""
    seen, known = ~history.isnan(), history.nan_to_num()
    mean = weighted_mean(known, seen.to(known))
    least, most = torch.where(seen, known, mean).amin(1, keepdim=True), torch.where(seen, known, mean).amax(1, True)
    if isinstance(link, kinds.RangeScale):
        unit = torch.where(most > least, (most - least) / (link.high - link.low), 1)
        return torch.cat([(least + most - (link.low + link.high) * unit) / 2, unit], 1)
    return torch.cat(
        [mean, torch.where(most > least, weighted_mean((known - mean).square(), seen.to(known)), 1).sqrt()], 1
    )
