"""The processor that kernels are compiled for: this one, unless the environment names another.

The variables are those of Numba, which compiles with the same library, so that one setting serves both.
"""

import os
from contextlib import suppress

from llvmlite import binding as llvm

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()


def _own_features() -> str:
    with suppress(RuntimeError):  # LLVM cannot list them on every system.
        return llvm.get_host_cpu_features().flatten()
    return ""


TRIPLE = llvm.get_process_triple()
NAME = os.environ.get("NUMBA_CPU_NAME", llvm.get_host_cpu_name())
FEATURES = os.environ.get("NUMBA_CPU_FEATURES", "" if NAME.lower() == "generic" else _own_features())

REGISTER_LANES = 16 if "+avx512f" in FEATURES else 8
"""How many float32 numbers fit in one SIMD register."""


def target_machine() -> llvm.TargetMachine:
    """LLVM's description of the processor, for code that is loaded straight into memory."""
    target = llvm.Target.from_triple(TRIPLE)
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(NAME, FEATURES, reloc=relocation, codemodel="jitdefault", jit=True)
