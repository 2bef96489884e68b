"""Activation functions for the kernels. Each keeps a NaN, so that a broken individual never scores well."""

from collections.abc import Callable, Sequence

from tsnets.compiler.cpu.values import Vector
from tsnets.compiler.primitives import SATURATED

# tanh x = x P(x²) / Q(x²): a minimax fit on [0, 8], with a relative error below 4e-7 on the whole line.
_SINGLE = (
    (1.0, 1.293035774e-01, 2.955810893e-03, 1.147514786e-05),
    (1.0, 4.626361194e-01, 2.383579844e-02, 2.393153755e-04, 2.473243508e-07),
)


def _lambert(depth: int) -> tuple[list[float], list[float]]:
    """P and Q from the continued fraction x / (1 + x² / (3 + x² / (5 + ...)))."""
    p, q = [0], [1]
    for odd in range(2 * depth - 1, 0, -2):
        p, q = q, [odd * a + b for a, b in zip([*q, 0, 0], [0, *p, 0, 0], strict=False)]
    return [a / q[0] for a in p if a], [b / q[0] for b in q if b]


def polynomial(x: Vector, coefficients: Sequence[float]) -> Vector:
    """The coefficients start with the constant."""
    result = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = result.times_plus(x, coefficient)
    return result


def tanh_fraction(x: Vector, rate: float = 1) -> tuple[Vector, Vector]:
    """tanh (rate x) as numerator and denominator. In float64 an eighth of the angle is doubled three times.

    The rate is a power of two, which goes into the coefficients at no cost and with no rounding.
    """
    limit, doublings, (top, bottom) = (20 / rate, 3, _lambert(14)) if x.double else (8 / rate, 0, _SINGLE)
    x, rate = x.clamp(-limit, limit), rate / 2**doublings
    square = x * x
    p = x * polynomial(square, [factor * rate ** (2 * power + 1) for power, factor in enumerate(top)])
    q = polynomial(square, [factor * rate ** (2 * power) for power, factor in enumerate(bottom)])
    for _ in range(doublings):
        p, q = 2 * p * q, p.times_plus(p, q * q)
    return p, q


def tanh(x: Vector) -> Vector:
    p, q = tanh_fraction(x)
    return p / q


def sigmoid(x: Vector) -> Vector:
    p, q = tanh_fraction(x, 0.5)
    return (p / q).times_plus(0.5, 0.5)


def relu(x: Vector) -> Vector:
    return x.where("<", 0, 0, x)


def identity(x: Vector) -> Vector:
    return x


def _unless_saturated(slope: Vector, steepest: float) -> Vector:
    """Zero where the result stands for the activation's limit. A huge input would magnify the little that is left."""
    return slope.where("<", steepest * SATURATED[slope.double], 0, slope)


SLOPES: dict[Callable[[Vector], Vector], Callable[[Vector], Vector]] = {
    tanh: lambda y: _unless_saturated(1 - y * y, 1),
    sigmoid: lambda y: _unless_saturated(y * (1 - y), 0.25),
    relu: lambda y: y.where("<=", 0, 0, 1),
    identity: lambda y: y.like(1),
}
"""Each activation's derivative in terms of its result, which spares the reverse pass from computing it again."""


def sign(x: Vector) -> Vector:
    return x.where(">", 0, 1, x.where("<", 0, -1, x))
