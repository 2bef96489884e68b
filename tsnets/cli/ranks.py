"""Running a command on several processes, of which rank zero alone speaks and writes files."""

import io
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import click

from tsnets.cli.local import has_launcher, local_ranks
from tsnets.forecast.ranks.base import ALONE, Ranks

if TYPE_CHECKING:
    from lightning import Fabric

_CHATTER = "fabric.utilities.distributed", "fabric.utilities.rank_zero", "pytorch.utilities.rank_zero"  # loggers


@contextmanager
def launched(processes: Mapping[str, Any], device: str, file: str | None) -> Iterator[Any]:
    """Yield the `Ranks` of `--devices` and `--nodes`, which serve as a `fabric`. Only rank zero goes past the block."""
    if processes["devices"] * processes["nodes"] == 1:
        yield ALONE
        return
    if file == "-":
        raise ValueError("every rank reads the FILE, so with --devices or --nodes it cannot be standard input")
    ranks = _started(processes["devices"], processes["nodes"], processes["timeout"], device)
    if ranks.rank == 0:
        with ranks.together():
            yield ranks
        return
    try:
        with redirect_stderr(io.StringIO()), ranks.together():
            yield ranks
    except ConnectionError:
        raise
    except Exception:  # Rank zero has it too. If this rank failed first, a launcher might kill it before it had spoken.
        pass
    click.get_current_context().exit()


def _started(devices: int, nodes: int, timeout: int | None, device: str) -> Ranks:
    if nodes == 1 and device == "cpu" and not has_launcher():
        return click.get_current_context().with_resource(local_ranks(devices, timeout))
    from tsnets.forecast.ranks.fabric import ranks_of

    return ranks_of(_fabric(devices, nodes, timeout, device))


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
