"""A trained network, with the way in which its data module fed it."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from torch import nn

from tsnets._arrays import Array
from tsnets.datasets.panel import Series
from tsnets.datasets.seen import Seen
from tsnets.forecast.inputs.origins import Origins
from tsnets.forecast.settings import Settings
from tsnets.networks import PriorFitted, WindowMLP

_FAR = 1.0  # widths of the range that was trained on


class Predictor(ABC):
    """Forecasts series whose rows run on past their last value, with the covariates that are known in advance.

    Args:
        net: The trained network, on its device.
        seen: The data module's account of its training part; None in a checkpoint of version 0.1.0.

    Attributes:
        block: The steps that the network forecasts at once.
        joint: How many series it takes and forecasts together.
        column: The column of a file that it was trained on, if one was named.
    """

    block: int
    joint = 1
    column: str | None = None

    def __init__(self, net: nn.Module, seen: Mapping[str, Any] | None) -> None:
        self.net, self.seen = net, None if seen is None else Seen(**seen)
        self.weight = next(net.parameters())

    @abstractmethod
    def covariates(self, data: Any) -> tuple[Sequence[str], Sequence[str]]:
        """The columns of `data` that are the past covariates, and those that are the future ones."""

    @abstractmethod
    def ahead(self, panel: Sequence[Series], known: np.ndarray, horizon: int) -> Array:
        """Forecast `[series, horizon]` from the end of each series' `known` values."""

    @abstractmethod
    def within(self, panel: Sequence[Series], known: np.ndarray, origins: Origins, horizon: int) -> Array:
        """Forecast `[origins, horizon]` from earlier on, with a scaling from the `known` values. NaN is no forecast."""

    def settings(self, data: Any, horizon: int) -> Settings:
        """Those of a `Forecaster` that would read the same data. The network needs the covariates of a whole block."""
        past, future = self.covariates(data)
        steps = max(horizon, self.block) if future else horizon
        return Settings(steps, past_covariates=past, future_covariates=future)

    def untrained(self, lengths: np.ndarray) -> np.ndarray:
        """How many values at the end of such series the training left out."""
        if self.seen is None:
            return np.zeros_like(lengths)
        return np.minimum(self.seen.held_back, np.round(self.seen.held_back_share * lengths).astype(int))

    def warn_if_unfamiliar(self, latest: Array, names: Sequence[Any]) -> None:
        """`latest` is `[series, steps, columns]`, scaled as for training: the series' columns, then the covariates."""
        if self.seen is None:
            return
        low, high = np.array(self.seen.low), np.array(self.seen.high)
        room = _FAR * (high - low)
        far = ((latest < low - room) | (latest > high + room)).any(1)
        if isinstance(self.net, WindowMLP | PriorFitted):  # It scales each window of a series for itself.
            far[:, : self.joint] = False
        if len(rows := np.flatnonzero(far.any(1))):
            what = "values" if far[rows[0], : self.joint].any() else "covariates"
            others = f" (and {len(rows) - 1:,} more series)" * (len(rows) > 1)
            warnings.warn(
                f"the latest {what} of series {names[rows[0]]!r}{others} lie far outside the range that the network "
                "was trained on, so its forecast is not to be trusted",
                stacklevel=5,
            )


def other_columns(data: Any) -> list[str]:
    """The columns of a long frame that may be covariates."""
    return [name for name in data if name not in ("unique_id", "ds", "y")] if isinstance(data, pd.DataFrame) else []
