"""Time tsnets beside its peers: `python scripts/benchmarks/speed [CASE ...]`. Needs the `bench` extra.

Each case runs in a process of its own with an empty kernel cache, so that its first call is truly cold.
"""

import importlib
import os
import subprocess
import sys
import tempfile

import click

CASES = {
    "fitness": "fitness.recurrent",
    "gradients": "gradients.recurrent",
    "cell-fitness": "cells.fitness",
    "cell-gradients": "cells.gradients",
    "cell-elman": "cells.beside_built_in",
    "cell-compilation": "cells.first_compilation",
    "online": "gradients.online",
    "modules": "gradients.modules",
    "sixty-runs": "whole_runs.sixty",
    "one-run": "whole_runs.one",
    "structures": "generations.structures",
    "graspes": "generations.graspes",
    "elman": "generations.elman",
    "lstm": "fitness.lstm",
    "peak": "scaling.peak",
    "growth": "scaling.growth",
    "start-up": "scaling.start_up",
}

AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "",
    "ATEN_CPU_CAPABILITY": "avx2",
    "MKL_ENABLE_INSTRUCTIONS": "AVX2",
    "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
}
"""The variables that keep tsnets, torch and JAX from using AVX-512."""


@click.command(help=__doc__)
@click.argument("cases", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--here", is_flag=True, help="Run in this process, with the usual cache: for profiling.")
@click.option("--avx2", is_flag=True, help="Hold every contender to AVX2, on a processor that has AVX-512.")
def main(cases: tuple[str, ...], here: bool, avx2: bool) -> None:
    if here and avx2:
        raise click.UsageError("--avx2 takes effect only in a new process, so it cannot go with --here")
    for case in cases or CASES:
        if here:
            module, function = CASES[case].split(".")
            getattr(importlib.import_module(module), function)()
            continue
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache, "JAX_PLATFORMS": "cpu"} | (AVX2 if avx2 else {})
            subprocess.run([sys.executable, __file__, "--here", case], env=environment, check=True)


if __name__ == "__main__":
    main()
