"""The arithmetic of the kernels. Each formula keeps a NaN, so that a broken individual never scores well."""

from collections.abc import Sequence
from typing import Any

from tsnets.population.cpu.lanes import Vector, lanewise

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


def _polynomial(x: Vector, coefficients: Sequence[float]) -> Vector:
    result = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = result.times_plus(x, coefficient)
    return result


def _tanh_fraction(x: Vector) -> tuple[Vector, Vector]:
    """tanh as numerator and denominator. In float64 it is found at x / 8 and the angle is doubled three times."""
    x = x.clamp(-20, 20) * 0.125 if x.double else x.clamp(-8, 8)
    top, bottom = _lambert(14) if x.double else _SINGLE
    square = x * x
    p, q = x * _polynomial(square, top), _polynomial(square, bottom)
    for _ in range(3 * x.double):
        p, q = 2 * p * q, p.times_plus(p, q * q)
    return p, q


def _tanh(x: Vector) -> Vector:
    p, q = _tanh_fraction(x)
    return p / q


tanh = lanewise(_tanh)


@lanewise
def sigmoid(x: Vector) -> Vector:
    return _tanh(x * 0.5).times_plus(0.5, 0.5)


@lanewise
def relu(x: Vector) -> Vector:
    return x.where("<", 0, 0, x)


@lanewise
def add(a: Vector, b: Vector) -> Vector:
    return a + b


@lanewise
def times_plus(a: Vector, b: Vector, c: Vector) -> Vector:
    return a.times_plus(b, c)


@lanewise
def euler(value: Vector, goal: Vector, rate: Vector, substeps: Vector, substep: Vector) -> Vector:
    """One Euler step of the CTRNN, in the lanes that have not yet taken all theirs."""
    return substep.where("<", substeps, rate.times_plus(goal - value, value), value)


@lanewise
def newest(source_level: Vector, level: Vector, new: Vector, old: Vector) -> Vector:
    """What a DTPN neuron sees of another: the new value only if that one is on an earlier level."""
    return source_level.where("<", level, new, old)


@lanewise
def squash(total: Vector, function: Vector, constant: Vector) -> Vector:
    """The DTPN's five functions, chosen in each lane, for the price of one tanh and one division."""

    def either(index: int, then: Any, otherwise: Any) -> Vector:
        return function.where("==", index, then, otherwise)

    scaled = total * constant
    beyond = total - total.clamp(0 - constant, constant)
    p, q = _tanh_fraction(either(3, beyond, scaled * either(0, 0.5, 1)))
    ratio = either(4, scaled, p) / either(4, scaled.times_plus(scaled, 1), q)
    sign = total.where(">", 0, 1, total.where("<", 0, -1, total))
    return either(2, sign, either(0, ratio.times_plus(0.5, 0.5), ratio))


@lanewise
def squared_error(prediction: Vector, target: Vector) -> Vector:
    return (prediction - target) * (prediction - target)


@lanewise
def absolute_error(prediction: Vector, target: Vector) -> Vector:
    return abs(prediction - target)


@lanewise
def symmetric_error(prediction: Vector, target: Vector) -> Vector:
    size = abs(prediction) + abs(target)
    return 200 * abs(prediction - target) / size.where("==", 0, 1, size)


@lanewise
def pinball_error(prediction: Vector, target: Vector, quantile: Vector) -> Vector:
    shortfall = target - prediction
    return shortfall * shortfall.where("<", 0, quantile - 1, quantile)


@lanewise
def direction_miss(prediction: Vector, previous: Vector, move: Vector) -> Vector:
    agreement = (prediction - previous) * move.where(">", 0, 1, move.where("<", 0, -1, 0))
    return agreement.where(">", 0, 0, agreement.where("<=", 0, 1, agreement))
