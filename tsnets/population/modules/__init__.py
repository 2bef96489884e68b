"""The back end for a user's own `nn.Module`."""

from tsnets.population.modules.backend import ModuleBackend

__all__ = ["ModuleBackend"]
