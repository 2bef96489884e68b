"""NumPy's numbers in checkpoints, where a rate or a schedule puts them, and where torch's safe loader refuses them."""

import copy
from collections import Counter, OrderedDict, defaultdict
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch

_NUMERIC = "biuf"  # the kinds of dtype: boolean, signed, unsigned and floating


def as_python_numbers(value: Any) -> Any:
    """Return `value` with Python's numbers for NumPy's, at any depth of its dictionaries, lists and tuples."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0 and value.dtype.kind in _NUMERIC:
        return value.item()
    if type(value) in (list, tuple):
        return type(value)(map(as_python_numbers, value))
    if type(value) not in (dict, OrderedDict, Counter, defaultdict):
        return value
    plain = copy.copy(value)  # It keeps its class and attributes, such as the versions in a `state_dict`.
    plain.clear()
    for key, each in value.items():
        plain[as_python_numbers(key)] = as_python_numbers(each)
    return plain


def numbers_allowed() -> AbstractContextManager[None]:
    """Within this, `torch.load` reads NumPy's numbers and their arrays even with `weights_only`.

    NumPy's own functions are not let in, since a file could make them take its bytes for pointers to objects. What
    answers to their names here builds numbers and nothing else.
    """
    if np.dtype in torch.serialization.get_safe_globals():  # The user has let them in already.
        return nullcontext()
    stand_ins: list[Any] = [(_Dtype, "numpy.dtype"), (_Array, "numpy.ndarray")]
    for module in ("numpy.core.multiarray", "numpy._core.multiarray"):  # in NumPy 1 and 2
        stand_ins += [(_number, f"{module}.scalar"), (_empty_array, f"{module}._reconstruct")]
    return torch.serialization.safe_globals(stand_ins)


class _Dtype:
    def __init__(self, code: str, *flags: Any) -> None:
        self.code = code

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.code = state[1] + self.code  # the order of its bytes

    def checked(self) -> np.dtype[Any]:
        dtype = np.dtype(str(self.code))
        if dtype.kind not in _NUMERIC:
            raise ValueError(f"the checkpoint holds NumPy values of {dtype}, which are not numbers")
        return dtype


class _Array(np.ndarray[Any, Any]):
    def __new__(cls) -> "_Array":
        return super().__new__(cls, (0,))

    def __setstate__(self, state: Any) -> None:
        version, shape, dtype, by_column, data = state
        super().__setstate__((version, shape, _Dtype.checked(dtype), by_column, data))

    def __reduce_ex__(self, protocol: Any) -> Any:
        """It is saved again as an ordinary array."""
        return np.asarray(self).__reduce_ex__(protocol)


def _number(dtype: _Dtype, data: bytes) -> Any:
    return np.frombuffer(data, _Dtype.checked(dtype)).item()


def _empty_array(*ignored: Any) -> _Array:
    return _Array()
