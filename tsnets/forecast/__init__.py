"""Dated forecasts with intervals, and the evidence for them."""

from typing import TYPE_CHECKING

from tsnets._lazy import exports

if TYPE_CHECKING:
    from tsnets.forecast.forecaster import Forecaster as Forecaster

_HOMES = {
    "Forecaster": "forecaster",
}
__all__ = sorted(_HOMES)
__getattr__ = exports(__name__, _HOMES)
