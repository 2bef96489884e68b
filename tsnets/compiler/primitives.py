"""The few operations that a graph is made of, each with its rules.

A target implements those that have no `expansion`, and `dot`. Everything else is composed from them.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from tsnets.compiler import expansions
from tsnets.compiler.graph import Array

Share = tuple[Any, Any] | None
"""An operand's part of a result's adjoint, as two factors, or nothing."""

SATURATED = {False: 1e-6, True: 1e-15}
"""In float32 and float64: a smaller slope of tanh is only the rounding of a result that should be 1."""


class Primitive(NamedTuple):
    """`derivative` maps the adjoint g of a result y, and the operands, to the operands' shares of it."""

    derivative: Callable[..., Sequence[Share]]
    costly: bool = False  # so that the reverse sweep is given its result, and does not compute it again
    expansion: Callable[..., Array] | None = None  # its value, from other primitives


def _flat(g: Array, y: Array, *operands: Array) -> Sequence[Share]:
    return [None] * len(operands)


def _of_divide(g: Array, y: Array, a: Array, b: Array) -> Sequence[Share]:
    share = g / b
    return [(share, 1), (share, -y)]


def _of_tanh(g: Array, y: Array, a: Array) -> Sequence[Share]:
    slope = 1 - y * y
    return [(g, (slope < SATURATED[y.graph.double]).select(0, slope))]


def _of_power(g: Array, y: Array, base: Array, exponent: Array) -> Sequence[Share]:
    """At a base or an exponent of zero these are torch's limits."""
    by_base = exponent.equals(0).select(0, exponent * base.apply("power", exponent - 1))
    by_exponent = (base.equals(0) * (exponent >= 0)).select(0, y * base.apply("log"))
    return [(g, by_base), (g, by_exponent)]


PRIMITIVES: dict[str, Primitive] = {
    "add": Primitive(lambda g, y, a, b: [(g, 1), (g, 1)]),
    "subtract": Primitive(lambda g, y, a, b: [(g, 1), (g, -1)]),
    "multiply": Primitive(lambda g, y, a, b: [(g, b), (g, a)]),
    "divide": Primitive(_of_divide, costly=True),
    "dot": Primitive(lambda g, y, start, a, b: [(g, 1), (g[..., None], b), (g[..., None], a)], costly=True),
    "negate": Primitive(lambda g, y, a: [(g, -1)]),
    "abs": Primitive(lambda g, y, a: [(g, a.sign())]),
    "floor": Primitive(_flat),
    "less": Primitive(_flat),
    "less_equal": Primitive(_flat),
    "equal": Primitive(_flat),
    "select": Primitive(lambda g, y, test, a, b: [None, (test.select(g, 0), 1), (test.select(0, g), 1)]),
    "sqrt": Primitive(lambda g, y, a: [(g, 0.5 / y)], costly=True),
    "exp": Primitive(lambda g, y, a: [(g, y)], costly=True),
    "log": Primitive(lambda g, y, a: [(g, 1 / a)], costly=True),
    "sin": Primitive(lambda g, y, a: [(g, a.apply("cos"))], costly=True),
    "cos": Primitive(lambda g, y, a: [(g, -a.apply("sin"))], costly=True),
    "tanh": Primitive(_of_tanh, costly=True),
    "sigmoid": Primitive(lambda g, y, a: [(g, y * (1 - y))], costly=True),
    "expm1": Primitive(lambda g, y, a: [(g, y + 1)], True, expansions.expm1),
    "log1p": Primitive(lambda g, y, a: [(g, 1 / (1 + a))], True, expansions.log1p),
    "power": Primitive(_of_power, True, expansions.power),
    "atan": Primitive(lambda g, y, a: [(g, 1 / (1 + a * a))], True, expansions.atan),
    "erf": Primitive(lambda g, y, a: [(g, 2 / math.sqrt(math.pi) * (-a * a).apply("exp"))], True, expansions.erf),
    # The first operand's value with the second's gradient. If that is a constant, this is torch's `detach`.
    "follow": Primitive(lambda g, y, value, guide: [None, (g, 1)], expansion=lambda value, guide: value),
}
