"""Using a large population's memory again in a later generation.

The C library hands a freed block of some megabytes back to the system. Faulting its pages in again can take longer
than the generation itself.
"""

import math
import weakref
from collections import deque
from typing import Any

import torch
from torch import Tensor

from tsnets.trainers.algorithms.operators.randomness import can_fuse

_SMALLEST = 2**15  # numbers: the C library keeps a smaller block for itself


class Spares:
    """Keeps the last block that it gave out and that no tensor refers to any more. A copy starts with none."""

    def __init__(self) -> None:
        self._free: deque[Any] = deque(maxlen=1)

    def empty(self, like: Tensor, *shape: int) -> Tensor:
        """Return what `like.new_empty(shape)` would."""
        count = math.prod(shape)
        if count < _SMALLEST or not can_fuse(like):
            return like.new_empty(shape)
        block = self._free.pop() if self._free else None
        if block is None or block.size != count:
            block = like.new_empty(count).numpy()
        handle = block.reshape(shape)  # The tensor and all its views keep this alive.
        weakref.finalize(handle, self._free.append, block)
        return torch.from_numpy(handle)

    def __reduce__(self) -> tuple[Any, ...]:
        return Spares, ()
