"""Running one C function on several threads.

Kernels borrow torch's own OpenMP threads. A second pool would have to fight those for the cores, since they spin for
a while after each operator; and of Numba's pools, one is unsafe after a fork and the other from two Python threads.
"""

import ctypes
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from pathlib import Path
from typing import Any

import torch

_SECONDS_BETWEEN_LOOKS = 0.1  # Not every system wakes a waiting thread for a signal.
_FORKED_WITHOUT_EXEC = 0x40  # among the flags that Linux keeps for a process


def _began_as_a_fork() -> bool:
    """Whether this process was forked before this module was there to notice."""
    try:
        flags = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]
    except (OSError, IndexError):
        return False
    return bool(int(flags) & _FORKED_WITHOUT_EXEC)


_forked = _began_as_a_fork()


def available() -> int:
    """Torch's thread count, but no more than the CPUs that this process may use."""
    threads = torch.get_num_threads()
    return min(threads, len(os.sched_getaffinity(0))) if threads > 1 and hasattr(os, "sched_getaffinity") else threads


def run(function: Any, argument: int, threads: int, stop: Callable[[], None] | None = None) -> None:
    """Call the ctypes `function(argument)` once on each of `threads` threads, without the interpreter lock.

    A call that may be long comes with `stop`, which makes the function return early. Python handles a signal only on
    its main thread, so that one then just waits, and an exception such as `KeyboardInterrupt` stops the others.
    """
    if stop is not None and threading.current_thread() is threading.main_thread():
        with ThreadPoolExecutor(threads) as pool:
            try:
                calls = [pool.submit(function, argument) for _ in range(threads)]
                while wait(calls, _SECONDS_BETWEEN_LOOKS).not_done:
                    pass
            finally:
                stop()
    elif threads == 1:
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
