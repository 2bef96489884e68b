"""The exponential, the logarithm and sines, in every lane at once.

Each reduces its argument to a short interval, and sums a series there to the precision at hand.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from tsnets.compiler.cpu.formulas import polynomial
from tsnets.compiler.cpu.values import INT32, INT64, Vector

_PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494")
_LOG_2 = Fraction("0.69314718055994530941723212145817656807550013436025525412068")

# exp r = (r² + b r + c) / (r² - b r + c): a minimax fit up to half of log 2, with a relative error below 5e-7.
_RATIO_B, _RATIO_C = 6.01504959, 12.0301747


class _Format(NamedTuple):
    """A floating-point format, and the terms of each series that it needs."""

    number: Any
    integer: Any
    fraction_bits: int
    bias: int
    exp_terms: int
    log_terms: int
    sine_terms: int

    @property
    def rounder(self) -> float:
        """Adding this leaves a number's nearest integer in the lowest bits."""
        return 1.5 * 2**self.fraction_bits


def _format(x: Vector) -> _Format:
    return (
        _Format(np.float64, INT64, 52, 1023, 14, 11, 11) if x.double else _Format(np.float32, INT32, 23, 127, 8, 5, 7)
    )


def exp(x: Vector) -> Vector:
    """The power of two is applied in halves, so that the result overflows and underflows where it should."""
    form = _format(x)
    x = x.clamp(-(form.bias + form.fraction_bits + 2) * math.log(2), (form.bias + 2) * math.log(2))
    twos = (x * (1 / math.log(2))).rounded()
    half = (twos * 0.5).floor()
    series = polynomial(_less_multiples(x, twos, _LOG_2, 2), [1 / math.factorial(n) for n in range(form.exp_terms)])
    return (
        series
        * _power_of_two(half + (form.rounder + form.bias))
        * _power_of_two(twos - half + (form.rounder + form.bias))
    )


def logistic(x: Vector) -> Vector:
    """The sigmoid, with as many digits in its lower tail as elsewhere, since a cell may take its logarithm."""
    if x.double:
        return 1 / (1 + exp(-x))
    form = _format(x)
    x = x.clamp(-form.bias * math.log(2), form.bias * math.log(2))
    biased = x.times_plus(-1 / math.log(2), form.rounder + form.bias)
    rest = (biased - (form.rounder + form.bias)).times_plus(math.log(2), x)
    above, below = (rest.times_plus(rest + b, _RATIO_C) for b in (_RATIO_B, -_RATIO_B))
    return above / _power_of_two(biased).times_plus(below, above)


def log(x: Vector) -> Vector:
    """x is a power of two times m, which lies around 1, and log m = 2 atanh((m - 1) / (m + 1))."""
    form = _format(x)
    is_subnormal = x < float(np.finfo(form.number).tiny)
    bits = is_subnormal.select(x * 2.0**form.fraction_bits, x).reinterpreted(form.integer)
    twos = (bits - x.like(math.sqrt(0.5)).reinterpreted(form.integer)).halved(form.fraction_bits)
    m = (bits - (twos << form.fraction_bits)).reinterpreted(x.element)
    ratio = (m - 1) / (m + 1)
    series = ratio * polynomial(ratio * ratio, [2 / (2 * n + 1) for n in range(form.log_terms)])
    twos = twos.resized(INT32) if x.double else twos
    exponent = twos.as_number(x.element) - is_subnormal.select(x.like(form.fraction_bits), x.like(0))
    finite = exponent.times_plus(math.log(2), series)
    return x.where(">", 0, x.where("<", math.inf, finite, x), x.where("==", 0, -math.inf, math.nan))


def sin(x: Vector) -> Vector:
    return _sine(x, 0)


def cos(x: Vector) -> Vector:
    return _sine(x, 0.5)


def _sine(x: Vector, lead: float) -> Vector:
    """sin(x + lead π). Where neighbouring numbers are whole turns apart, only its bounds are right."""
    form = _format(x)
    half_turns = x.times_plus(1 / math.pi, lead).rounded()
    rest = _less_multiples(x, half_turns - lead, _PI, 3).clamp(-0.6 * math.pi, 0.6 * math.pi)
    terms = [(-1) ** n / math.factorial(2 * n + 1) for n in range(form.sine_terms)]
    sine = rest * polynomial(rest * rest, terms)
    return (half_turns * 0.5).where("==", (half_turns * 0.5).floor(), sine, -sine)


def _less_multiples(x: Vector, count: Vector, unit: Fraction, parts: int) -> Vector:
    """x - count × unit, with the unit taken in several parts, which hold more of its digits than one number can."""
    for _ in range(parts):
        part = float(_format(x).number(float(unit)))
        x, unit = count.exactly_times_plus(-part, x), unit - Fraction(part)
    return x


def _power_of_two(biased: Vector) -> Vector:
    """From a number whose lowest bits hold the biased exponent."""
    form = _format(biased)
    return (biased.reinterpreted(form.integer) << form.fraction_bits).reinterpreted(biased.element)
