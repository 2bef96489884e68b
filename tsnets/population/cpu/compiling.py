"""Compiling kernels with Numba, and keeping them on disk."""

import ctypes
import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import torch
from numba.core.caching import FunctionCache
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from tsnets.population.cpu.code import Code
from tsnets.population.cpu.values import INT64, Pointer

# No fastmath: it assumes away NaN, and would let a result depend on how the compiler ordered a sum.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_FEATURES = get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES

REGISTER_LANES = 16 if "+avx512f" in _FEATURES else 8
"""How many float32 numbers fit in one SIMD register."""


def routine(function: Callable[..., Any]) -> Any:
    """Mark a function that only `compiled` functions call. It is inlined, and has no Python entry."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)(function)


def compiled(function: Any, signature: Any, key: object = None, **parts: Any) -> Any:
    """Compile `function` to a C function, or load it from Numba's cache.

    `parts` gives values to its global names, and the `repr` of `key` must tell such variants apart.

    Numba notices a change only in the function's own file, and processes that compile two variants at once can mix
    up their entries in the index that variants share. So each variant gets a name, and thus files, of its own,
    drawn from all that goes into it.
    """
    variant = FunctionType(function.__code__, function.__globals__ | parts, function.__name__)
    recipe = repr((_sources(), str(signature), key, _FEATURES, numba.__version__))
    variant.__qualname__ = f"{function.__name__}_{hashlib.sha256(recipe.encode()).hexdigest()[:16]}"
    for entry_is_damaged in (False, True):
        with suppress(Exception):  # Reading a damaged entry can raise anything. A fault of ours recurs below.
            if entry_is_damaged:
                FunctionCache(variant).flush()
            return numba.cfunc(signature, cache=True, **_OPTIONS)(variant)
    return numba.cfunc(signature, **_OPTIONS)(variant)  # No folder can be written, or the disk is full.


@cache
def written(write: Callable[..., object], dtype: torch.dtype, lanes: int, *settings: Any) -> Any:
    """The C function, of the address of a job, whose body `write(code, job, *settings)` emits.

    A job is an array of 64-bit integers. `settings` are primitives or tuples of them.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.function.attributes.add("noinline")  # or Numba's wrapper gets a second copy to compile
        job = Pointer(builder, arguments[0]).as_array_of(INT64)
        write(Code(builder, arguments[0].type.pointee, lanes), job, *settings)

    signature = numba.void(numba.types.CPointer(numba.float32 if dtype == torch.float32 else numba.float64))
    key = write.__module__, write.__qualname__, lanes, settings
    owner = compiled(_entry, signature, key, _body=intrinsic(lambda context, job: (signature, emit)))
    function: Any = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(owner.address)
    function.owner = owner  # which keeps the machine code alive
    return function


_body: Any = None


def _entry(job: Any) -> None:
    _body(job)


@cache
def _sources() -> str:
    package = Path(__file__).parents[1]
    files = [*package.glob("cpu/*.py"), *(package / name for name in ("modules/kernel.py", "plans.py", "losses.py"))]
    files += package.parent.glob("networks/*.py")
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()
