"""Saved ensembles of networks that read windows, or rows for single steps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import nn

from tsnets._arrays import Array
from tsnets.forecast.members.networks.trained import Trained, device_for, trimmed_mean
from tsnets.forecast.storage.format_2.features import Features
from tsnets.forecast.storage.format_2.members import FittedMember, Forecast, Quantiles
from tsnets.forecast.storage.format_2.step_features import StepFeatures
from tsnets.forecast.storage.format_2.windows import Context, Window
from tsnets.population import Evaluator

_STEEPEST = 3  # A forecast may move this many times as fast as a straight line through its window's range.


@dataclass(frozen=True, eq=False)
class Ensemble(FittedMember):
    """One ensemble for all series or, with local pooling, one for each.

    Attributes:
        stretch: What the targets were multiplied by.
        owners: With local pooling, the ensemble of each fitted series, or -1 for one that had nothing to learn from.
    """

    kind = "ensemble"

    trained: Trained
    features: Features
    stretch: float
    owners: np.ndarray | None

    @property
    def lookback(self) -> int:
        return self.features.width

    @property
    def lookahead(self) -> int:
        return self.features.block

    @property
    def networks(self) -> list[nn.Module]:
        return [self.features.module(net) for net in self.trained.modules()]

    def forecast(self, context: Context, horizon: int, device: str) -> Forecast:
        window = self.features.window(context)
        owner = owners_at(context, self.owners)
        predict = self._predictor(owner, device_for(device, self.trained.vectors.dtype))
        low, high = plausible_range(window, horizon)
        season, blocks = window.season[:, :horizon], []
        for _ in range(0, horizon, self.features.block):
            x, centre, scale = self.features.encode(window)
            block = centre[:, -1] + scale[:, -1] * predict(x) / self.stretch
            blocks.append(np.where(np.isfinite(block), block, window.values[:, -1:]).clip(low, high))
            window = window.advance(blocks[-1])
        standard = np.concatenate(blocks, 1)[:, :horizon] + season
        return Forecast(context.restore(np.where(owner[:, None] < 0, np.nan, standard)))

    @classmethod
    def from_state(cls, state: Mapping[str, Any], module: nn.Module | None) -> Self:
        trained, features = Trained.from_state(state, module), Features.from_state(state["features"])
        return cls(trained, features, state["stretch"], state["owners"])

    def _predictor(self, owner: np.ndarray, device: str) -> Callable[[Array], Array]:
        """Arrange the origins as `[ensembles, origins of each]`, so that all are predicted in one batch."""
        starts = np.flatnonzero(np.diff(owner, prepend=-2))
        counts = np.diff(starts, append=len(owner))
        real = np.arange(counts.max()) < counts[:, None]
        rows = np.where(real, starts[:, None] + np.arange(counts.max()), 0)
        vectors = self.trained.vectors[owner[starts]].to(device)
        evaluator = Evaluator(self.trained.net.to(device).eval(), backend="torch")

        def predict(x: Array) -> Array:
            outputs = evaluator.predict(vectors, torch.from_numpy(x[rows]).to(vectors))[..., -1, :]
            return trimmed_mean(outputs).cpu().double().numpy()[real]

        return predict


def owners_at(context: Context, owners: np.ndarray | None) -> np.ndarray:
    """The ensemble of each origin, or -1, given that of each fitted series. With no `owners` all share the first."""
    slots = context.panel.slots[context.origins.series]
    return np.zeros_like(slots) if owners is None else np.where(slots < 0, -1, owners[slots])


def plausible_range(window: Window, horizon: int) -> tuple[Array, Array]:
    """Bounds that a steady trend stays well within, but a network fed its own errors cannot run away beyond."""
    low, high = window.values.min(1, keepdims=True), window.values.max(1, keepdims=True)
    length = np.minimum(window.count, window.values.shape[1])[:, None]
    room = (high - low) * (1 + _STEEPEST * horizon / length)
    return low - room, high + room


_LARGEST_OUTPUT = 6.0  # This is some 400 scales.


@dataclass(frozen=True, eq=False)
class QuantileEnsemble(FittedMember):
    """Its point forecast is the median or, for an intermittent window, the mean."""

    kind = "quantile-ensemble"

    trained: Trained
    features: StepFeatures
    probabilities: Sequence[float]

    @property
    def networks(self) -> list[nn.Module]:
        return self.trained.modules()

    def forecast(self, context: Context, horizon: int, device: str) -> Forecast:
        steps = np.broadcast_to(np.arange(horizon), (len(context.count), horizon))
        rows, vectors = self.features.encode(context.panel, context.origins, steps), self.trained.vectors[0].to(device)
        evaluator = Evaluator(self.trained.net.to(device), backend="torch")
        outputs = evaluator.predict(vectors, torch.from_numpy(rows.x).to(vectors)).mean(0).cpu().double().numpy()
        squashed = np.sort(outputs).clip(-_LARGEST_OUTPUT, _LARGEST_OUTPUT).transpose(2, 0, 1)
        standard = rows.baseline + self.features.unsquashed(squashed, rows.scale)
        low, high = plausible_range(context.plain, horizon)
        standard = np.where(rows.sparse, standard, standard.clip(low, high))
        standard = context.straightened(standard, context.plain.values.max(1, keepdims=True))
        quantiles = Quantiles(self.probabilities, np.maximum(context.restore(standard), context.floor))
        return Forecast(np.where(context.sparse, quantiles.mean(), quantiles.at([0.5])[0]), quantiles)

    @classmethod
    def from_state(cls, state: Mapping[str, Any], module: nn.Module | None) -> Self:
        return cls(
            Trained.from_state(state, module), StepFeatures.from_state(state["features"]), state["probabilities"]
        )
