"""Compile the kernels for GPUs, and read their registers and spills: `python scripts/benchmarks/gpu/registers.py`.

It needs no GPU. Name some of sm_80, sm_90 and gfx942 to compile only for those.
"""

import io
import os
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import torch
import triton
from torch import nn
from triton.backends.compiler import GPUTarget

from tsnets import CTRNN, DTPN, ClosedLoop, Elman, MaskedMLP, Recurrence, RecurrentMLP
from tsnets.compiler.gpu import launching
from tsnets.population import to_vector
from tsnets.population.backends import MEMORY
from tsnets.population.cells import with_step
from tsnets.population.gpu.backend import GpuBackend
from tsnets.population.losses import Loss

TARGETS = {
    "sm_80": GPUTarget("cuda", 80, 32),
    "sm_90": GPUTarget("cuda", 90, 32),
    "gfx942": GPUTarget("hip", "gfx942", 64),
}


class Usage(NamedTuple):
    """Of one thread."""

    layout: str
    registers: int
    spilt_bytes: int


def usage(net: nn.Module, inputs: int, gradient: bool, target: str) -> Usage:
    """Only the driver's answer to which GPU there is is made up: the arguments take the path of a real launch."""
    gpu, found = TARGETS[target], []

    def compile_only(kernel: Any, programs: int, arguments: list[Any]) -> None:
        options = launching.options(kernel, on_amd=gpu.backend == "hip")
        with redirect_stdout(io.StringIO()) as log:
            built = launching.function.__wrapped__(kernel.source).warmup(*arguments, grid=(programs,), **options)
        counts = _of_amd(built.asm["amdgcn"]) if gpu.backend == "hip" else _of_ptxas(log.getvalue())
        found.append(Usage("thread" if kernel.lanes > 1 else "program", *counts))

    vectors = to_vector(net)[None, None]
    x = vectors.new_zeros(1, 1, 9, inputs)
    plan = with_step(net, vectors, x)
    driver = SimpleNamespace(
        get_current_target=lambda: gpu, get_current_device=lambda: target, get_current_stream=lambda device: 0
    )
    with (
        tempfile.TemporaryDirectory() as cache,
        mock.patch.dict(os.environ, TRITON_CACHE_DIR=cache, TRITON_DUMP_PTXAS_LOG="1"),
        mock.patch.dict(vars(triton.runtime.driver)),
        mock.patch.object(launching, "launch", compile_only),
    ):
        triton.runtime.driver.set_active(driver)
        GpuBackend(plan, MEMORY).score(vectors, x, x.new_zeros(1, 1, 9, plan.outputs), Loss("mse"), gradient=gradient)
    return found[0]


def _of_ptxas(log: str) -> tuple[int, int]:
    """The spills are those of the kernel and of every function that it calls."""
    own, *others = map(int, re.findall(r"(\d+) bytes spill stores", log))
    return int(re.findall(r"Used (\d+) registers", log)[0]), own + sum(others)


def _of_amd(assembly: str) -> tuple[int, int]:
    registers, spills = (int(re.findall(rf"\.vgpr_{name}: +(\d+)", assembly)[0]) for name in ("count", "spill_count"))
    return registers, 4 * spills


def networks() -> dict[str, tuple[Callable[[], nn.Module], int]]:
    """Those of the speed benchmark, each with its number of inputs."""
    sys.path.append(str(Path(__file__).parents[1] / "speed"))
    from own_cells import Leaky, Tanks
    from torch_peers import Headed

    return {
        "Two tanks": (lambda: Recurrence(Tanks(), torch.ones(2)), 1),
        "Recurrent 5-5-1": (lambda: RecurrentMLP(5, [5]), 5),
        "Leaky cell, 8 units": (lambda: Recurrence(Leaky(1, 8), torch.zeros(8)), 1),
        "`MaskedMLP` 10-10-1": (lambda: MaskedMLP(10, 10), 10),
        "GRU, 8 units": (lambda: Headed(nn.GRU, 1, 8), 1),
        "LSTM, 8 units": (lambda: Headed(nn.LSTM, 1, 8), 1),
        "`CTRNN`, 12 neurons": (lambda: CTRNN(5), 5),
        "`DTPN`, 13 neurons": (lambda: DTPN(5, 13), 5),
        "`Elman` 100-40-20-5, closed loop": (lambda: ClosedLoop(Elman(100, [40, 20], 5), 3), 100),
    }


def _cpu_seconds() -> float:
    """Of this process and of the assemblers that it has started."""
    return sum(os.times()[:4])


def main(targets: list[str]) -> None:
    print(f"Triton {triton.__version__}. Each pair is for the fitness and for the gradient.\n")
    print(f"| Network | An individual has a | {' | '.join(targets)} | Bytes spilt | CPU seconds |")
    print(f"{'| --- ' * (len(targets) + 4)}|")
    for name, (make, inputs) in networks().items():
        net, start = make(), _cpu_seconds()
        pairs = [[usage(net, inputs, gradient, target) for gradient in (False, True)] for target in targets]
        cells = [name, ", ".join(each.layout for each in pairs[0])]
        cells += [", ".join(str(each.registers) for each in pair) for pair in pairs]
        cells += [str(sum(each.spilt_bytes for pair in pairs for each in pair))]
        print(f"| {' | '.join(cells)} | {(_cpu_seconds() - start) / len(targets):.0f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(TARGETS))
