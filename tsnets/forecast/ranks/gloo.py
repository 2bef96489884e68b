"""Ranks that are joined by `torch.distributed`."""

import datetime
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

import torch
import torch.distributed as dist

from tsnets.forecast.ranks.base import Ranks
from tsnets.forecast.ranks.messages import Failure, pack, unpack

_Value = TypeVar("_Value")
_ROLL_CALL, _POLL = 2.0, 0.01  # seconds for which a rank waits for the others, and between two looks
_MORE_TIME = "To wait longer for a slow rank, give --timeout or, in Python, the strategy's timeout."


class _Envelope(NamedTuple):
    """A pickled value, and the sizes of the arrays that follow it."""

    body: bytes
    sizes: list[int]


def unreachable(error: Exception) -> ConnectionError:
    """What to raise when the ranks cannot find one another."""
    return ConnectionError(
        f"the ranks could not connect: {error}\nCheck that all were started. If the machines have several networks, "
        f"set GLOO_SOCKET_IFNAME to the interface that they share. {_MORE_TIME}"
    )


class GlooRanks(Ranks):
    """They talk through a Gloo group of their own, since what they send is on the CPU wherever they compute."""

    def __init__(self, rank: int, count: int, device: str | None, timeout: datetime.timedelta | None) -> None:
        self.rank, self.count, self.device = rank, count, device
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
