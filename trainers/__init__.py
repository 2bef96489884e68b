"""Ask/tell search algorithms on flat vectors, and the engines and Lightning modules that train networks."""

from typing import TYPE_CHECKING

from tsnets._lazy import exports

if TYPE_CHECKING:
    from tsnets.trainers.algorithm import Algorithm as Algorithm
    from tsnets.trainers.differential_evolution import DifferentialEvolution as DifferentialEvolution

_HOMES = {
    "Algorithm": "algorithm",
    "DifferentialEvolution": "differential_evolution",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
