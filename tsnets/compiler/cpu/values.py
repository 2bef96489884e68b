"""The values of a kernel that is being written: using them emits LLVM instructions.

A `Vector` holds one number in each SIMD lane. Plain Python numbers mix freely with these values, so the
same code serves for sizes that are known when compiling and for sizes that arrive with the job.
"""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from llvmlite import ir

INT32, INT64 = ir.IntType(32), ir.IntType(64)
FLOAT, DOUBLE = ir.FloatType(), ir.DoubleType()


def intrinsic(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions, whose result has the type `result`."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), arguments)


def type_name(kind: Any) -> str:
    """How an LLVM type is spelt in the name of an intrinsic, such as `v16f32`."""
    if isinstance(kind, ir.VectorType):
        return f"v{kind.count}{type_name(kind.element)}"
    return kind.intrinsic_name


def _operator(instruction: str, *settings: str, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def apply(self: "Value", other: Any) -> Any:
        pair = self.raw, self.like(other).raw
        return type(self)(
            self.builder, getattr(self.builder, instruction)(*settings, *(pair[::-1] if reflected else pair))
        )

    return apply


def _comparison(sign: str) -> Callable[[Any, Any], Any]:
    return lambda self, other: self.holds(sign, other)


class Value:
    def __init__(self, builder: Any, raw: Any) -> None:
        self.builder, self.raw = builder, raw

    @property
    def element(self) -> Any:
        """The LLVM type of this value or, if it is a vector, of one lane."""
        return getattr(self.raw.type, "element", self.raw.type)

    def like(self, other: Any) -> Any:
        """`other`, as a value of this type if it is a plain number."""
        return other if isinstance(other, Value) else type(self)(self.builder, self.raw.type(other))

    def reinterpreted(self, kind: Any) -> Any:
        """The same bits, as values of the LLVM type `kind`. A vector keeps its size, and not its number of lanes."""
        if isinstance(own := self.raw.type, ir.VectorType):
            kind = ir.VectorType(kind, own.count * bits_in(own.element) // bits_in(kind))
        return wrapped(self.builder, self.builder.bitcast(self.raw, kind))

    def _converted(self, instruction: str, kind: Any) -> Any:
        own = self.raw.type
        kind = ir.VectorType(kind, own.count) if isinstance(own, ir.VectorType) else kind
        return wrapped(self.builder, getattr(self.builder, instruction)(self.raw, kind))

    def __eq__(self, other: object) -> Any:
        raise TypeError(f"a {type(self).__name__} cannot be compared")

    def __bool__(self) -> bool:
        raise TypeError("this value is known only when the kernel runs: branch on it with Code.when")


class Integer(Value):
    """An integer, of 64 bits unless it was `resized`, or the truth value that comparing two gives."""

    __add__, __sub__, __mul__, __floordiv__, __mod__ = map(_operator, ("add", "sub", "mul", "udiv", "urem"))
    __radd__, __rmul__, __rsub__ = __add__, __mul__, _operator("sub", reflected=True)
    __and__, __or__, __xor__, __lshift__, __rshift__ = map(_operator, ("and_", "or_", "xor", "shl", "lshr"))
    halved = _operator("ashr")  # this many times, rounding down; `>>` takes the integer as having no sign
    __lt__, __le__, __gt__, __ge__ = (_operator("icmp_signed", sign) for sign in ("<", "<=", ">", ">="))
    __eq__, __ne__ = (_operator("icmp_signed", sign) for sign in ("==", "!="))
    equals = __eq__

    def select(self, then: Any, otherwise: Any) -> Any:
        """`then` if this truth value holds. The two are values of one kind, or integers."""
        raws = (value.raw if isinstance(value, Value) else INT64(value) for value in (then, otherwise))
        kind = type(then) if isinstance(then, Value) else Integer
        return kind(self.builder, self.builder.select(self.raw, *raws))

    def at_least(self, other: Any) -> Any:
        return (self < other).select(self.like(other), self)

    def at_most(self, other: Any) -> Any:
        return (self > other).select(self.like(other), self)

    def resized(self, kind: Any) -> Any:
        """Cut to the LLVM type `kind`, or extended to it with zeros."""
        return self._converted("trunc" if kind.width < self.element.width else "zext", kind)

    def as_number(self, kind: Any) -> Any:
        return self._converted("sitofp", kind)


class Number(Value):
    """One floating-point number."""

    __add__, __sub__, __mul__, __truediv__ = map(_operator, ("fadd", "fsub", "fmul", "fdiv"))
    __radd__, __rmul__, __rsub__ = __add__, __mul__, _operator("fsub", reflected=True)
    __rtruediv__ = _operator("fdiv", reflected=True)

    __lt__, __le__, __gt__, __ge__, __eq__ = map(_comparison, ("<", "<=", ">", ">=", "=="))

    def __ne__(self, other: object) -> Any:
        return (self == other).equals(0)

    @property
    def double(self) -> bool:
        return self.element == DOUBLE

    def like(self, other: Any) -> Any:
        if isinstance(other, Integer):
            return other.as_number(self.raw.type)
        return super().like(other if isinstance(other, Value) else float(other))

    def __neg__(self) -> Self:
        return type(self)(self.builder, self.builder.fneg(self.raw))

    def __abs__(self) -> Self:
        return self._call("fabs")

    def sqrt(self) -> Self:
        return self._call("sqrt")

    def rounded(self) -> Self:
        """The nearest whole number; a half goes to the even one, as in torch."""
        return self._call("nearbyint")

    def floor(self) -> Self:
        return self._call("floor")

    def whole(self, kind: Any = INT64) -> Any:
        return self._converted("fptosi", kind)

    def times_plus(self, factor: Any, term: Any) -> Self:
        """`self * factor + term`, rounded once where the processor can."""
        return self._call("fmuladd", factor, term)

    def exactly_times_plus(self, factor: Any, term: Any) -> Self:
        """`self * factor + term`, rounded once even where that is slow."""
        return self._call("fma", factor, term)

    def fusible(self, instruction: str, other: Self) -> Self:
        """A sum, difference or product that LLVM may join with its neighbour into a multiply-add."""
        return type(self)(self.builder, getattr(self.builder, instruction)(self.raw, other.raw, flags=["contract"]))

    def holds(self, comparison: str, other: Any) -> Integer:
        """Whether `self <comparison> other`, which is never so for a NaN."""
        return wrapped(self.builder, self.builder.fcmp_ordered(comparison, self.raw, self.like(other).raw))

    def is_known(self) -> Integer:
        """Whether this is not a NaN."""
        return self.holds("==", self)

    def where(self, comparison: str, other: Any, then: Any, otherwise: Any) -> Self:
        """`then` where the comparison `holds`."""
        choices = self.like(then).raw, self.like(otherwise).raw
        return type(self)(self.builder, self.builder.select(self.holds(comparison, other).raw, *choices))

    def clamp(self, low: Any, high: Any) -> Self:
        """Limit the value, but keep a NaN."""
        capped = self.where(">", high, high, self)
        return capped.where("<", low, low, capped)

    def nan_to_num(self) -> Self:
        """Zero for a NaN, and the largest finite number for an infinity."""
        largest = float(np.finfo(np.float64 if self.double else np.float32).max)
        return self.where("==", self, self, 0).clamp(-largest, largest)

    def _call(self, name: str, *others: Any) -> Self:
        raws, kind = [self.raw, *(self.like(other).raw for other in others)], self.raw.type
        return type(self)(self.builder, intrinsic(self.builder, f"llvm.{name}.{type_name(kind)}", kind, *raws))


class _InLanes(Value):
    """One value in each lane."""

    def like(self, other: Any) -> Any:
        """`other`, copied to every lane if it is a single value."""
        if isinstance(other, _InLanes):
            return other
        kind, builder = self.raw.type, self.builder
        first = builder.insert_element(kind(ir.Undefined), wrapped(builder, kind.element(0)).like(other).raw, INT64(0))
        return type(self)(builder, builder.shuffle_vector(first, first, ir.VectorType(INT32, kind.count)(None)))

    def followed_by(self, other: Self) -> Self:
        """A vector of twice the length."""
        return self._shuffled(other, range(2 * self.raw.type.count))

    def pieces(self, lanes: int) -> list[Self]:
        """Undo `joined`."""
        return [self._shuffled(self, range(start, start + lanes)) for start in range(0, self.raw.type.count, lanes)]

    def _shuffled(self, other: Self, places: range) -> Self:
        order = ir.VectorType(INT32, len(places))(list(places))
        return type(self)(self.builder, self.builder.shuffle_vector(self.raw, other.raw, order))

    def is_uniform(self: Any) -> Integer:
        """Whether every lane holds the same value."""
        same = (self == self.lane(Integer(self.builder, INT64(0)))).raw
        return Integer(self.builder, self.builder.bitcast(same, ir.IntType(same.type.count))).equals(-1)

    def lane(self, index: Integer) -> Any:
        return wrapped(self.builder, self.builder.extract_element(self.raw, index.raw))


class Vector(_InLanes, Number):
    """One floating-point number in each lane."""


class Integers(_InLanes, Integer):
    """One integer or truth value in each lane."""


def wrapped(builder: Any, raw: Any) -> Any:
    """An LLVM value, in the class that suits its type."""
    in_lanes = isinstance(raw.type, ir.VectorType)
    if isinstance(raw.type.element if in_lanes else raw.type, ir.IntType):
        return (Integers if in_lanes else Integer)(builder, raw)
    return (Vector if in_lanes else Number)(builder, raw)


def joined(vectors: Sequence[Vector]) -> Vector:
    """A power of two of vectors, end to end."""
    half = len(vectors) // 2
    return joined(vectors[:half]).followed_by(joined(vectors[half:])) if half else vectors[0]


def bits_in(kind: Any) -> int:
    """The size of an LLVM type that is one integer or number."""
    return kind.width if isinstance(kind, ir.IntType) else 64 if kind == DOUBLE else 32
