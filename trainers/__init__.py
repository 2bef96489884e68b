"""Ask/tell search algorithms on flat vectors, and the engines and Lightning modules that train networks."""

from typing import TYPE_CHECKING

from tsnets._lazy import alias_module, exports
from tsnets.trainers.algorithms import BUILT_IN as _BUILT_IN

if TYPE_CHECKING:
    from tsnets.trainers.algorithms.base import Algorithm as Algorithm
    from tsnets.trainers.algorithms.cma_es import CMAES as CMAES
    from tsnets.trainers.algorithms.ctrnn_ga import CTRNNGA as CTRNNGA
    from tsnets.trainers.algorithms.differential_evolution import DifferentialEvolution as DifferentialEvolution
    from tsnets.trainers.algorithms.dtpn_ga import DTPNGA as DTPNGA
    from tsnets.trainers.algorithms.genetic import GeneticAlgorithm as GeneticAlgorithm
    from tsnets.trainers.algorithms.graspes import GRASPES as GRASPES
    from tsnets.trainers.algorithms.nsga2 import NSGA2 as NSGA2
    from tsnets.trainers.algorithms.one_fifth import OneFifthES as OneFifthES
    from tsnets.trainers.algorithms.particle_swarm import ParticleSwarm as ParticleSwarm
    from tsnets.trainers.algorithms.pso_ea import PSOEA as PSOEA
    from tsnets.trainers.algorithms.self_adaptive import SelfAdaptiveEA as SelfAdaptiveEA
    from tsnets.trainers.engines.descent import Descent as Descent
    from tsnets.trainers.engines.search import Search as Search
    from tsnets.trainers.hybrid.search import HybridSearch as HybridSearch
    from tsnets.trainers.lightning.backprop import Backprop as Backprop
    from tsnets.trainers.lightning.evolution import Evolution as Evolution
    from tsnets.trainers.lightning.hybrid import Hybrid as Hybrid

_HOMES = {
    "Algorithm": "algorithms.base",
    "Backprop": "lightning.backprop",
    "Descent": "engines.descent",
    "Evolution": "lightning.evolution",
    "Search": "engines.search",
} | {kind: f"algorithms.{entry.module}" for kind, entry in _BUILT_IN.items()}
_LATER_HOMES = {"Hybrid": "lightning.hybrid", "HybridSearch": "hybrid.search"}  # They were never anywhere else.
__all__ = [*_HOMES, *_LATER_HOMES]
__getattr__ = exports(__name__, _HOMES | _LATER_HOMES)

# A job file may name a class by the module that defined it in version 0.1, such as `tsnets.trainers.cma_es.CMAES`.
for _kind, _home in (_HOMES | {"Algorithm": "algorithm"}).items():
    if _kind != "GRASPES":  # That module is still a file.
        alias_module(__name__, _home.rpartition(".")[2], _kind)
