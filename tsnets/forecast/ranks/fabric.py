"""The ranks of a Lightning Fabric."""

import warnings
from typing import Any
from weakref import WeakKeyDictionary

from tsnets.forecast.ranks.base import ALONE, Ranks
from tsnets.forecast.ranks.gloo import GlooRanks, unreachable


class FabricRanks(GlooRanks):
    """Each works on the device that the Fabric gave it."""

    def __init__(self, fabric: Any) -> None:
        device = None if fabric.device.type == "cpu" else str(fabric.device)
        super().__init__(fabric.global_rank, fabric.world_size, device, getattr(fabric.strategy, "_timeout", None))


_connected: WeakKeyDictionary[Any, FabricRanks] = WeakKeyDictionary()


def ranks_of(fabric: Any) -> Ranks:
    """Launch `fabric` if that has not been done, and connect its processes. The commands give ranks that are ready."""
    if fabric is None or isinstance(fabric, Ranks):
        return fabric or ALONE
    if not (hasattr(fabric, "launch") and hasattr(fabric, "world_size")):
        raise ValueError(f"fabric must be a lightning.Fabric, not a {type(fabric).__name__}")
    if not fabric._launched and getattr(fabric.strategy, "_start_method", "popen") != "popen":
        raise ValueError("this Fabric spawns or forks its ranks: call fit in a function given to fabric.launch")
    if fabric not in _connected:
        try:
            if not fabric._launched:
                fabric.launch()
            _connected[fabric] = FabricRanks(fabric)
        except RuntimeError as error:
            raise unreachable(error) from error
        _warn_of_missing_ranks(fabric)
    return _connected[fabric]


def _warn_of_missing_ranks(fabric: Any) -> None:
    """Lightning lets the launcher's number of processes override the one that it was asked for, and says nothing."""
    strategy = fabric.strategy
    asked = len(getattr(strategy, "parallel_devices", None) or ()) * getattr(strategy, "num_nodes", 1)
    if fabric.world_size < asked:
        warnings.warn(
            f"only {fabric.world_size} of the Fabric's {asked} ranks are running: in a SLURM job, ask for a task for "
            "each and start them with srun, or give the Fabric plugins=LightningEnvironment()",
            stacklevel=4,
        )
