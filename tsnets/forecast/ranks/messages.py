"""Values and errors as the bytes that one rank sends to another."""

import builtins
import pickle
import traceback
from collections.abc import Sequence
from typing import Any, NamedTuple

_LARGE = 2**16  # bytes, from which an array is sent on its own


class Failure(NamedTuple):
    """An error as text, since the error itself may not survive pickling."""

    kind: str
    message: str
    trace: str

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        """Its kind is the nearest built-in class, so that the same `except` catches it on every rank."""
        kind = next(each for each in type(error).__mro__ if each.__module__ == "builtins" and _takes_a_message(each))
        message = str(error) if kind is type(error) else f"{type(error).__name__}: {error}"
        return cls(kind.__name__, message, "".join(traceback.format_exception(error)))

    def error(self, rank: int) -> Exception:
        error: Exception = getattr(builtins, self.kind)(f"rank {rank} failed: {self.message}")
        error.add_note(f"On rank {rank}:\n{self.trace}")
        return error


def pack(value: Any) -> tuple[bytes, list[memoryview]]:
    """Pickle `value`, but for its large arrays, which are returned uncopied."""
    arrays: list[memoryview] = []

    def in_pickle(buffer: pickle.PickleBuffer) -> bool:
        memory = buffer.raw()
        if memory.nbytes < _LARGE or memory.readonly:
            return True
        arrays.append(memory)
        return False

    return pickle.dumps(value, protocol=5, buffer_callback=in_pickle), arrays


def unpack(body: bytes, arrays: Sequence[memoryview]) -> Any:
    """Undo `pack`."""
    return pickle.loads(body, buffers=arrays)


def _takes_a_message(kind: type) -> bool:
    try:
        kind("message")
    except TypeError:
        return False
    return True
