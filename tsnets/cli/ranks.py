"""Running a command on several processes, of which rank zero alone speaks and writes files."""

import io
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from lightning import Fabric
    from pandas import DataFrame

    from tsnets.forecast.ranks.base import Ranks

_CHATTER = "fabric.utilities.distributed", "fabric.utilities.rank_zero", "pytorch.utilities.rank_zero"  # loggers


@contextmanager
def launched(processes: Mapping[str, Any], device: str, file: str | None) -> Iterator["Fabric | None"]:
    """Yield the Fabric of `--devices` and `--nodes`, or None for one process. Only rank zero goes on past the block."""
    if processes["devices"] * processes["nodes"] == 1:
        yield None
        return
    if file == "-":
        raise ValueError("every rank reads the FILE, so with --devices or --nodes it cannot be standard input")
    fabric = _fabric(processes["devices"], processes["nodes"], processes["timeout"], device)
    ranks = ranks_behind(fabric)
    if ranks.rank == 0:
        with ranks.together():
            yield fabric
        return
    try:
        with redirect_stderr(io.StringIO()), ranks.together():
            yield fabric
    except ConnectionError:
        raise
    except Exception:  # Rank zero has it too. If this rank failed first, a launcher might kill it before it had spoken.
        pass
    click.get_current_context().exit()


def leads(fabric: "Fabric | None") -> bool:
    """Whether this is the process that writes the files."""
    return fabric is None or fabric.is_global_zero


def ranks_behind(fabric: "Fabric | None") -> "Ranks":
    """Its ranks. One process need not import torch to know that it is alone."""
    from tsnets.forecast.ranks.base import ALONE

    if fabric is None:
        return ALONE
    from tsnets.forecast.ranks.fabric import ranks_of

    return ranks_of(fabric)


def of_all_ranks(own: "DataFrame", fabric: "Fabric | None") -> "DataFrame":
    """The long frames of all ranks as one."""
    from tsnets.forecast.agreement import all_rows

    return all_rows(own, ranks_behind(fabric))


def first_series(history: "DataFrame", result: "DataFrame", fabric: "Fabric | None") -> "DataFrame":
    """As much of all ranks' history as a table on the screen or a picture of the `result` could need."""
    from tsnets.cli.tables import MOST_ROWS

    return of_all_ranks(history[history["unique_id"].isin(result["unique_id"].unique()[:MOST_ROWS])], fabric)


def _fabric(devices: int, nodes: int, timeout: int | None, device: str) -> "Fabric":
    from lightning import Fabric
    from lightning.fabric.plugins.environments import LightningEnvironment
    from lightning.fabric.strategies import DDPStrategy
    from lightning.fabric.utilities.exceptions import MisconfigurationException

    from tsnets.cli.launching import launch_plugins, refuse_lone_node

    if device not in ("cpu", "cuda"):
        raise ValueError(f"with --devices or --nodes each rank is given its own device: say cpu or cuda, not {device}")
    strategy = DDPStrategy() if timeout is None else DDPStrategy(timeout=timedelta(seconds=timeout))
    plugins = launch_plugins(devices, nodes, timeout)
    try:
        fabric = Fabric(accelerator=device, strategy=strategy, devices=devices, num_nodes=nodes, plugins=plugins)
    except (MisconfigurationException, RuntimeError) as error:
        raise ValueError(f"cannot start {devices * nodes} ranks: {error}") from error
    if isinstance(strategy.cluster_environment, LightningEnvironment):
        refuse_lone_node(nodes)
    for name in _CHATTER:
        logging.getLogger(f"lightning.{name}").setLevel(logging.WARNING)
    return fabric
