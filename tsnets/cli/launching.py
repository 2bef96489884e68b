"""Who starts the ranks of a command: a launcher such as `srun`, or the command itself.

Lightning takes any process in a SLURM job for one of several that `srun` has started. But a batch script has nearly
the same variables, and a command in it would run as one rank, or wait for others that never come.
"""

import os
import threading
from typing import Any

import torch.distributed as dist
from lightning.fabric.plugins.environments import LightningEnvironment, SLURMEnvironment, TorchElasticEnvironment

from tsnets.cli.console import note

_BY_HAND = {"MASTER_ADDR", "MASTER_PORT", "NODE_RANK"}
_PATIENCE = 60.0  # seconds. Tasks that start together differ by no more than the time to import the libraries.


def launch_plugins(devices: int, nodes: int, timeout: float | None) -> list[Any]:
    """The plugins with which Lightning starts and connects `devices` ranks on each of `nodes` machines."""
    if devices * nodes == 1 or TorchElasticEnvironment.detect() or not SLURMEnvironment.detect():
        return []
    if not _is_only_task():
        if "SLURM_STEP_NUM_TASKS" not in os.environ and timeout is None:
            _give_up_unless_joined()
        return []
    refuse_lone_node(nodes)
    if os.environ.get("LOCAL_RANK", "0") == "0":
        note(f"Note: SLURM has started one process, so it starts the {devices} ranks itself. srun would start each.")
    return [LightningEnvironment()]


def refuse_lone_node(nodes: int) -> None:
    """Where there is no launcher, several nodes can meet only if they have been told where."""
    if nodes > 1 and not os.environ.keys() >= _BY_HAND:
        raise ValueError(
            f"{nodes} nodes need the command to be started on every node: use srun or torchrun, "
            "or set MASTER_ADDR, MASTER_PORT and NODE_RANK on each"
        )


def _is_only_task() -> bool:
    """Whether SLURM has started this process alone, as in a batch script, an interactive shell or `srun --ntasks 1`."""
    if "SLURM_STEP_NUM_TASKS" in os.environ:
        return os.environ["SLURM_STEP_NUM_TASKS"] == "1"
    # No step has begun, or else a container has been handed only the few variables that Lightning reads.
    has_whole_environment = "SLURM_SUBMIT_DIR" in os.environ and os.environ.get("SLURM_PROCID", "0") == "0"
    return has_whole_environment or os.environ["SLURM_NTASKS"] == "1"


def _give_up_unless_joined() -> None:
    """End the process if the other tasks do not come soon. It waits for them in torch, where nothing can be raised."""

    def check() -> None:
        if not dist.is_initialized():
            note(
                f"Error: the other SLURM tasks have not come in {_PATIENCE:.0f} seconds. "
                "Start the command with srun or, if they are only slow, give --timeout."
            )
            os._exit(2)

    timer = threading.Timer(_PATIENCE, check)
    timer.daemon = True
    timer.start()
