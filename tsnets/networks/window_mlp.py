"""A perceptron from a window of the past to the whole horizon, with its scaling inside."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from tsnets._checks import whole
from tsnets.networks.mlp import MLP
from tsnets.networks.window_scaling import recent_change, recent_level, squashed

# Saved weights depend on these numbers, so tuning one needs a new setting of the constructor.
_CHANGE_MEMORY, _LEAST_CHANGE = 24.0, 0.02
_UNIT = 2.0  # the mean changes that an input or an output of 1 stands for
_LINEAR_RANGE = 1.5

# Chosen on the ends of the training parts of the quarterly and monthly series of M1, M3 and the tourism competition.
_FIRST_RATE, _STEPS_TO_HALF_RATE = 0.002, 150


class ScaledWindows(NamedTuple):
    """The latest values `[batch, series, lags]` on a common scale, on which `v` stands for `centre + scale * v`."""

    lags: Tensor
    centre: Tensor
    scale: Tensor


def scale_windows(windows: Tensor, lags: int) -> ScaledWindows:
    """Centre `[..., time]` on its recent level, and divide it by its recent changes."""
    latest = windows[..., -lags:]
    centre, scale = recent_level(windows, latest), _UNIT * recent_change(windows, _CHANGE_MEMORY, _LEAST_CHANGE)
    return ScaledWindows(squashed(latest - centre, scale, _LINEAR_RANGE), centre, scale)


class WindowMLP(nn.Module):
    """Maps `[batch, context, inputs]` to `[batch, horizon, outputs]`, both in the data's own units.

    Each window is centred on its recent level and divided by its recent changes, and the forecast is scaled back. So
    one network serves series of any size: adding to a series, or multiplying it by a positive number, does the same to
    its forecast. A series that is shorter than `context` should be padded on the left with its first value.

    Args:
        context: The past steps in a window.
        horizon: The steps to forecast.
        inputs: The columns of a window. The first `outputs` are the series to forecast. Any others are covariates,
            which are not scaled, and should be of about unit size.
        outputs: The series to forecast.
        hidden: Rectifier units in each hidden layer.
        lags: The latest steps that the perceptron sees; the others only help to scale them. By default, all.
        extras: How many further numbers `forward` takes with each window.
        seed: Fixes the initial weights. With `None` they come from torch's global generator.
    """

    def __init__(
        self,
        context: int,
        horizon: int,
        inputs: int = 1,
        outputs: int = 1,
        hidden: Sequence[int] = (128, 128),
        *,
        lags: int | None = None,
        extras: int = 0,
        seed: int | None = None,
    ) -> None:
        super().__init__()
        self.context, self.horizon = whole("context", context, 2), whole("horizon", horizon)
        self.outputs, self.extras = whole("outputs", outputs), whole("extras", extras, 0)
        self.inputs = whole("inputs", inputs, self.outputs)
        self.lags = self.context if lags is None else whole("lags", lags)
        if self.lags > self.context:
            raise ValueError(f"lags must be at most the context, {context}, not {lags}")
        self.mlp = MLP(extras + self.lags * inputs, hidden, horizon * outputs, activation="relu", seed=seed)

    def forward(self, x: Tensor, extras: Tensor | None = None) -> Tensor:
        """Forecast the steps that follow each window.

        Args:
            x: `[batch, context, inputs]`, with no missing value.
            extras: `[batch, extras]`, given to the perceptron as they are; zeros by default.
        """
        if x.dim() != 3 or x.shape[1:] != (self.context, self.inputs):
            raise ValueError(f"x must be [batch, {self.context}, {self.inputs}], not {list(x.shape)}")
        batch = x.shape[0]  # `len` would fix the size in an exported graph.
        extras = x.new_zeros(batch, self.extras) if extras is None else extras
        if extras.shape != (batch, self.extras):
            raise ValueError(f"extras must be [{batch}, {self.extras}], not {list(extras.shape)}")
        series, covariates = x.mT.split([self.outputs, self.inputs - self.outputs], 1)
        lags, centre, scale = scale_windows(series, self.lags)
        row = torch.cat([extras, covariates[..., -self.lags :].flatten(1) / _UNIT, lags.flatten(1)], 1)
        steps = self.mlp(row[:, None])[0].view(batch, self.outputs, self.horizon)
        return (centre + scale * steps).mT

    def _adam_rate(self, step: int) -> float:
        """The learning rate with which `Backprop` trains this network, unless it is given one.

        Adam's usual rate here suits networks of a few dozen weights. It would leave this one wherever its last batches
        had thrown it and, in a long fit, let it learn a panel's noise. A rate that falls as 1 / step prevents both,
        and need not know when the fit will end.
        """
        return _FIRST_RATE / (1 + step / _STEPS_TO_HALF_RATE)

    def config(self) -> dict[str, Any]:
        """Describe this network in primitives, for `tsnets.networks.build`."""
        names = ("context", "horizon", "inputs", "outputs", "lags", "extras")
        return {"kind": "WindowMLP", "hidden": self.mlp.hidden} | {name: getattr(self, name) for name in names}

    def extra_repr(self) -> str:
        return f"context={self.context}, horizon={self.horizon}, inputs={self.inputs}, outputs={self.outputs}"
