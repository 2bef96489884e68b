"""Where a kernel that is being written keeps its values: in arrays, and in variables."""

from typing import Any, NamedTuple

from llvmlite import ir

from tsnets.compiler.cpu.values import INT32, INT64, Integer, Integers, Value, bits_in, intrinsic, type_name, wrapped

_VECTOR_ALIGNMENT = 32  # Torch aligns memory to 64 bytes. The narrowest vector, a register without AVX-512, is half.


class Chunk(NamedTuple):
    """Neighbours in an array, to be read or written as one vector. Lanes outside a `mask` touch no memory."""

    start: Any
    lanes: int
    mask: Integers | None = None


class Pointer(Value):
    """An array in memory, of integers, numbers or vectors. An index is an integer or a `Chunk`."""

    def __add__(self, offset: Any) -> "Pointer":
        return Pointer(
            self.builder, self.builder.gep(self.raw, [offset.raw if isinstance(offset, Value) else INT64(offset)])
        )

    def __getitem__(self, index: Any) -> Any:
        place, builder = self._place(index), self.builder
        if getattr(index, "mask", None) is None:
            return wrapped(builder, builder.load(place, align=self._alignment()))
        kind = place.type.pointee
        arguments = place, INT32(self._alignment()), index.mask.raw, kind(None)
        return wrapped(builder, intrinsic(builder, f"llvm.masked.load.{type_name(kind)}.p0", kind, *arguments))

    def __setitem__(self, index: Any, value: Value) -> None:
        if getattr(index, "mask", None) is None:
            self.builder.store(value.raw, self._place(index), align=self._alignment())
            return
        arguments = value.raw, self._place(index), INT32(self._alignment()), index.mask.raw
        intrinsic(self.builder, f"llvm.masked.store.{type_name(value.raw.type)}.p0", ir.VoidType(), *arguments)

    def gather(self, indices: "Pointer", lanes: int) -> Any:
        """A vector of the elements at the first `lanes` of `indices`.

        They are read one by one. Many processors have an instruction for this, but on most it is slower.
        """
        raw = ir.VectorType(self.raw.type.pointee, lanes)(ir.Undefined)
        for lane in range(lanes):
            raw = self.builder.insert_element(raw, self[indices[lane]].raw, INT64(lane))
        return wrapped(self.builder, raw)

    def copy_to(self, destination: "Pointer", count: Integer) -> None:
        """Copy the first `count` elements to memory that they do not overlap."""
        size, is_volatile = count * (bits_in(self.raw.type.pointee) // 8), ir.IntType(1)(0)
        places = (each.as_array_of(ir.IntType(8)).raw for each in (destination, self))
        intrinsic(self.builder, "llvm.memcpy.p0.p0.i64", ir.VoidType(), *places, size.raw, is_volatile)

    def as_array_of(self, kind: Any) -> "Pointer":
        return Pointer(self.builder, self.builder.bitcast(self.raw, kind.as_pointer()))

    def record(self, kind: Any, row: Any = 0) -> Any:
        """Read one row of the table here as `kind`, a named tuple."""
        start = self + row * len(kind._fields)
        return kind(*(start[index] for index in range(len(kind._fields))))

    def take_number(self) -> Integer:
        """Return the counter here and raise it by one, atomically."""
        return Integer(self.builder, self.builder.atomic_rmw("add", self.raw, INT64(1), "monotonic"))

    def _place(self, index: Any) -> Any:
        if isinstance(index, Chunk):
            return (self + index.start).as_array_of(ir.VectorType(self.raw.type.pointee, index.lanes)).raw
        return (self + index).raw

    def _alignment(self) -> int:
        element = self.raw.type.pointee
        return _VECTOR_ALIGNMENT if isinstance(element, ir.VectorType) else bits_in(element) // 8


class Variable:
    """A value that loops and branches can change. It ends up in a register."""

    def __init__(self, value: Value) -> None:
        self._kind, self._builder = type(value), value.builder
        self._place = on_stack(value.builder, value.raw.type)
        self.value = value

    @property
    def value(self) -> Any:
        return self._kind(self._builder, self._builder.load(self._place))

    @value.setter
    def value(self, value: Value) -> None:
        self._builder.store(value.raw, self._place)


def on_stack(builder: Any, kind: Any, length: int | None = None) -> Any:
    """Room for `length` values of the LLVM type `kind`, which is set aside once, when the function starts."""
    with builder.goto_entry_block():
        return builder.alloca(kind, length)
