"""Ask/tell search algorithms on flat vectors, and the engines and Lightning modules that train networks."""

from typing import TYPE_CHECKING

from tsnets._lazy import exports

if TYPE_CHECKING:
    from tsnets.trainers.algorithm import Algorithm as Algorithm
    from tsnets.trainers.backprop import Backprop as Backprop
    from tsnets.trainers.cma_es import CMAES as CMAES
    from tsnets.trainers.ctrnn_ga import CTRNNGA as CTRNNGA
    from tsnets.trainers.descent import Descent as Descent
    from tsnets.trainers.differential_evolution import DifferentialEvolution as DifferentialEvolution
    from tsnets.trainers.dtpn_ga import DTPNGA as DTPNGA
    from tsnets.trainers.evolution import Evolution as Evolution
    from tsnets.trainers.genetic import GeneticAlgorithm as GeneticAlgorithm
    from tsnets.trainers.graspes import GRASPES as GRASPES
    from tsnets.trainers.one_fifth import OneFifthES as OneFifthES
    from tsnets.trainers.particle_swarm import ParticleSwarm as ParticleSwarm
    from tsnets.trainers.pso_ea import PSOEA as PSOEA
    from tsnets.trainers.search import Search as Search
    from tsnets.trainers.self_adaptive import SelfAdaptiveEA as SelfAdaptiveEA

_HOMES = {
    "Algorithm": "algorithm",
    "Backprop": "backprop",
    "Descent": "descent",
    "Evolution": "evolution",
    "Search": "search",
    "CTRNNGA": "ctrnn_ga",
    "DTPNGA": "dtpn_ga",
    "DifferentialEvolution": "differential_evolution",
    "CMAES": "cma_es",
    "GeneticAlgorithm": "genetic",
    "GRASPES": "graspes",
    "OneFifthES": "one_fifth",
    "ParticleSwarm": "particle_swarm",
    "PSOEA": "pso_ea",
    "SelfAdaptiveEA": "self_adaptive",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
