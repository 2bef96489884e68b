"""A network that has learnt to forecast from simulated series."""

from tsnets.networks.prior_fitted.network import PriorFitted

__all__ = ["PriorFitted"]
