"""Noticing that an engine has been given other data, which makes the losses that it remembers stale."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor


class LastSeen:
    """The data of the last step. Recognising the very same tensors costs next to nothing."""

    def __init__(self) -> None:
        self._seen: list[tuple[Tensor, int]] = []

    def when_changed(self, data: Sequence[Tensor], action: Callable[[], None]) -> None:
        """Call `action` unless `data` is known to be that of the last call.

        Args:
            data: The tensors of this step.
            action: What brings the remembered losses up to date.
        """
        if not self._seen or not all(_same(*old, new) for old, new in zip(self._seen, data, strict=True)):
            action()
        self._seen = [(tensor, _edits(tensor)) for tensor in data if isinstance(tensor, Tensor)]

    def forget(self) -> None:
        """Take the next data as new, whatever they are."""
        self._seen = []


def _same(old: Tensor, edits: int, new: Tensor) -> bool:
    if _edits(old) != edits:
        return False
    if new is old:
        return True
    if (new.shape, new.dtype, new.device) != (old.shape, old.dtype, old.device):
        return False
    if new.data_ptr() == old.data_ptr() and _base(new) is not _base(old):
        return False  # Memory that torch does not own, such as NumPy's, may have been filled anew.
    if not new.is_cpu:  # Comparing would wait for the device, so only another view of the same numbers will do.
        return _base(new) is _base(old) and (new.stride(), new.storage_offset()) == (old.stride(), old.storage_offset())
    return torch.allclose(new, old, rtol=0, atol=0, equal_nan=True)


def _edits(tensor: Tensor) -> int:
    """How often torch has written to the tensor in place. It keeps no count in inference mode."""
    return 0 if tensor.is_inference() else tensor._version


def _base(tensor: Tensor) -> Tensor:
    return tensor if tensor._base is None else tensor._base
