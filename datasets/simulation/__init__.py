"""Simulated series that are as varied and as untidy as real ones."""

from tsnets.datasets.simulation.series import simulate_series

__all__ = ["simulate_series"]
