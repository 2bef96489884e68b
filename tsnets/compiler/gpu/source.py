"""Triton source that is being written, and the primitives as it spells them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from textwrap import indent

from tsnets.compiler.graph import Array

_PRIMITIVES = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "dot": "{0} + {1} * {2}",  # of one term
    "divide": "tl.div_rn({0}, {1})",  # In float32, `/` may be two roundings out, and 12 / 12 then has a floor of 0.
    "divide_roughly": "{0} / {1}",
    "negate": "-{0}",
    "abs": "tl.abs({0})",
    "floor": "tl.floor({0})",
    "less": "({0} < {1}).to(NUMBER)",
    "less_equal": "({0} <= {1}).to(NUMBER)",
    "equal": "({0} == {1}).to(NUMBER)",
    "select": "tl.where({0} == 0, {2}, {1})",
    "sqrt": "tl.sqrt({0})",
    "exp": "tl.exp({0})",
    "log": "tl.log({0})",
    "sin": "tl.sin({0})",
    "cos": "tl.cos({0})",
}
_IN_FLOAT64 = _PRIMITIVES | {"divide": "{0} / {1}"}


def _tanh(x: Array) -> Array:
    """From `exp`; near zero, where that cancels, from a Padé approximant."""
    size, square = abs(x), x * x
    is_small, decay = size < (0.125 if x.graph.double else 0.5), (-2 * size).apply("exp")
    top = is_small.select(x * (945 + square * (105 + square)), (x < 0).select(decay - 1, 1 - decay))
    return top.apply("divide_roughly", is_small.select(945 + square * (420 + 15 * square), 1 + decay))


def _sigmoid(x: Array) -> Array:
    return x.graph.apply("divide_roughly", 1, 1 + (-x).apply("exp"))


EXPANSIONS = {"tanh": _tanh, "sigmoid": _sigmoid}
"""The primitives that not all of Triton's targets have."""


def literal(value: float) -> str:
    return repr(value) if math.isfinite(value) else f'float("{value}")'


def load(address: str, mask: str | None = None) -> str:
    """What is masked reads as zero."""
    return f"tl.load({address})" if mask is None else f"tl.load({address}, {mask}, 0)"


def store(address: str, values: str, mask: str | None = None) -> str:
    return f"tl.store({address}, {values})" if mask is None else f"tl.store({address}, {values}, {mask})"


class Source:
    """The body of a kernel, in which `NUMBER` stands for float64 if `double`, and otherwise for float32."""

    def __init__(self, double: bool) -> None:
        self.double = double
        self.functions: list[str] = []  # the source of those that it calls
        self._lines: list[str] = []
        self._preamble: dict[str, str] = {}  # the name of each expression that is computed once, at the start
        self._depth, self._numbers = 0, itertools.count()

    @property
    def text(self) -> str:
        return "\n".join([*(f"{name} = {expression}" for expression, name in self._preamble.items()), *self._lines])

    def write(self, lines: str) -> None:
        self._lines.append(indent(lines, "    " * self._depth))

    def name(self) -> str:
        """A name that is not yet in use."""
        return f"v{next(self._numbers)}"

    def let(self, expression: str) -> str:
        """Compute an expression here, and return its name."""
        self.write(f"{(name := self.name())} = {expression}")
        return name

    def apply(self, primitive: str, *operands: str) -> str:
        return self.let((_IN_FLOAT64 if self.double else _PRIMITIVES)[primitive].format(*operands))

    def once(self, expression: str) -> str:
        """The name of an expression that reads nothing that changes."""
        if expression not in self._preamble:
            self._preamble[expression] = self.name()
        return self._preamble[expression]

    def constant(self, value: float, length: int) -> str:
        return self.once(f"tl.full([{length}], {literal(value)}, NUMBER)")

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        """The body of a `for` or an `if`."""
        self.write(f"{header}:")
        self._depth, length = self._depth + 1, len(self._lines)
        yield
        if len(self._lines) == length:
            self.write("pass")
        self._depth -= 1

    def define(self, parameters: list[str], lines: str) -> str:
        """Add a function that is compiled on its own, and return its name."""
        self.functions.append(f"@apart\n{self.function(name := self.name(), parameters, lines)}")
        return name

    def function(self, name: str, parameters: Sequence[str], lines: str) -> str:
        lines = f"NUMBER: tl.constexpr = {'tl.float64' if self.double else 'tl.float32'}\n{lines}"
        return f"def {name}({', '.join(parameters)}):\n{indent(lines, '    ')}\n"


class Form(Source):
    """Some lines with blanks for numbers, and for the `prefix` of their names. `str.format` fills in their `text`."""

    def __init__(self, double: bool) -> None:
        super().__init__(double)
        self.values: list[float] = []  # of the blanks

    def blank(self, value: float) -> str:
        self.values.append(value)
        return f"{{{len(self.values) - 1}}}"

    def name(self) -> str:
        return f"{{prefix}}_{next(self._numbers)}"
