"""Starting a command's ranks on this machine's cores, where no launcher is involved.

Lightning could do it, but it takes seconds and a quarter of a gigabyte to import, and rank zero would finish importing
before the others began. Here they all start at once, and load only torch.
"""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tsnets.forecast.ranks.base import Ranks

_OF_LAUNCHERS = {"RANK", "LOCAL_RANK", "SLURM_NTASKS", "LSB_JOBID", "OMPI_COMM_WORLD_SIZE", "PMI_SIZE"}
_RANK, _PORT = "TSNETS_RANK", "TSNETS_PORT"  # the variables that a started rank is given
_LOOPBACK = {"linux": "lo", "darwin": "lo0"}
_USUAL_TIMEOUT, _POLL = 1800, 0.01  # seconds


def has_launcher() -> bool:
    """Whether torchrun, SLURM, LSF or MPI has started this process, and so has a say in how the ranks meet."""
    return bool(_OF_LAUNCHERS & os.environ.keys())


@contextmanager
def local_ranks(count: int, timeout: int | None) -> Iterator["Ranks"]:
    """Rank zero runs this same program again for each other rank, and leaves none of them behind."""
    rank, port = int(os.environ.get(_RANK, 0)), int(os.environ.get(_PORT) or _free_port())
    os.environ.setdefault("OMP_NUM_THREADS", str(max(1, _cores() // count)))  # torch reads it when it is imported.
    if sys.platform in _LOOPBACK:
        os.environ.setdefault("GLOO_SOCKET_IFNAME", _LOOPBACK[sys.platform])
    command = [sys.executable, *sys.orig_argv[1:]]
    others = [
        subprocess.Popen(command, env=os.environ | {_RANK: str(other), _PORT: str(port)})
        for other in range(1, count if rank == 0 else 0)
    ]
    try:
        with _connected(rank, count, port, timedelta(seconds=timeout or _USUAL_TIMEOUT), others) as ranks:
            yield ranks
    finally:
        for other in others:  # They have nothing to write, and Python is slow to put torch away.
            other.kill()
            other.wait()


@contextmanager
def _connected(
    rank: int, count: int, port: int, timeout: timedelta, others: Sequence[subprocess.Popen[bytes]]
) -> Iterator["Ranks"]:
    import torch.distributed as dist

    from tsnets.forecast.ranks.gloo import GlooRanks, unreachable

    try:
        store = dist.TCPStore("127.0.0.1", port, count, rank == 0, timeout, wait_for_workers=False)
        deadline = time.monotonic() + timeout.total_seconds()
        store.add("started", 1)
        while store.add("started", 0) < count and time.monotonic() < deadline:
            if any(other.poll() is not None for other in others):
                raise ConnectionError("a rank stopped before it had joined the others")
            time.sleep(_POLL)
        dist.init_process_group("gloo", store=store, rank=rank, world_size=count, timeout=timeout)
        ranks = GlooRanks(rank, count, None, timeout)
    except RuntimeError as error:
        raise unreachable(error) from error
    try:
        yield ranks
    finally:
        dist.destroy_process_group()


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
