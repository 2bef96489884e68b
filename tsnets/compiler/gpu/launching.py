"""Running a scan as one torch operator, which autograd, `torch.compile` and meta tensors see in the same way.

Triton is imported by the first launch that has numbers to work on.
"""

import hashlib
import linecache
import math
from contextlib import nullcontext
from functools import lru_cache
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import torch
from torch import Tensor

from tsnets.compiler.gpu.scans import MOST_REGISTERS, SIZES, TENSORS, Kernel, Task, written
from tsnets.compiler.steps import Step

SHARES = 256
"""The most parts that one individual's sequences are dealt out to, for a sum without a gradient. The population has no
say in it, so that a fitness does not depend on how many ranks share the work."""

MOST_THREADS = 2**18  # about what the largest GPU holds at once
_PARTS_TO_FILL_A_GPU = 2**15
_steps: WeakValueDictionary[str, Step] = WeakValueDictionary()


class Results(NamedTuple):
    """See `TENSORS` for their shapes. One that the task does not give is empty."""

    y: Tensor
    last: Tensor
    gradient: Tensor
    of_x: Tensor
    of_first: Tensor


def scan(
    step: Step,
    task: Task,
    vectors: Tensor,
    x: Tensor,
    first: Tensor | None,
    adjoints: tuple[Tensor, Tensor] | None,
    memory: int,
) -> Results:
    """Run `[individuals, parameters]` on `[runs or 1, batch, time, inputs]`, without waiting for the device.

    Args:
        step: What to run.
        task: What to do with it.
        vectors: The individuals of each run in turn.
        x: The inputs.
        first: The first state, `[individuals, batch, numbers]`, if the task `takes_state`.
        adjoints: Those of the outputs and of the last state, for a reverse sweep of outputs that are not summed.
        memory: About how many bytes the tapes may take.
    """
    _steps[repr(step)] = step
    return Results(*_scan(repr(step), list(task), vectors, x, first, *(adjoints or (None, None)), memory))


def _results(name: str, flags: list[bool], vectors: Tensor, x: Tensor, *others: Any) -> list[Tensor]:
    """The operator's shape function."""
    step, task, individuals, (batch, time) = _steps[name], Task(*flags), vectors.shape[0], x.shape[1:3]
    shares, state = _shares(task, vectors, _sequences(step, x)[0], others[-1]), (individuals, batch, step.state_length)
    outputs = (shares, individuals, step.outputs) if task.sums else (individuals, batch, time, step.outputs)
    shapes = [
        outputs if task.sums or not task.reverses else 0,
        state if task.gives_state else 0,
        (shares, individuals, step.parameters) if task.reverses else 0,
        (individuals, batch, time, step.inputs) if task.owes_inputs else 0,
        state if task.reverses and task.takes_state else 0,
    ]
    return [vectors.new_empty(shape) for shape in shapes]


@torch.library.custom_op("tsnets::scan", mutates_args=())
def _scan(
    name: str,
    flags: list[bool],
    vectors: Tensor,
    x: Tensor,
    first: Tensor | None,
    of_y: Tensor | None,
    of_last: Tensor | None,
    memory: int,
) -> list[Tensor]:
    results, step, task = _results(name, flags, vectors, x, memory), _steps[name], Task(*flags)
    kernel, individuals, runs, (batch, time) = written(step, task), len(vectors), len(x), _sequences(step, x)
    shares = _shares(task, vectors, batch, memory)
    programs, segment, room = _divided(kernel, individuals * shares, time, memory // vectors.element_size())
    own = vectors.new_empty(programs, max(room, 1))
    given = (None if each is None else each.contiguous() for each in (vectors, x, first, of_y, of_last))
    tensors = [own if each is None or not each.numel() else each for each in (*given, *results, own)]
    sizes = individuals, individuals // runs, shares, batch, time, x[0].numel(), segment, room
    with torch.cuda.device(vectors.device) if vectors.is_cuda else nullcontext():  # Triton uses the current one.
        launch(kernel, programs, [*tensors, *_tables(step, task, vectors.device, vectors.dtype), *sizes])
    return results


_scan.register_fake(_results)


def _sequences(step: Step, x: Tensor) -> tuple[int, int]:
    """Their number and length. Without a state, each time step can be shared out as a sequence of its own."""
    batch, time = x.shape[1:3]
    return (batch, time) if step.state_length else (batch * time, 1)


def _shares(task: Task, vectors: Tensor, batch: int, memory: int) -> int:
    """The parts that each individual's sequences are dealt out to. Each has a gradient of its own, in `memory`."""
    if task.sums and not task.reverses:
        return min(batch, SHARES)
    fitting = memory // (vectors.numel() * vectors.element_size())
    return max(1, min(batch, _PARTS_TO_FILL_A_GPU // len(vectors), fitting))


def launch(kernel: Kernel, programs: int, arguments: list[Any]) -> None:
    function(kernel.source)[(programs,)](*arguments, **options(kernel, on_amd=bool(torch.version.hip)))


def options(kernel: Kernel, on_amd: bool) -> dict[str, Any]:
    """For Triton's compiler. Without `maxnreg`, NVIDIA's assembler would rather spill than fit fewer programs."""
    own = (
        {"num_warps": kernel.threads // 64}
        if on_amd
        else {"num_warps": kernel.threads // 32, "maxnreg": MOST_REGISTERS}
    )
    return own | {"num_stages": 1, "enable_fp_fusion": True}


@lru_cache(maxsize=128)
def function(source: str) -> Any:
    """Triton reads a function's source as a traceback would, so no file is needed."""
    import triton
    import triton.language as tl

    name = f"<tsnets scan {hashlib.sha256(source.encode()).hexdigest()[:16]}>"
    linecache.cache[name] = len(source), None, source.splitlines(keepends=True), name
    # The interpreter is quicker to call a plain function.
    apart = (lambda plain: plain) if triton.knobs.runtime.interpret else triton.jit(noinline=True)
    namespace = {"tl": tl, "apart": apart, "__name__": __name__}
    exec(compile(source, name, "exec"), namespace)
    # Triton would compile again whenever an argument became 1, or a multiple of 16.
    return triton.jit(namespace["scan"], do_not_specialize=[*TENSORS, *SIZES])


def _divided(kernel: Kernel, parts: int, time: int, numbers: int) -> tuple[int, int, int]:
    """The programs, the steps on a tape, and the numbers in a program's memory, so that all have about `numbers`.

    Segments cost one more forward pass, and so come before having fewer programs. They need least at √`time`.
    """
    programs = min(math.ceil(parts / kernel.lanes), MOST_THREADS // kernel.threads)
    segment = time if programs * kernel.room(time, 1) <= numbers else math.isqrt(time - 1) + 1
    room = kernel.room(segment, math.ceil(time / segment))
    return max(1, min(programs, numbers // max(room, 1))), segment, room


@lru_cache(maxsize=128)
def _tables(step: Step, task: Task, device: torch.device, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """A kernel's table and constants, each with an entry to spare so as not to be empty. They are uploaded once."""
    kernel = written(step, task)
    table = torch.tensor([*kernel.table, 0], dtype=torch.int32, device=device)
    return table, torch.tensor([*kernel.constants, 0], dtype=dtype, device=device)
