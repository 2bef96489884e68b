"""SIMD values for Numba: one number for each of the individuals in a tile.

Numba's own vectoriser needs sizes known at compile time to keep sums in registers. With explicit vectors the sizes
can stay free, so that one compiled kernel serves every shape. Memory is counted in slots of `LANES` numbers.
"""

import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from tsnets.population.cpu.compiling import wide_registers

LANES = 32 if wide_registers() else 16  # two registers of float32, which hide each other's latency


class Lanes(types.Type):
    """The Numba type of `count` slots held in registers."""

    def __init__(self, dtype: Any, count: int = 1) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        vector = ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES)
        super().__init__(manager, kind, ir.ArrayType(vector, kind.count))


def _operator(instruction: str, reflected: bool = False) -> Callable[["Vector", Any], "Vector"]:
    def apply(self: "Vector", other: Any) -> "Vector":
        pair = self.value, self.like(other).value
        return Vector(self.builder, getattr(self.builder, instruction)(*(pair[::-1] if reflected else pair)))

    return apply


class Vector:
    """One slot inside a `lanewise` formula. Arithmetic on it emits instructions."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value
        self.double = isinstance(value.type.element, ir.DoubleType)

    __add__, __sub__, __mul__, __truediv__ = map(_operator, ("fadd", "fsub", "fmul", "fdiv"))
    __radd__, __rmul__, __rsub__ = __add__, __mul__, _operator("fsub", reflected=True)

    def __abs__(self) -> "Vector":
        return self._call("fabs")

    def times_plus(self, factor: Any, term: Any) -> "Vector":
        """`self * factor + term`, rounded once where the processor can."""
        return self._call("fmuladd", factor, term)

    def where(self, comparison: str, other: Any, then: Any, otherwise: Any) -> "Vector":
        """`then` in the lanes where `self <comparison> other` holds. It never holds for a NaN."""
        holds = self.builder.fcmp_ordered(comparison, self.value, self.like(other).value)
        return Vector(self.builder, self.builder.select(holds, self.like(then).value, self.like(otherwise).value))

    def clamp(self, low: Any, high: Any) -> "Vector":
        """Limit the value, but keep a NaN."""
        capped = self.where(">", high, high, self)
        return capped.where("<", low, low, capped)

    def like(self, other: Any) -> "Vector":
        """`other`, as a vector if it is a number."""
        if isinstance(other, Vector):
            return other
        return Vector(self.builder, ir.Constant(self.value.type, [self.value.type.element(float(other))] * LANES))

    def _call(self, name: str, *others: Any) -> "Vector":
        values = [self.value, *(self.like(other).value for other in others)]
        kind = ir.FunctionType(self.value.type, [self.value.type] * len(values))
        symbol = f"llvm.{name}.v{LANES}f{64 if self.double else 32}"
        return Vector(
            self.builder, self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, symbol), values)
        )


def lanewise(formula: Callable[..., Vector]) -> Any:
    """Make a formula on `Vector`s callable in a kernel. Single slots and plain numbers broadcast."""

    def typer(context: Any, *kinds: Any) -> Any:
        result = max((kind for kind in kinds if isinstance(kind, Lanes)), key=lambda kind: kind.count)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def operand(kind: Any, value: Any, index: int) -> Vector:
                if isinstance(kind, Lanes):
                    return Vector(builder, builder.extract_value(value, index % kind.count))
                return Vector(builder, _splat(builder, context.cast(builder, value, kind, result.dtype)))

            slots = [formula(*map(operand, kinds, values, [index] * len(kinds))) for index in range(result.count)]
            return cgutils.pack_array(builder, [slot.value for slot in slots])

        return result(*kinds), emit

    first = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    typer.__signature__ = inspect.Signature([first, *inspect.signature(formula).parameters.values()])  # type: ignore[attr-defined]
    typer.__name__ = formula.__name__
    return intrinsic(typer)


@intrinsic(prefer_literal=True)
def load_many(context: Any, memory: Any, slot: Any, stride: Any, count: Any) -> Any:
    """Read `count` slots, `stride` apart. `count` must be a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, step = _address(builder, *values[:2]), values[2]
        slots = [builder.gep(first, [builder.mul(step, step.type(k))]) for k in range(count.literal_value)]
        return cgutils.pack_array(builder, [builder.load(slot, align=64) for slot in slots])

    return Lanes(memory.dtype, count.literal_value)(memory, types.int64, types.int64, count), emit


@intrinsic
def load(context: Any, memory: Any, slot: Any) -> Any:
    """Read one slot."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, [builder.load(_address(builder, *values), align=64)])

    return Lanes(memory.dtype)(memory, types.int64), emit


@intrinsic
def store(context: Any, memory: Any, slot: Any, value: Any) -> Any:
    """Write to consecutive slots."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = _address(builder, *values[:2])
        for k in range(value.count):
            builder.store(builder.extract_value(values[2], k), builder.gep(first, [ir.IntType(64)(k)]), align=64)

    return types.void(memory, types.int64, value), emit


@intrinsic
def fill(context: Any, memory: Any, number: Any) -> Any:
    """One slot, of `memory`'s precision, with the same number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, [_splat(builder, values[1])])

    return Lanes(memory.dtype)(memory, memory.dtype), emit


def _address(builder: Any, memory: Any, slot: Any) -> Any:
    return builder.gep(builder.bitcast(memory, ir.VectorType(memory.type.pointee, LANES).as_pointer()), [slot])


def _splat(builder: Any, number: Any) -> Any:
    empty = ir.Constant(ir.VectorType(number.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))
