"""Algorithms by the names that `Forecaster` and the command line use."""

import inspect
from typing import Any

from torch import nn

from tsnets import trainers
from tsnets._checks import one_of
from tsnets.networks import CTRNN, DTPN, ClosedLoop
from tsnets.trainers.algorithm import Algorithm

ALGORITHMS = {
    "de": "DifferentialEvolution",
    "pso": "ParticleSwarm",
    "ea": "SelfAdaptiveEA",
    "pso-ea": "PSOEA",
    "es": "OneFifthES",
    "graspes": "GRASPES",
    "cma-es": "CMAES",
    "ga": "GeneticAlgorithm",
}
_STRUCTURAL_GAS = {CTRNN: "CTRNNGA", DTPN: "DTPNGA"}
_FULL_COVARIANCE_LIMIT = 150
"""Beyond this the factorisation is slow, and LAPACK shares it among threads in a way that changes its last bits."""


def make_algorithm(name: str, net: nn.Module, **settings: Any) -> Algorithm:
    """Build the algorithm called `name` for `net`, passing `settings` to its constructor.

    "ga" is the network's own structural GA for a `CTRNN` or a `DTPN`. "cma-es" is separable above 150 parameters,
    unless `settings` says otherwise.
    """
    class_name = ALGORITHMS[one_of("algorithm", name, ALGORITHMS)]
    if isinstance(net, ClosedLoop):
        net = net.net
    if name == "ga":
        class_name = next((own for kind, own in _STRUCTURAL_GAS.items() if isinstance(net, kind)), class_name)
    if name == "cma-es":
        size = sum(parameter.numel() for parameter in net.parameters() if parameter.requires_grad)
        settings.setdefault("separable", size > _FULL_COVARIANCE_LIMIT)
    algorithm = getattr(trainers, class_name)
    accepted = inspect.signature(algorithm).parameters
    for setting in settings:
        one_of(f"a setting of {name}", setting, [known for known in accepted if known != "net"])
    return algorithm(net, **settings) if "net" in accepted else algorithm(**settings)
