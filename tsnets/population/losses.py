"""Losses of whole populations, from their predictions."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tsnets import metrics
from tsnets._checks import between, one_of, whole
from tsnets.population.shapes import shaped_like

LossFunction = Callable[[Tensor, Tensor], Any]


def _pooled(measure: Callable[..., Tensor]) -> Callable[..., Tensor]:
    return lambda prediction, target, *options: measure(prediction.flatten(-3), target.flatten(-3), *options)


def _direction(prediction: Tensor, target: Tensor) -> Tensor:
    """The share of steps that POCID counts as misses. A NaN after each sequence keeps it apart from the next."""
    prediction, target = (
        torch.nn.functional.pad(values.mT, (0, 1), value=math.nan).flatten(-3) for values in (prediction, target)
    )
    return 1 - metrics.pocid(prediction, target) / 100


LOSSES: dict[str, Callable[..., Tensor]] = {
    "mse": _pooled(metrics.mse),
    "rmse": _pooled(metrics.rmse),
    "mae": _pooled(metrics.mae),
    "smape": _pooled(metrics.smape),
    "pinball": _pooled(metrics.pinball),
    "direction": _direction,
}


@dataclass(frozen=True)
class Pinball:
    """The loss under which each output becomes one quantile of a single target, which may not be missing."""

    __name__ = "pinball"

    probabilities: Sequence[float]

    def __call__(self, prediction: Tensor, target: Tensor) -> Tensor:
        """The mean over the last three axes."""
        errors = target - prediction
        slopes = _on_device(tuple(self.probabilities), errors.device, errors.dtype) - (errors < 0).to(errors.dtype)
        return (errors * slopes).mean((-3, -2, -1))


@lru_cache(maxsize=32)
@torch.inference_mode(False)
def _on_device(numbers: tuple[float, ...], device: torch.device, dtype: torch.dtype) -> Tensor:
    """Copying numbers to a GPU waits for it, so it is done once."""
    return torch.tensor(numbers, dtype=dtype, device=device)


class Loss:
    """Scores predictions `[runs, population, batch, time, outputs]` against targets `[runs, batch, time, outputs]`.

    The first `warmup` steps and every NaN target are not scored. A function is given one individual's prediction
    and target, and the mean of what it returns is the loss. `name` is `None` for a function.
    """

    def __init__(self, loss: str | LossFunction, warmup: int = 0, quantile: float = 0.5) -> None:
        self.name = None if callable(loss) else one_of("loss", loss, LOSSES)
        self.function: Any = loss if callable(loss) else None
        self.warmup = whole("warmup", warmup, 0)
        self.quantile = between("quantile", quantile, 0, 1)
        self.steps_needed = self.warmup + 1 + (self.name == "direction")
        self._vectorises = True

    def check_outputs(self, outputs: int, target: Tensor) -> None:
        """Refuse targets that would broadcast against the outputs. A function may take extra columns."""
        if self.name and target.shape[-1] != outputs:
            raise ValueError(f"the network has {outputs} outputs, but target has {target.shape[-1]}")

    def check_differentiable(self) -> None:
        """Refuse the one named loss that is a count."""
        if self.name == "direction":
            raise ValueError("the direction loss has no gradient: evolve the network instead")

    def __call__(self, prediction: Tensor, target: Tensor) -> Tensor:
        prediction = shaped_like(prediction, target)
        self.check_outputs(prediction.shape[-1], target)
        if self.warmup:
            prediction, target = prediction[..., self.warmup :, :], target[..., self.warmup :, :]
        if self.name:
            options = [self.quantile] if self.name == "pinball" else []
            return LOSSES[self.name](prediction, target.unsqueeze(1), *options)
        if isinstance(self.function, Pinball):  # It is batched as it stands.
            return self.function(prediction, target.unsqueeze(1))
        return self._own(prediction, target.expand(len(prediction), *target.shape[1:]))

    def _own(self, prediction: Tensor, target: Tensor) -> Tensor:
        """Elementwise losses are masked afterwards; a function that reduces is shown only the scored steps."""
        missing = target.isnan()
        stand_in = target.nanmean((1, 2), keepdim=True).nan_to_num(1.0)  # a plausible value keeps gradients finite
        values = self._each(prediction, torch.where(missing, stand_in, target))
        if values.shape[2:4] == target.shape[1:3]:
            by_column = values.shape[2:] == target.shape[1:]
            values = values.reshape(*values.shape[:4], -1)
            skipped = (missing if by_column else missing.any(-1, keepdim=True)).unsqueeze(1).expand_as(values)
            return values.masked_fill(skipped, 0).sum((2, 3, 4)) / (~skipped).sum((2, 3, 4))
        if not missing.any():
            return _means(values)
        runs = zip(prediction, target, ~missing.any(-1), strict=True)
        return torch.cat(
            [_means(self._each(p[None, :, None][:, :, :, kept], t[kept][None, None])) for p, t, kept in runs]
        )

    def _each(self, prediction: Tensor, target: Tensor) -> Tensor:
        def one(guess: Tensor, truth: Tensor) -> Tensor:
            return _as_loss(self.function(guess, truth), guess)

        if self._vectorises:
            try:
                return torch.vmap(torch.vmap(one, in_dims=(0, None)))(prediction, target)
            except RuntimeError as error:
                one(prediction[0, 0], target[0])  # A fault of the function's own is raised here as it is.
                reason = str(error).split(". ")[0]
                warnings.warn(
                    f"the loss cannot be batched ({reason}), so it is called for each individual", stacklevel=2
                )
                self._vectorises = False
        runs = zip(prediction, target, strict=True)
        return torch.stack([torch.stack([one(guess, truth) for guess in guesses]) for guesses, truth in runs])


def _as_loss(value: Any, prediction: Tensor) -> Tensor:
    """What a function returned, at the prediction's precision. Float64, as a Python float is, keeps its digits."""
    if not isinstance(value, Tensor):
        is_double = np.asarray(value).dtype == np.float64 and prediction.device.type != "mps"
        return torch.tensor(value, dtype=torch.float64 if is_double else prediction.dtype, device=prediction.device)
    return value if value.dtype == torch.float64 else value.to(prediction.dtype)


def _means(values: Tensor) -> Tensor:
    return values.reshape(*values.shape[:2], -1).mean(-1)
