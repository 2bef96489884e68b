"""Compiling kernels, and keeping them on disk."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

# No fastmath: it assumes away NaN, and would let a result depend on how the compiler ordered a sum.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


def routine(function: Callable[..., Any], *, inline: bool = True) -> Any:
    """Mark a function that only kernels call. It is compiled with the first of them, and has no Python entry."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=inline, **_OPTIONS)(function)


def compiled(function: Any, signature: Any, **parts: Any) -> Any:
    """Compile `function` to a C function, or load it from Numba's cache. `parts` gives values to its global names.

    Numba notices a change only in the function's own file, and processes that compile two variants at once can mix
    up their entries in the index that variants share. So each variant gets a name, and thus files, of its own,
    drawn from all that goes into it.
    """
    variant = FunctionType(function.__code__, function.__globals__ | parts, function.__name__)
    names = [f"{name}={getattr(part, '__qualname__', part)}" for name, part in sorted(parts.items())]
    recipe = repr((_sources(), str(signature), names, _processor(), numba.__version__))
    variant.__qualname__ = f"{function.__name__}_{hashlib.sha256(recipe.encode()).hexdigest()[:16]}"
    try:
        return numba.cfunc(signature, cache=True, **_OPTIONS)(variant)
    except numba.core.errors.NumbaError:
        raise
    except Exception:  # No folder can be written, the disk is full or an entry is damaged: do without the cache.
        return numba.cfunc(signature, **_OPTIONS)(variant)


@cache
def _processor() -> str:
    return (
        numba.config.CPU_FEATURES
        if numba.config.CPU_FEATURES is not None
        else numba.core.codegen.get_host_cpu_features()
    )


def wide_registers() -> bool:
    """Whether kernels are compiled for AVX-512."""
    return "+avx512f" in _processor()


@cache
def _sources() -> str:
    here = Path(inspect.getfile(compiled)).parent
    files = [*sorted(here.glob("*.py")), here.parent / "plans.py"]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
