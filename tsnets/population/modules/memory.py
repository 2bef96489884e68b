"""Measuring how much memory a computation holds at once."""

import weakref
from typing import Any

from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves


class PeakMemory(TorchDispatchMode):
    """Within this context, `peak` is the most bytes that the results of operators have held at one time."""

    def __init__(self) -> None:
        super().__init__()
        self.peak = self._held = 0

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # Guarding against the compiler would import it, which takes seconds.

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        given = _storages((args, kwargs))
        for key, storage in _storages(result).items():
            if key not in given:  # Views and operators in place take nothing new.
                self._hold(storage.nbytes())
                weakref.finalize(storage, self._hold, -storage.nbytes())
        return result

    def _hold(self, size: int) -> None:
        self._held += size
        self.peak = max(self.peak, self._held)


def _storages(values: Any) -> dict[int, Any]:
    dense = [value for value in tree_leaves(values) if isinstance(value, Tensor) and not value.is_sparse]
    return {id(storage): storage for storage in map(Tensor.untyped_storage, dense)}
