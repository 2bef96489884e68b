"""Turning the Python function that writes a kernel into machine code, with LLVM."""

import ctypes
import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import llvmlite
import torch
from llvmlite import binding as llvm
from llvmlite import ir

from tsnets.compiler.cpu import processor, storing
from tsnets.compiler.cpu.code import Code
from tsnets.compiler.cpu.memory import Pointer
from tsnets.compiler.cpu.values import DOUBLE, FLOAT, INT64

_ENTRY = "kernel"
_IMPORT = re.compile(r"^from (\S+) import (\([^)]*\)|.*)", re.MULTILINE)
_CACHE_LINE = 64
_KERNELS_LOADED = 512

# A kernel is written in vectors already, so it needs little more than its variables put in registers and its repeated
# values merged. LLVM's usual passes take several times as long, and gain much only where all sizes are constants.
_FEW_PASSES = (
    *("sroa", "instruction_combine", "simplify_cfg"),
    *("loop_rotate", "sccp", "simplify_cfg", "sroa"),  # which undo a loop that runs once
    *("new_gvn", "instruction_combine", "simplify_cfg", "aggressive_dce"),
)


@lru_cache(_KERNELS_LOADED)
def written(write: Callable[..., object], dtype: torch.dtype, lanes: int, *settings: Any) -> Any:
    """The C function, of the address of a job, whose body `write(code, job, *settings)` emits.

    A job is an array of 64-bit integers. The `repr` of each setting must say all that the kernel takes from it. The
    function is compiled only if no process has yet done so from the same source, for the same processor.
    """
    source = _digest_of_source(write.__module__)
    target = processor.TRIPLE, processor.NAME, processor.FEATURES, llvmlite.__version__
    recipe = repr((source, write.__module__, write.__qualname__, dtype, lanes, settings, target))
    name = f"{hashlib.sha256(recipe.encode()).hexdigest()[:32]}.kernel"
    if (machine_code := storing.read(name)) is None:
        machine_code = _compiled(_emitted(write, dtype, lanes, settings))
        storing.keep(name, machine_code)
    return _loaded(machine_code)


def _emitted(write: Callable[..., object], dtype: torch.dtype, lanes: int, settings: tuple[Any, ...]) -> Code:
    module = ir.Module()
    module.triple = processor.TRIPLE
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [INT64.as_pointer()]), _ENTRY)
    function.attributes.add("nounwind")
    function.attributes.alignstack = _CACHE_LINE  # Otherwise half of the registers that are spilt straddle two lines.
    builder = ir.IRBuilder(function.append_basic_block())
    code = Code(builder, FLOAT if dtype == torch.float32 else DOUBLE, lanes)
    write(code, Pointer(builder, function.args[0]), *settings)
    builder.ret_void()
    return code


def _compiled(code: Code) -> bytes:
    machine, module = processor.target_machine(), llvm.parse_assembly(str(code.builder.module))
    module.data_layout = str(machine.target_data)
    module.verify()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    passes = builder.getFunctionPassManager() if code.unrolls_all else llvm.create_new_function_pass_manager()
    for name in () if code.unrolls_all else _FEW_PASSES:
        getattr(passes, f"add_{name}_pass")()
    passes.run(module.get_function(_ENTRY), builder)
    return machine.emit_object(module)


def _loaded(machine_code: bytes) -> Any:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), processor.target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(machine_code))
    engine.finalize_object()
    function: Any = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address(_ENTRY))
    function.owners = engine, machine_code  # which keep it in memory
    return function


@cache
def _digest_of_source(module: str) -> str:
    """Stands for all that may go into a kernel that is written in `module`: its source, and what that imports."""
    packages = {name.partition(".")[0] for name in (module, __name__)}
    sources: dict[str, bytes] = {}
    waiting = [module, __name__]
    while waiting:
        name = waiting.pop()
        file = getattr(sys.modules.get(name), "__file__", None)
        if file is None or name in sources or name.partition(".")[0] not in packages:
            continue
        sources[name] = Path(file).read_bytes()
        for origin, names in _IMPORT.findall(sources[name].decode()):
            waiting += [origin, *(f"{origin}.{each}" for each in re.findall(r"\w+", names))]
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()
