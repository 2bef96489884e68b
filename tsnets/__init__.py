"""Forecast time series with small neural networks, evolved or trained by gradients."""

from typing import TYPE_CHECKING

from tsnets._lazy import exports

if TYPE_CHECKING:
    from tsnets.forecast import Forecaster
    from tsnets.networks import (
        CTRNN,
        DTPN,
        MLP,
        ClosedLoop,
        Elman,
        MaskedMLP,
        PriorFitted,
        Recurrence,
        RecurrentMLP,
        WindowMLP,
    )
    from tsnets.population import fuse

__version__ = "0.3.0"
__all__ = [
    "CTRNN",
    "DTPN",
    "MLP",
    "ClosedLoop",
    "Elman",
    "Forecaster",
    "MaskedMLP",
    "PriorFitted",
    "Recurrence",
    "RecurrentMLP",
    "WindowMLP",
    "fuse",
]
__getattr__ = exports(__name__, dict.fromkeys(__all__, "networks") | {"Forecaster": "forecast", "fuse": "population"})
