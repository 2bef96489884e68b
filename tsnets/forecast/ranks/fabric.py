"""The ranks of a Lightning Fabric."""

import datetime
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import torch
import torch.distributed as dist

from tsnets.forecast.ranks.base import ALONE, Ranks
from tsnets.forecast.ranks.messages import Failure, pack, unpack

_Value = TypeVar("_Value")
_ROLL_CALL, _POLL = 2.0, 0.01  # seconds for which a rank waits for the others, and between two looks
_MORE_TIME = "To wait longer for a slow rank, give --timeout or, in Python, the strategy's timeout."

_connected: WeakKeyDictionary[Any, "FabricRanks"] = WeakKeyDictionary()


class _Envelope(NamedTuple):
    """A pickled value, and the sizes of the arrays that follow it."""

    body: bytes
    sizes: list[int]


def ranks_of(fabric: Any) -> Ranks:
    """Launch `fabric` if that has not been done, and connect its processes."""
    if fabric is None:
        return ALONE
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


def unreachable(error: Exception) -> ConnectionError:
    """What to raise when the ranks cannot find one another."""
    return ConnectionError(
        f"the ranks could not connect: {error}\nCheck that all were started. If the machines have several networks, "
        f"set GLOO_SOCKET_IFNAME to the interface that they share. {_MORE_TIME}"
    )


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


class FabricRanks(Ranks):
    """They talk through a Gloo group of their own, since what they send is on the CPU wherever they compute."""

    def __init__(self, fabric: Any) -> None:
        self.rank, self.count = fabric.global_rank, fabric.world_size
        self.device = None if fabric.device.type == "cpu" else str(fabric.device)
        timeout: datetime.timedelta | None = getattr(fabric.strategy, "_timeout", None)
        self._group: Any = dist.new_group(backend="gloo", timeout=timeout) if self.count > 1 else None
        self._roll_calls = 0
        self._failed = False  # Once the others know of a failure, or cannot be reached, they expect no more.

    def __reduce__(self) -> tuple[type[Ranks], tuple[()]]:
        """A copy of a forecaster works alone."""
        return Ranks, ()

    def gather(self, value: _Value) -> list[_Value]:
        if self.count == 1:
            return [value]
        values = self._exchange(value)
        for rank, failure in enumerate(values):
            if isinstance(failure, Failure):
                self._failed = True
                raise failure.error(rank)
        return values

    def all_present(self) -> bool:
        if self.count == 1:
            return True
        self._roll_calls += 1
        verdict, deadline = f"roll call {self._roll_calls}", time.monotonic() + _ROLL_CALL
        try:
            store = dist.distributed_c10d._get_process_group_store(self._group)  # torch 2.8 has no public way.
            last = store.add(f"{verdict}: present", 1) == self.count
            while not (last or store.check([verdict])) and time.monotonic() < deadline:
                time.sleep(_POLL)
            return bool(store.compare_set(verdict, "", "all" if last else "some") == b"all")  # The first word stands.
        except RuntimeError:  # Rank zero, which keeps the store, has finished.
            return False

    @contextmanager
    def together(self) -> Iterator[None]:
        """A rank that fails sends its error in place of whatever the others expect next."""
        self._failed = False
        try:
            yield
        except Exception as error:
            if self.count > 1 and not self._failed:
                with suppress(ConnectionError):
                    self._exchange(Failure.of(error))
                self._failed = True
            raise
        self.gather(None)

    def _exchange(self, value: Any) -> list[Any]:
        """Large arrays go from the sender's memory straight to the receiver's, with no copy on either side."""
        body, arrays = pack(value)
        envelopes: list[Any] = [None] * self.count
        received = []
        with self._connection():
            dist.all_gather_object(envelopes, _Envelope(body, [each.nbytes for each in arrays]), self._group)
            for rank, envelope in enumerate(envelopes):
                buffers = arrays if rank == self.rank else [memoryview(bytearray(size)) for size in envelope.sizes]
                for buffer in buffers:
                    dist.broadcast(torch.frombuffer(buffer, dtype=torch.uint8), rank, self._group)
                received.append((envelope.body, buffers))
        return [value if rank == self.rank else unpack(*each) for rank, each in enumerate(received)]

    @contextmanager
    def _connection(self) -> Iterator[None]:
        self._failed = True  # unless the exchange ends, since nothing can follow half of one
        try:
            yield
        except RuntimeError as error:
            raise ConnectionError(f"another rank has stopped, or does not answer: {error}\n{_MORE_TIME}") from error
        self._failed = False
