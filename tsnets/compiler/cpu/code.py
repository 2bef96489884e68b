"""Loops and branches of a kernel that is being written.

A kernel is a Python function that runs once, and emits LLVM instructions. A compiler of Python, such as Numba, takes
ten times as long over the same work, and keeps sums in registers only when every size is a constant.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from tsnets.compiler.cpu.memory import Chunk, Pointer, Variable, on_stack
from tsnets.compiler.cpu.values import INT64, Integer, Integers, Number, Vector

Size = Any
"""An `int` that is known when compiling, or an `Integer` that is not."""

SHORT_LOOP = 16
"""The most turns of a loop that `Code.range` always unrolls."""

_ANY_COUNT = 2**62 - 1


class Code:
    """The function being written, for vectors of `lanes` numbers of the LLVM type `number`."""

    def __init__(self, builder: Any, number: Any, lanes: int) -> None:
        self.builder, self.number, self.lanes = builder, number, lanes
        self.vector = ir.VectorType(number, lanes)
        self.unrolls_all = False
        self.zero = Vector(builder, self.vector(None))
        self.empty_sum = Vector(builder, self.vector(-0.0))  # Unlike 0, adding this changes nothing, so it is skipped.

    def integer(self, value: Size) -> Integer:
        return value if isinstance(value, Integer) else Integer(self.builder, INT64(int(value)))

    def constant(self, value: float) -> Number:
        return Number(self.builder, self.number(float(value)))

    def counting(self, lanes: int | None = None) -> Integers:
        """0, 1, 2 and so on, in the lanes."""
        lanes = lanes or self.lanes
        return Integers(self.builder, ir.VectorType(INT64, lanes)(list(range(lanes))))

    def array(self, kind: Any, length: int) -> Pointer:
        """Room on the stack for `length` values of the LLVM type `kind`."""
        return Pointer(self.builder, on_stack(self.builder, kind, length))

    def table(self, kind: Any, values: Sequence[float]) -> Pointer:
        """An array of constants of the LLVM type `kind`."""
        module, content = self.builder.module, ir.ArrayType(kind, len(values))(list(values))
        table = ir.GlobalVariable(module, content.type, module.get_unique_name("table"))
        table.initializer, table.global_constant, table.linkage = content, True, "private"
        return Pointer(self.builder, table).as_array_of(kind)

    def pointer(self, address: Integer, kind: Any) -> Pointer:
        return Pointer(self.builder, self.builder.inttoptr(address.raw, kind.as_pointer()))

    def range(self, count: Size, *, hot: bool = False) -> Iterator[Size]:
        """Unrolled if `count` is known and either small or `unrolls_all` is set; otherwise a `loop`."""
        unrolled = isinstance(count, int) and (self.unrolls_all or count <= SHORT_LOOP)
        return iter(range(count)) if unrolled else self.loop(count, hot=hot)

    def loop(self, count: Size, *, hot: bool = False) -> Iterator[Integer]:
        """Yield once: the body of the `for` statement becomes the body of a loop from 0 to `count`.

        LLVM would spend a third of its time on finding the cheapest addresses for each loop (strength reduction). That
        pays only in the `hot` ones. The others' counters pass through a mask, which hides that they rise evenly.
        """
        index = Variable(self.integer(0))
        for _ in self.repeat_while(lambda: index.value < count):
            yield index.value
            index.value = index.value + 1 if hot else (index.value + 1) & _ANY_COUNT

    def chunks(self, count: Size, early: Size = 0) -> Iterator[Chunk]:
        """Loop over an array of `count` numbers a vector at a time, starting `early` places before it."""
        for number in self.loop((count + early + (self.lanes - 1)) // self.lanes, hot=True):
            start = number * self.lanes - early
            for juts_out in self.cases(((start < 0) | (start + self.lanes > count)).select(1, 0), [False, True]):
                places = self.counting() + start
                yield Chunk(start, self.lanes, (places >= 0) & (places < count) if juts_out else None)

    def share(self, counter: Pointer, count: Size) -> Iterator[Integer]:
        """Like `loop`, but the threads that share `counter` each take the next number that is left."""
        taken = Variable(counter.take_number())
        for _ in self.repeat_while(lambda: taken.value < count):
            yield taken.value
            taken.value = counter.take_number()

    def repeat_while(self, condition: Callable[[], Integer]) -> Iterator[None]:
        """Yield once, for the body of a loop. Loops here are short or already vectors, so LLVM leaves them whole."""
        builder = self.builder
        test, body, end = (builder.append_basic_block(name) for name in ("test", "body", "end"))
        builder.branch(test)
        builder.position_at_end(test)
        builder.cbranch(condition().raw, body, end)
        builder.position_at_end(body)
        yield
        hints = builder.module.add_metadata([body.name])  # The name keeps it apart from other loops' hints.
        hints.operands = (hints, builder.module.add_metadata(["llvm.loop.disable_nonforced"]))
        builder.branch(test).set_metadata("llvm.loop", hints)
        builder.position_at_end(end)

    @contextmanager
    def when(self, condition: Integer) -> Iterator[None]:
        """Run the body only if `condition` holds."""
        with self.builder.if_then(condition.raw):
            yield

    def leave_if_set(self, flag: Pointer) -> None:
        """End this thread's work at once if another thread has raised `flag`."""
        with self.when(Integer(self.builder, self.builder.load_atomic(flag.raw, "monotonic", 8)) > 0):
            self.builder.ret_void()

    def cases(self, index: Size, options: Sequence[Any]) -> Iterator[Any]:
        """Yield each option, for a body that runs only if `index` is that option's. A known index yields just one."""
        if isinstance(index, int):
            yield from options[index : index + 1]
            return
        end = self.builder.append_basic_block("end")
        switch = self.builder.switch(index.raw, end)
        for number, option in enumerate(options):
            case = self.builder.append_basic_block("case")
            switch.add_case(INT64(number), case)
            self.builder.position_at_end(case)
            yield option
            self.builder.branch(end)
        self.builder.position_at_end(end)
