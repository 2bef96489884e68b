"""Running one C function on several threads.

Kernels borrow torch's own OpenMP threads. A second pool would have to fight those for the cores, since they spin for
a while after each operator; and of Numba's pools, one is unsafe after a fork and the other from two Python threads.
"""

import ctypes
import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import torch

_forked = False


def available() -> int:
    """Torch's thread count, but no more than the CPUs that this process may use."""
    threads = torch.get_num_threads()
    return min(threads, len(os.sched_getaffinity(0))) if threads > 1 and hasattr(os, "sched_getaffinity") else threads


def run(function: Any, argument: int, threads: int) -> None:
    """Call the ctypes `function(argument)` once on each of `threads` threads, without the interpreter lock."""
    if threads == 1:
        function(argument)
    elif not _forked and (parallel := _openmp()):
        parallel(function, argument, threads, 0)
    else:
        with ThreadPoolExecutor(threads - 1) as pool:
            for _ in range(threads - 1):
                pool.submit(function, argument)
            function(argument)


@cache
def _openmp() -> Any:
    """The entry to the OpenMP runtime that torch is linked with, if it has one."""
    try:
        parallel = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (AttributeError, OSError):
        return None
    parallel.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint]
    parallel.restype = None
    return parallel


def _note_fork() -> None:
    global _forked
    _forked = True  # OpenMP's threads do not survive a fork, and it would wait for them for ever.


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
