"""The two ways to spread a step over a GPU's threads. The time loop is written once, for either.

A *part* is one individual with some of its sequences. A *row* is a list of numbers that a part keeps to itself, such as
its weights or its state.

`InThreads` gives each thread a part, and keeps every row in registers. Threads never talk to each other, none is idle,
and neighbours' tapes lie side by side, so that they are read and written in whole lines. But a thread has at most 255
registers, and the reverse sweep needs two for each weight. So this suits only a small step.

`InPrograms` gives a whole program to each part, and the threads share each node's elements. Rows lie in the program's
own stretch of memory, which stays in the cache. A result stays in registers if it is used element for element; one that
is rearranged goes through that memory, behind a barrier. Nodes are cut into chunks, so no size can spill.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

from tsnets.compiler.gpu.source import Source
from tsnets.compiler.programs import Program


class Memory(NamedTuple):
    """Numbers outside the kernel: the source of the first one's address, how far apart they lie, and when to use them.

    Where the condition does not hold they are not written, and read as zero.
    """

    address: str
    stride: int = 1
    condition: str | None = None


class Arrangement(Protocol):
    """A row is a sequence, which the caller may slice but must not look into."""

    lanes: int  # the parts that a program takes at a time
    lane: str  # the source of a thread's place among them

    def row(self, length: int) -> Any: ...
    def entry(self, row: Any, index: int) -> str: ...
    def fill(self, row: Any, value: str) -> None: ...
    def copy(self, source: Any, row: Any) -> None: ...
    def read(self, memory: Memory, row: Any) -> None: ...
    def write(self, row: Any, memory: Memory) -> None: ...
    def run(self, program: Program, rows: Mapping[str, Any]) -> None: ...
    def boundary(self) -> None:
        """Mark the start or the end of a loop or a branch."""


@contextmanager
def body(source: Source, layout: Arrangement, header: str) -> Iterator[None]:
    """What a loop or a branch holds."""
    layout.boundary()
    with source.block(header):
        yield
        layout.boundary()
