"""Functions, modules and statsforecast's models as members."""

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from tsnets.forecast.inputs.rows import bridge
from tsnets.forecast.members.base import Member
from tsnets.forecast.members.reading import Reading

_INTERVALS = [20, 40, 60, 80]  # whose bounds are the deciles beside the median
_DECILES = 2 * len(_INTERVALS) + 1
_ABSURD = 1e6  # times the largest value of a history

Rule = Callable[[Tensor, int], Tensor]
"""The simplest kind of extra member: a function or a module from a history and a horizon to deciles.

The history is `[series, time]` in the data's units, less the effects of covariates and special days. A gap is NaN, and
so is the time before a series began. It is float32, or as precise as a module's weights. The deciles are
`[series, horizon, 9]`, and NaN is no opinion.
"""


class MemberError(Exception):
    """A model from outside failed, or returned nonsense. The message goes on from "it was left out, as"."""


class Following(Member):
    """A `Rule`. A module is copied, and its weights are this member's."""

    def __init__(self, rule: Rule) -> None:
        super().__init__()
        self.rule = copy.deepcopy(rule) if isinstance(rule, nn.Module) else rule

    def forward(self, reading: Reading) -> Tensor:
        history, precision = reading.history, next(self.parameters(), torch.empty(0)).dtype
        if not (torch.compiler.is_exporting() or history.is_meta):
            history = history[:, int(history.isnan().all(0).int().argmin()) :]  # the padding that all series have
        found = self.rule(history.to(precision, copy=True), reading.horizon)
        deciles = checked_shape(found, (history.shape[0], reading.horizon, _DECILES)).to(history)
        largest = history.nan_to_num().abs().amax(1)[:, None, None].clamp(min=1)
        return reading.from_deciles(torch.where(deciles.abs() < _ABSURD * largest, deciles, torch.nan))


class Statistical(Member):
    """A model of statsforecast's, fitted afresh to each history, with straight lines across its gaps."""

    def __init__(self, model: Any) -> None:
        super().__init__()
        self.model = model

    def forward(self, reading: Reading) -> Tensor:
        deciles, failures = (
            np.full((len(histories := in_numpy(reading.history)), reading.horizon, _DECILES), np.nan),
            [],
        )
        for row, start in begun(histories):
            try:
                deciles[row] = self._deciles(bridge(histories[None, row, start:])[0], reading.horizon)
            except Exception as error:  # One series may be too short for it.
                failures.append(error)
        if failures and np.isnan(deciles).all():
            raise failures[0]
        found = torch.from_numpy(deciles).to(reading.history)
        is_point = (found[..., :1] == found[..., -1:]).all(1, keepdim=True)
        return torch.where(is_point, reading.around(found[..., 0]), reading.from_deciles(found))

    def _deciles(self, values: np.ndarray, horizon: int) -> np.ndarray:
        """All alike for a model that has no intervals, which statsforecast tells only by raising an `Exception`."""
        try:
            found = self.model.forecast(y=values, h=horizon, level=_INTERVALS)
            below, above = ([found[f"{side}-{level}"] for level in _INTERVALS] for side in ("lo", "hi"))
            return np.column_stack([*reversed(below), found["mean"], *above])
        except Exception:
            return np.asarray(self.model.forecast(y=values, h=horizon)["mean"])[:, None]


def checked_shape(found: Any, shape: Sequence[int]) -> Tensor:
    """What a model returned, as a tensor of this shape."""
    if not isinstance(found, Tensor | np.ndarray):
        raise MemberError(f"it returned a {type(found).__name__} and not a tensor")
    if list(found.shape) != list(shape):
        raise MemberError(f"it returned the shape {list(found.shape)} where {list(shape)} was due")
    return found if isinstance(found, Tensor) else torch.from_numpy(found.astype(float))


def in_numpy(values: Tensor) -> np.ndarray:
    if torch.compiler.is_exporting():
        raise MemberError("it runs outside torch's graph")
    return values.detach().cpu().numpy()


def begun(histories: np.ndarray) -> Iterator[tuple[int, int]]:
    """The row of each series that has a value, and the place of its first."""
    for row, is_known in enumerate(~np.isnan(histories)):
        if is_known.any():
            yield row, int(is_known.argmax())
