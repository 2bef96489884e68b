"""Functions of float32 vectors, for which the C library has only one number at a time."""

import math

import numpy as np

from tsnets.compiler.cpu.formulas import polynomial
from tsnets.compiler.cpu.values import FLOAT, INT32, Number, Vector

# The normal quantile of (1 + x) / 2 is x P(w) / Q(w), with w = -ln(1 - x²). This is a minimax fit for w up to 16, which
# covers every x that is drawn, with a relative error below 3e-7.
_P = 1.253314493, 0.4989993088, 0.102561601, 0.01372975658, 0.001148790158, 1.051585594e-05
_Q = 1.0, 0.136351707, 0.03307461514, 0.00319609292, 0.000122792794

# ln m = 2 atanh s, with s = (m - 1) / (m + 1). Four terms of its series are enough for m between √½ and √2.
_ATANH = tuple(2 / odd for odd in (1, 3, 5, 7))
_EXP = tuple(1 / math.factorial(power) for power in range(7))  # enough within ±ln √2

_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_MANTISSA_BITS = 23


def normal_quantile(chance: Vector) -> Vector:
    """The standard normal number below which lies this share of the distribution."""
    x = chance.times_plus(2, -1)
    w = -_log((-x).times_plus(x, 1))
    return x * polynomial(w, _P) / polynomial(w, _Q)


def exp(x: Vector) -> Vector:
    """e^x as 2^n e^r, for x within ±80."""
    twos = (x * (1 / math.log(2))).rounded()
    bits = polynomial(twos.times_plus(-math.log(2), x), _EXP).reinterpreted(INT32)
    return (bits + (twos.whole(INT32) << _MANTISSA_BITS)).reinterpreted(FLOAT)


def power(base: Vector, exponent: Vector | Number) -> Vector:
    """A power of a positive number."""
    return exp(_log(base) * exponent)


def _log(value: Vector) -> Vector:
    """ln (2^n m), for a positive number that is not subnormal."""
    bits = value.reinterpreted(INT32)
    twos = (bits - _ROOT_HALF_BITS).halved(_MANTISSA_BITS)
    mantissa = (bits - (twos << _MANTISSA_BITS)).reinterpreted(FLOAT)
    s = (mantissa - 1) / (mantissa + 1)
    return twos.as_number(FLOAT).times_plus(math.log(2), s * polynomial(s * s, _ATANH))
