"""One run's lag windows, end to end, and the stretches that are cut from them for fitting and for cross-validation."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from tsnets.population.shapes import as_target
from tsnets.trainers.engines.base import Batch
from tsnets.trainers.hybrid.blueprints import Blueprint
from tsnets.trainers.hybrid.expression import Moments

FOLDS = 4
FEWEST_TARGETS = 2 * FOLDS


class FoldRows(NamedTuple):
    """The useful rows of a run's sequences. Consecutive rows make a *fold*; all folds have about as many targets."""

    x: Tensor  # [rows, inputs]
    truth: Tensor  # [rows, outputs]
    target: Tensor  # The same, but NaN where a row is not to be fitted: in a warm-up, or just after a gap.
    sequence: Tensor  # [rows]: the sequence that each came from
    fold: Tensor  # [rows]
    moments: Moments

    @property
    def fitted(self) -> Tensor:
        """The places of the rows that have a target."""
        return (~self.target.isnan().any(1)).nonzero()[:, 0]

    def places(self, starts: Tensor, first: int, end: int) -> Tensor:
        """The rows from `first` to before `end`, counted from each start, and held within the data."""
        return (starts.unsqueeze(-1) + torch.arange(first, end, device=starts.device)).clamp(0, len(self.x) - 1)

    def stretches(self, starts: Tensor, warmup: int, measured: int, free: int = 0) -> Batch:
        """Cut a sequence for `ClosedLoop(net, free)` at each of `starts`, as `[*starts.shape, time, ...]`.

        It has `warmup` unscored steps before its start, then `measured` steps on the data, and then the free steps.
        Those need only true values to be scored against, so a gap among them spoils nothing but its own step.
        """
        places = self.places(starts, -warmup, measured + free)
        origin = places[..., warmup + measured - 1, None]
        steps = torch.arange(-warmup, measured + free, device=starts.device)
        follows = (self.sequence[places] == self.sequence[origin]) & ~self.target[origin].isnan().any(-1)
        scored = (steps >= 0) & (starts.unsqueeze(-1) + steps < len(self.x)) & ((steps < measured) | follows)
        target = torch.where((steps < measured).unsqueeze(-1), self.target[places], self.truth[places])
        return self.x[places], target.masked_fill(~scored.unsqueeze(-1), math.nan)

    def with_inputs(self, columns: Tensor) -> "FoldRows":
        """The same rows with only these columns of `x`."""
        mean, deviation, correlation = self.moments
        moments = Moments(mean[:, columns], deviation[columns], correlation[columns][:, columns])
        return self._replace(x=self.x[:, columns], moments=moments)


def as_batch(data: Any, like: Tensor) -> Batch:
    """`(x, target)` as tensors of the precision of `like`. Arrays go to its device."""
    if not isinstance(data, tuple | list) or [isinstance(part, Tensor | np.ndarray) for part in data] != [True] * 2:
        raise ValueError(f"the data must be (x, target), as lag_windows returns them, not a {type(data).__name__}")
    x, target = (
        part.detach() if isinstance(part, Tensor) else torch.tensor(part.copy(), device=like.device) for part in data
    )
    return x.to(like.dtype), target.to(like.dtype)


def lay_out(blueprint: Blueprint, x: Tensor, target: Tensor, horizon: int, warmup: int) -> list[FoldRows]:
    """The rows of each run in `[runs, batch, time, ...]`, or the one set in `[batch, time, ...]`."""
    _check(blueprint, x, target, horizon)
    x, target = (part if part.dim() > 3 else part.unsqueeze(0) for part in (x, target))
    count = max(len(x), len(target))
    runs = zip(x.expand(count, -1, -1, -1), target.expand(count, -1, -1, -1), strict=True)
    return [_join(blueprint, *run, warmup) for run in runs]


def _check(blueprint: Blueprint, x: Tensor, target: Tensor, horizon: int) -> None:
    blueprint.net.check_input(x)
    as_target(blueprint.net, x, target)
    outputs = blueprint.variables
    if target.shape[-1] != outputs:
        raise ValueError(f"the network has {outputs} outputs, but target has {target.shape[-1]}")
    if not x.isfinite().all() or target.isinf().any():
        raise ValueError("x must be finite, and target finite or NaN")
    if not _follow_on(x[..., blueprint.covariates :], target) or (x.shape[-2] == 1 and horizon > 1):
        raise ValueError(
            f"the hybrid trainer feeds outputs back, so each sequence must be consecutive rows of "
            f"{blueprint.covariates} covariates and then lags, with the next values as the target: use lag windows "
            "with delay=1 and horizon=1, in whole sequences, and give the number of covariates"
        )
    if blueprint.bounded and (target.abs() >= 1).any():
        raise ValueError(
            f"the outputs of this {type(blueprint.net).__name__} lie between -1 and 1, but the targets reach "
            f"{float(target.nan_to_num().abs().max()):.3g}: scale the series to lie well within those limits"
        )


def _follow_on(lags: Tensor, target: Tensor) -> bool:
    """Whether each scored row holds the lags of the scored row before it, moved on by that row's target."""
    outputs, known = target.shape[-1], ~target.isnan().any(-1)
    shifted = (lags[..., 1:, :-outputs] == lags[..., :-1, outputs:]).all(-1)
    fed_back = (lags[..., 1:, -outputs:] == target[..., :-1, :]).all(-1)
    return bool(((shifted & fed_back) | ~(known[..., 1:] & known[..., :-1])).all())


def _join(blueprint: Blueprint, x: Tensor, truth: Tensor, warmup: int) -> FoldRows:
    """Keep each sequence from a warm-up before its first target to its last."""
    time = torch.arange(x.shape[1], device=x.device)
    known = ~truth.isnan().any(-1) & (time >= warmup)
    if (count := int(known.sum())) < FEWEST_TARGETS:
        raise ValueError(
            f"the hybrid trainer needs {FEWEST_TARGETS} targets after a warmup of {warmup} steps, but has {count}"
        )
    # A row's lags and its state both remember a filled gap. Where gaps are too close for that, half the rows are kept.
    measured = _measured_values(x[..., -blueprint.variables :], truth, blueprint.lags + warmup)
    needed = int(measured[known].sort(descending=True).values[max(count // 2, FEWEST_TARGETS - 1)])
    fitted = known & (measured >= needed)

    first = torch.where(known, time, len(time) + warmup).amin(1, keepdim=True)
    last = torch.where(known, time, -1).amax(1, keepdim=True)
    kept = (time >= first - warmup) & (time <= last)
    fold = ((fitted[kept].cumsum(0) - 1).clamp(min=0) * FOLDS) // fitted.sum()
    target = truth.masked_fill(~fitted.unsqueeze(-1), math.nan)
    moments = _moments(x[fitted])
    too_old = max(0, blueprint.lags - max(1, needed)) * blueprint.variables
    moments.deviation[blueprint.covariates :][:too_old] = math.inf
    return FoldRows(x[kept], truth[kept], target[kept], kept.nonzero()[:, 0], fold, moments)


def _measured_values(newest: Tensor, truth: Tensor, enough: int) -> Tensor:
    """How many measured values lead up to each row `[batch, time]` since the last gap, up to `enough`.

    A gap is a missing target in whose place the next row repeats the value before, as `lag_windows` does.
    """
    filled = (truth[:, :-1].isnan() & (newest[:, 1:] == newest[:, :-1])).any(-1)
    time = torch.arange(newest.shape[1], device=newest.device)
    last_filled = torch.where(torch.nn.functional.pad(filled, (1, 0)), time, -enough).cummax(1).values
    return (time - last_filled).clamp(max=enough)


def _moments(x: Tensor) -> Moments:
    deviation, mean = torch.std_mean(x, 0, keepdim=True, correction=0)
    deviation = deviation.masked_fill(x.amax(0) == x.amin(0), math.inf)
    standard = (x - mean) / deviation
    return Moments(mean, deviation.T, standard.T @ standard / len(x))
