"""Dated forecasts with intervals, and the evidence for them."""

from typing import TYPE_CHECKING

from tsnets._lazy import exports

if TYPE_CHECKING:
    from tsnets.forecast.checkpoints.forecasting import forecast_from_checkpoint as forecast_from_checkpoint
    from tsnets.forecast.evaluation.backtesting import Backtest as Backtest
    from tsnets.forecast.evaluation.backtesting import backtest as backtest
    from tsnets.forecast.evaluation.significance import diebold_mariano as diebold_mariano
    from tsnets.forecast.forecaster import Forecaster as Forecaster
    from tsnets.forecast.members.adapters import Rule as Rule
    from tsnets.forecast.members.base import Member as Member
    from tsnets.forecast.plots import plot_backtest as plot_backtest
    from tsnets.forecast.plots import plot_explanation as plot_explanation
    from tsnets.forecast.plots import plot_filled as plot_filled
    from tsnets.forecast.plots import plot_forecast as plot_forecast
    from tsnets.forecast.plots import plot_training as plot_training

_HOMES = {
    "Forecaster": "forecaster",
    "Backtest": "evaluation.backtesting",
    "Member": "members.base",
    "Rule": "members.adapters",
    "backtest": "evaluation.backtesting",
    "diebold_mariano": "evaluation.significance",
    "forecast_from_checkpoint": "checkpoints.forecasting",
    "plot_backtest": "plots",
    "plot_explanation": "plots",
    "plot_filled": "plots",
    "plot_forecast": "plots",
    "plot_training": "plots",
}
__all__ = sorted(_HOMES)
__getattr__ = exports(__name__, _HOMES)
