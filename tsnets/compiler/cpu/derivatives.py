"""Reverse-mode differentiation of the arithmetic that a kernel emits.

The adjoint of a value is the derivative of the loss with respect to it. Every emitted instruction remembers its
operands, so an adjoint can be pulled back from a result, by the chain rule, to the places in memory that it was
computed from. No formula needs a derivative written for it.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from llvmlite import ir

from tsnets.compiler.cpu import formulas
from tsnets.compiler.cpu.code import Size
from tsnets.compiler.cpu.memory import Variable
from tsnets.compiler.cpu.values import Number

Product = tuple[Number, Any]
"""Two factors, left unmultiplied so that adding them up takes one fused multiply-add each."""

# Each rule maps the adjoint g of a result y, and the operands, to the operands' shares of it.
_RULES: dict[str, Callable[..., Sequence[Product | None]]] = {
    "fadd": lambda g, y, a, b: [(g, 1), (g, 1)],
    "fsub": lambda g, y, a, b: [(g, 1), (g, -1)],
    "fmul": lambda g, y, a, b: [(g, b), (g, a)],
    "fdiv": lambda g, y, a, b: [(g / b, 1), (g / b, 0 - y)],
    "fmuladd": lambda g, y, a, b, c: [(g, b), (g, a), (g, 1)],
    "fneg": lambda g, y, a: [(g, -1)],
    "sqrt": lambda g, y, a: [(g, 0.5 / y)],
    "fabs": lambda g, y, a: [(g, formulas.sign(a))],
    "fma": lambda g, y, a, b, c: [(g, b), (g, a), (g, 1)],
    "select": lambda g, y, test, a, b: [None, (_either(test, g, 0), 1), (_either(test, 0, g), 1)],
}
_FLAT = {"fcmp", "icmp", "nearbyint", "floor", "fptosi", "sitofp"}


class Derivation:
    """Knows where the adjoints of tracked values are kept, and emits the code that adds to them.

    What is read from memory may have been computed from anything. So it must be either tracked or declared constant,
    or else its gradient would silently be zero.

    Args:
        constants: Values that are owed no gradient.
    """

    def __init__(self, constants: Iterable[Number] = ()) -> None:
        self._places: dict[Any, tuple[Any, Size]] = {}
        self._constants = {value.raw for value in constants}

    def constant(self, value: Number) -> Any:
        """Return `value`, which is owed no gradient."""
        self._constants.add(value.raw)
        return value

    def track(self, value: Number, adjoints: Any, index: Size) -> Any:
        """Return `value`, whose adjoint is from now on added to `adjoints[index]`."""
        self._places[value.raw] = adjoints, index
        return value

    def pull_back(self, results: Sequence[tuple[Number, Number]]) -> None:
        """Given results with their adjoints, add to the adjoint of each tracked value that they came from."""
        shares: dict[Any, list[Product]] = {}
        for result, adjoint in results:
            shares.setdefault(result.raw, []).append((adjoint, 1))
        kind, builder = type(results[0][0]), results[0][0].builder
        for raw in reversed(self._dependents(shares)):
            if raw in self._places:
                adjoints, index = self._places[raw]
                adjoints[index] = _sum(shares[raw], adjoints[index])
                continue
            (first, factor), *others = shares[raw]
            values = (kind(builder, each) for each in (raw, *_operands(raw)))
            own_shares = _RULES[_name(raw)](_sum(others, first * factor), *values)
            for operand, share in zip(_operands(raw), own_shares, strict=True):
                if share is not None:
                    shares.setdefault(operand, []).append(share)

    def _dependents(self, results: Iterable[Any]) -> list[Any]:
        """The instructions on a path from a tracked value to one of `results`, each after its operands."""
        order: list[Any] = []
        depends: dict[Any, bool] = {}

        def visit(raw: Any) -> bool:
            if not isinstance(raw, ir.Instruction) or raw in self._constants:
                return False
            if raw not in depends:
                found, name = raw in self._places, _name(raw)
                if not found and name in ("load", "masked"):
                    raise ValueError("a value that was read from memory is neither tracked nor declared constant")
                if not found and name not in _FLAT:
                    operands = _operands(raw)[1:] if name == "select" else _operands(raw)
                    found = sum(map(visit, operands)) > 0
                    if found and name not in _RULES:
                        raise ValueError(f"the instruction {name} has no derivative")
                depends[raw] = found
                if found:
                    order.append(raw)
            return depends[raw]

        for result in results:
            visit(result)
        return order


class Tracked:
    """An array that reads like `values`, and whose entries' adjoints are the entries of `adjoints`."""

    def __init__(self, derivation: Derivation, values: Any, adjoints: Any) -> None:
        self.derivation, self.values, self.adjoints = derivation, values, adjoints

    def __add__(self, offset: Size) -> "Tracked":
        return Tracked(self.derivation, self.values + offset, self.adjoints + offset)

    def __getitem__(self, index: Size) -> Any:
        return self.derivation.track(self.values[index], self.adjoints, index)


class Differentiated(Tracked):
    """An array in which an assignment stores nothing, but pulls that entry's adjoint back through what was assigned.

    Code that only writes an array, or adds to it, thus becomes its own reverse pass.
    """

    def __add__(self, offset: Size) -> "Differentiated":
        return Differentiated(self.derivation, self.values + offset, self.adjoints + offset)

    def __getitem__(self, index: Size) -> Any:
        return self.derivation.constant(self.values[index])

    def __setitem__(self, index: Size, value: Number) -> None:
        self.derivation.pull_back([(value, self.adjoints[index])])


def with_slope(function: Callable[[Any], Any], x: Number, constants: Iterable[Number] = ()) -> tuple[Any, Any]:
    """`function(x)` and its derivative. `constants` are the other values that it reads."""
    derivation, slope = Derivation(constants), [x.like(0)]
    y = function(derivation.track(Variable(x).value, slope, 0))
    derivation.pull_back([(y, x.like(1))])
    return y, slope[0]


def _name(raw: Any) -> str:
    """The operation of an instruction; `llvm.fabs.v8f32` is called `fabs`."""
    return raw.callee.name.split(".")[1] if isinstance(raw, ir.CallInstr) else raw.opname


def _operands(raw: Any) -> Sequence[Any]:
    return raw.args if isinstance(raw, ir.CallInstr) else raw.operands


def _sum(products: Iterable[Product], total: Number) -> Number:
    for first, second in products:
        total = first.times_plus(second, total)
    return total


def _either(test: Number, then: Any, otherwise: Any) -> Number:
    model = then if isinstance(then, Number) else otherwise
    return type(model)(model.builder, model.builder.select(test.raw, model.like(then).raw, model.like(otherwise).raw))
