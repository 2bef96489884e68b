"""Small kernels that do the same to every row of some tensors `[runs, rows, size]`, shared among threads.

Such a kernel is a function of a `Row` and of its own arguments, whose annotations say what the caller passes:

| Annotation | The caller passes |
| --- | --- |
| `Numbers` | A float32 tensor `[runs, rows, ...]`. Each row must be contiguous. |
| `Indices`, `Words` | Likewise, of 64-bit or 32-bit integers |
| `Pointer` | A contiguous float32 tensor of any shape |
| `Integer`, `Number` | An `int` or a `float` |

Keyword arguments are known when compiling. A kernel checks nothing, so its caller must.
"""

import inspect
from array import array
from collections.abc import Callable, Iterator, Sequence
from functools import partial, wraps
from struct import Struct
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from tsnets.compiler.cpu import threads
from tsnets.compiler.cpu.code import Code, Size
from tsnets.compiler.cpu.compiling import written
from tsnets.compiler.cpu.memory import Chunk, Pointer
from tsnets.compiler.cpu.processor import REGISTER_LANES
from tsnets.compiler.cpu.values import FLOAT, INT32, INT64, Integer, Number

LANES = 2 * REGISTER_LANES  # Two registers hide each other's latency.

WORK_FOR_THREADS = 2**15  # numbers in all the rows: below this, waking a thread costs more
_SHARE = 4096  # about how many numbers a thread takes at a time, so that short rows do not crowd the counter

_HEADER = "qqqq"  # a job starts with a counter of the shares taken, and the shape of the work


class Row(NamedTuple):
    """The row that a kernel is working on."""

    code: Code
    run: Integer
    place: Integer  # within the run
    size: Integer

    def chunks(self) -> Iterator[Chunk]:
        """Loop over the row. Counted through the run, a chunk starts at an even place: random numbers come in pairs."""
        return self.code.chunks(self.size, early=(self.place * self.size) & 1)


class Numbers:
    """The rows of a tensor that belong to the present run."""

    element: ClassVar[Any] = FLOAT

    def __init__(self, row: Row, fields: Pointer) -> None:
        self._first, self._stride = row.code.pointer(fields[0], self.element) + row.run * fields[1], fields[2]

    def __getitem__(self, place: Size) -> Pointer:
        return self._first + place * self._stride


class Indices(Numbers):
    element = INT64


class Words(Numbers):
    element = INT32


class _Passing(NamedTuple):
    """How one kind of argument travels in a job."""

    layout: str  # of its fields, as `struct` spells it; each takes eight bytes
    fields: Callable[[Any], tuple[Any, ...]]
    read: Callable[[Row, Pointer], Any]


_PASSING: dict[type, _Passing] = {
    Integer: _Passing("q", lambda value: (value,), lambda row, fields: fields[0]),
    Number: _Passing("f4x", lambda value: (value,), lambda row, fields: fields.as_array_of(FLOAT)[0]),
    Pointer: _Passing("q", lambda tensor: (tensor.data_ptr(),), lambda row, fields: row.code.pointer(fields[0], FLOAT)),
} | {
    kind: _Passing("qqq", lambda tensor: (tensor.data_ptr(), *tensor.stride()[:2]), kind)
    for kind in (Numbers, Indices, Words)
}


def row_kernel(body: Callable[..., None]) -> Callable[..., None]:
    """Make `body(row, ...)` a function of `(shape, ...)`, which runs it on each row of `[runs, rows, size]`."""
    parameters = list(inspect.signature(body).parameters.values())[1:]
    passings = [_PASSING[each.annotation] for each in parameters if each.kind != each.KEYWORD_ONLY]
    pack = Struct(_HEADER + "".join(passing.layout for passing in passings)).pack

    @wraps(body)
    def write(code: Code, job: Pointer, *known: tuple[str, Any]) -> None:
        _write(code, job, partial(body, **dict(known)), passings)

    @wraps(body)
    def launch(shape: Sequence[int], *arguments: Any, **known: Any) -> None:
        runs, rows, size = shape
        fields = [0, runs, rows, size]
        for passing, argument in zip(passings, arguments, strict=True):
            fields += passing.fields(argument)
        job = array("q", pack(*fields))
        count = threads.available() if runs * rows > 1 and runs * rows * size >= WORK_FOR_THREADS else 1
        threads.run(written(write, torch.float32, LANES, *known.items()), job.buffer_info()[0], count)

    return launch


def as_rows(values: Tensor, shape: Sequence[int]) -> Tensor:
    """The values in float32 and in this shape, as `Numbers` must be."""
    if values.shape != shape or values.dtype != torch.float32:
        values = values.float().expand(*shape)
    return values if values.stride(-1) == 1 else values.contiguous()


def _write(code: Code, job: Pointer, body: Callable[..., None], passings: Sequence[_Passing]) -> None:
    runs, rows, size = job[1], job[2], job[3]
    together = (code.integer(_SHARE) // size.at_least(1)).at_least(1)
    for share in code.share(job, (runs * rows + together - 1) // together):
        for step in code.loop((runs * rows - share * together).at_most(together)):
            number = share * together + step
            row, fields, arguments = Row(code, number // rows, number % rows, size), job + len(_HEADER), []
            for passing in passings:
                arguments.append(passing.read(row, fields))
                fields += Struct(passing.layout).size // 8
            body(row, *arguments)
