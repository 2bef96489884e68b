"""Ask/tell search algorithms on flat vectors, one to a file. Importing this list of them loads no library."""

from typing import NamedTuple


class BuiltIn(NamedTuple):
    """Where a built-in algorithm is defined, and what `Forecaster` and the command line call it."""

    module: str
    name: str
    network: str | None = None
    """The kind of network for which `name` means this algorithm; `None` for every kind that has none of its own."""


BUILT_IN = {
    "DifferentialEvolution": BuiltIn("differential_evolution", "de"),
    "ParticleSwarm": BuiltIn("particle_swarm", "pso"),
    "SelfAdaptiveEA": BuiltIn("self_adaptive", "ea"),
    "PSOEA": BuiltIn("pso_ea", "pso-ea"),
    "OneFifthES": BuiltIn("one_fifth", "es"),
    "GRASPES": BuiltIn("graspes", "graspes"),
    "CMAES": BuiltIn("cma_es", "cma-es"),
    "GeneticAlgorithm": BuiltIn("genetic", "ga"),
    "NSGA2": BuiltIn("nsga2", "nsga2"),
    "CTRNNGA": BuiltIn("ctrnn_ga", "ga", network="CTRNN"),
    "DTPNGA": BuiltIn("dtpn_ga", "ga", network="DTPN"),
}
"""Every built-in algorithm, by the name of its class."""

ALGORITHMS = {entry.name: kind for kind, entry in BUILT_IN.items() if entry.network is None}
"""The name of the class for each short name."""
