"""tsnets against the processor and against itself: peak rate, threads, growth and start-up."""

import os
import statistics
import subprocess
import sys
import tempfile
from array import array
from functools import partial

import torch
from timing import ROUNDS, Work, normal, race, series, settle_threads, warm_seconds

from tsnets import RecurrentMLP
from tsnets.compiler.cpu import threads
from tsnets.compiler.cpu.code import Code
from tsnets.compiler.cpu.compiling import written
from tsnets.compiler.cpu.memory import Pointer, Variable
from tsnets.compiler.cpu.processor import REGISTER_LANES
from tsnets.population import Evaluator

CHAINS, REPEATS = 12, 1_000_000

# Operations in one step of the 5-5-1 net, a multiply-add counting as two.
WEIGHT_OPERATIONS = 2 * 55
ALL_OPERATIONS = WEIGHT_OPERATIONS + 5 * 19 + 3  # A tanh is 7 multiply-adds, 2 products, 2 bounds and a division.

FIRST_RUN = """
import os, pathlib, sys, time, torch
from tsnets import CTRNN, DTPN, MaskedMLP, RecurrentMLP
from tsnets.trainers import Descent, Search
from tsnets.trainers.registry import make_algorithm
def kernels():
    return len(list(pathlib.Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.kernel")))
data, kept, start = (torch.rand(1, 1000, 5), torch.rand(1, 1000, 1)), kernels(), time.perf_counter()
families = [(RecurrentMLP(5), "de"), (MaskedMLP(5), "graspes"), (CTRNN(5), "ga"), (DTPN(5), "ga")]
for net, name in families[: 1 if "one family" in sys.argv else 4]:
    if "evolution" in sys.argv:
        search = Search(net, make_algorithm(name, net, population=32), select="validation")
        search.step(data, data), search.step(data, data)
    if "gradients" in sys.argv:
        Descent(net, select="validation").run(data, data, steps=2)
print(f"{time.perf_counter() - start:.1f} s, {kernels() - kept} kernels compiled")
"""


def _multiply_adds(code: Code, job: Pointer) -> None:
    """Independent chains of multiply-adds on registers, which is as fast as the processor goes."""
    memory = code.pointer(job[0], code.vector)
    factor, chains = memory[CHAINS], [Variable(memory[index]) for index in range(CHAINS)]
    for _ in code.loop(REPEATS, hot=True):
        for chain in chains:
            chain.value = chain.value.times_plus(factor, factor)
    for index, chain in enumerate(chains):
        memory[index] = chain.value


def _fitness(runs: int, population: int, steps: int) -> Work:
    x, target = (part.expand(runs, -1, -1, -1).contiguous() for part in series(5, steps))
    return partial(Evaluator(RecurrentMLP(5, [5], 1)), 0.2 * normal(runs, population, 61), x, target)


def peak() -> None:
    memory = torch.full((CHAINS + 1, REGISTER_LANES), 0.5)
    job, fitness = array("q", [memory.data_ptr()]), _fitness(1, 4096, 1000)
    print(
        "\n| Threads | Peak, GFLOP/s | ns a network step | Share of peak: all operations | Weights alone |\n"
        + "| --- " * 5
        + "|"
    )
    for count in sorted({1, threads.available()}):
        torch.set_num_threads(count)
        settle_threads()
        chains = partial(
            threads.run, written(_multiply_adds, torch.float32, REGISTER_LANES), job.buffer_info()[0], count
        )
        rate = (
            count
            * 2
            * CHAINS
            * REPEATS
            * REGISTER_LANES
            / statistics.median(warm_seconds(chains) for _ in range(ROUNDS))
        )
        step = statistics.median(warm_seconds(fitness) for _ in range(ROUNDS)) / 4096 / 1000
        shares = " | ".join(f"{operations / step / rate:.0%}" for operations in (ALL_OPERATIONS, WEIGHT_OPERATIONS))
        print(f"| {count} | {rate / 1e9:.0f} | {step * 1e9:.2f} | {shares} |")


def growth() -> None:
    contenders = {
        "4 runs of 256 individuals, 1,000 steps": _fitness(4, 256, 1000),
        "ten times the steps": _fitness(4, 256, 10_000),
        "ten times the population": _fitness(4, 2560, 1000),
        "ten times the runs": _fitness(40, 256, 1000),
        "ten times the steps and the population": _fitness(4, 2560, 10_000),
    }
    race("Growth of the fused back end's time and memory", contenders, matching=None)


def start_up() -> None:
    print("\nThe first two steps on all four families of network, or on one, in a new process\n")
    for uses in (["evolution"], ["gradients"], ["evolution", "gradients"], ["evolution", "gradients", "one family"]):
        with tempfile.TemporaryDirectory() as cache:
            command, environment = [sys.executable, "-c", FIRST_RUN, *uses], os.environ | {"NUMBA_CACHE_DIR": cache}
            for label in ("with an empty cache", "again"):
                output = subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stdout
                print(f"- {' and '.join(uses)}, {label}: {output.strip()}", flush=True)
