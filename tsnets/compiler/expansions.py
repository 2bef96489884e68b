"""The values of the primitives that no target has to implement. Their derivatives are not taken from here."""

import math
from collections.abc import Callable

import numpy as np

from tsnets.compiler.graph import Array


def expm1(x: Array) -> Array:
    """Near zero, where subtracting 1 would cancel, from tanh."""
    half = (0.5 * x).apply("tanh")
    return (abs(x) < 0.5).select(2 * half / (1 - half), x.apply("exp") - 1)


def log1p(x: Array) -> Array:
    """The ratio makes up for what adding 1 rounded away."""
    total = 1 + x
    unchanged = total.equals(1) + total.equals(math.inf)
    return unchanged.select(x, total.apply("log") * (x / (total - 1)))


def power(base: Array, exponent: Array) -> Array:
    """A negative base has only whole powers."""
    size = (exponent * abs(base).apply("log")).apply("exp")
    half = 0.5 * exponent
    if_negative = half.equals(half.apply("floor")).select(size, -size)
    if_negative = exponent.equals(exponent.apply("floor")).select(if_negative, math.nan)
    return (exponent.equals(0) + base.equals(1)).select(1, (base < 0).select(if_negative, size))


def atan(x: Array) -> Array:
    """Beyond 1, from the angle of the reciprocal."""
    steep = abs(x) > 1
    slope = steep.select(1 / x, x)
    angle = slope * _fitted(lambda square: math.atan(square**0.5) / square**0.5, 0, 1, (9, 20), slope * slope)
    return steep.select(math.pi / 2 * x.sign() - angle, angle)


def erf(x: Array) -> Array:
    """Beyond 1, from the ratio of its complement to the bell curve, which is smooth in the reciprocal."""
    square, flat = x * x, 6  # From there on it is 1 at either precision.
    near = x * _fitted(lambda square: math.erf(square**0.5) / square**0.5, 0, 1, (6, 12), square)
    inverse = 1 / abs(x).at_most(flat)
    ratio = _fitted(lambda inverse: math.erfc(1 / inverse) * math.exp(inverse**-2), 1 / flat, 1, (8, 24), inverse)
    return (square < 1).select(near, x.sign() * (1 - ratio * (-square).apply("exp")))


def _fitted(function: Callable[[float], float], low: float, high: float, degrees: tuple[int, int], x: Array) -> Array:
    """The polynomial through `function` at Chebyshev's points, of the first degree or, in float64, the second."""
    fit = np.polynomial.Chebyshev.interpolate(np.vectorize(function), degrees[x.graph.double], (low, high))
    *lower, highest = np.polynomial.chebyshev.cheb2poly(fit.coef)
    centred = x * (2 / (high - low)) - (high + low) / (high - low)
    result = x.graph.array(highest)
    for coefficient in reversed(lower):
        result = result * centred + coefficient
    return result
