"""A program with threads, forks and workers of its own that also uses the CPU kernels, for `test_host`.

It prints what it saw. Its forks stand in for new processes, since torch takes seconds to import.
"""

import errno
import importlib
import json
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import torch
from torch.utils.data import DataLoader

from tsnets import RecurrentMLP
from tsnets.compiler.cpu import compiling, threads
from tsnets.population import Evaluator

FORK = multiprocessing.get_context("fork")
NET = RecurrentMLP(3, [16], seed=0)
GENERATOR = torch.Generator().manual_seed(0)
VECTORS = NET.sample(90, GENERATOR)  # small enough that torch itself starts no thread
X, TARGET = (torch.randn(1, 60, columns, generator=GENERATOR) for columns in (3, 1))


def losses(*_):
    return Evaluator(NET, backend="fused")(VECTORS, X, TARGET).tolist()


def in_forks(function, count=1):
    """Call `function` in `count` children at once. One that hangs is an error."""
    pipes = [FORK.Pipe(False) for _ in range(count)]
    children = [FORK.Process(target=lambda end=end: end.send(function()), daemon=True) for _, end in pipes]
    for child, (_, end) in zip(children, pipes, strict=True):
        child.start()
        end.close()
    return [start.recv() if start.poll(300) else "hung" for start, _ in pipes]


def first_call():
    with mock.patch.object(compiling, "_compiled", wraps=compiling._compiled) as compiled:
        return {"losses": losses(), "compiled": compiled.called}


def read_only():
    with mock.patch.object(Path, "write_bytes", side_effect=OSError(errno.EROFS, "Read-only file system")):
        return first_call()


def caches(folder):
    seen = {"read-only": in_forks(read_only)[0], "together": in_forks(first_call, 2), "second": in_forks(first_call)[0]}
    seen["files"] = [entry.suffix for entry in folder.rglob("*") if entry.is_file()]
    for entry in folder.rglob("*.kernel"):
        entry.write_bytes(entry.read_bytes()[:-100])
    return seen | {"damaged": in_forks(first_call)[0], "after damage": first_call()}


def threads_used(count, cpus):
    torch.set_num_threads(count)
    os.sched_setaffinity(0, cpus)
    with mock.patch.object(threads, "run", wraps=threads.run) as run:
        found = losses()
    settings = torch.get_num_threads() == count and os.sched_getaffinity(0) == set(cpus)
    return {"losses": found, "threads": run.call_args.args[-1], "settings kept": settings}


def beside_torch():
    square = torch.ones(300, 300)
    return [losses() for _ in range(5) if (square @ square + square).min() == 301]


def from_two_threads():
    shared = Evaluator(NET, backend="fused")
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda shift: shared(VECTORS.roll(shift, 0), X, TARGET).roll(-shift), range(40)))
    return [result.tolist() for result in results]


def seconds_to_interrupt(call):
    """How long after Ctrl-C a call ends that would take hours."""
    evaluate, sent = Evaluator(NET, backend="fused"), []
    x, target = (each[:, :1].expand(10**4, 10**6, -1) for each in (X, TARGET))
    call(evaluate, X, TARGET)
    threading.Timer(0.2, lambda: (sent.append(time.monotonic()), os.kill(os.getpid(), signal.SIGINT))).start()
    try:
        call(evaluate, x, target)
    except KeyboardInterrupt:
        return time.monotonic() - sent[0]


def unnoticed_fork():
    """The child is the first to import the module that runs kernels, after the parent has used torch's threads."""
    importlib.reload(threads)
    return losses()


def main(folder):
    seen, cpus = {"caches": caches(folder)}, sorted(os.sched_getaffinity(0))
    seen["one thread"], seen["one cpu"] = threads_used(1, cpus), threads_used(2, cpus[:1])
    seen["two threads"] = threads_used(2, cpus)
    seen["beside torch"] = beside_torch()
    seen["python threads"] = from_two_threads()
    seen["forked"] = in_forks(losses, 2)
    seen["forked before use"] = in_forks(unnoticed_fork)
    seen["workers"] = list(DataLoader(range(4), num_workers=2, collate_fn=losses, multiprocessing_context=FORK))
    seen["afterwards"] = beside_torch()
    seen["torch"] = Evaluator(NET, backend="torch")(VECTORS, X, TARGET).tolist()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    seen["interrupted"] = [
        seconds_to_interrupt(lambda evaluate, *data: evaluate(VECTORS, *data)),
        seconds_to_interrupt(lambda evaluate, *data: evaluate.differentiable(VECTORS.clone().requires_grad_(), *data)),
    ]
    print(json.dumps(seen))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
