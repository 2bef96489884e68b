"""Random numbers in kernels.

The generator is SplitMix64 (Steele, Lea and Flood, "Fast Splittable Pseudorandom Number Generators"). Its n-th value
needs none of the earlier ones, so lanes and threads can make theirs at once. Run r's stream is seeded by value r of
the key's stream.
"""

from typing import Any

from tsnets.compiler.cpu.memory import Chunk, Pointer, Variable
from tsnets.compiler.cpu.rows import Indices, Row, row_kernel
from tsnets.compiler.cpu.values import INT32, Integer, Number, Vector
from tsnets.trainers.algorithms.operators.fused.formulas import normal_quantile

_GAMMA, _FIRST_FACTOR, _SECOND_FACTOR = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_FRACTION_BITS = 24


class Stream:
    """One draw's numbers for the run of `row`. They are laid out as its rows are, two from each value."""

    def __init__(self, row: Row, key: Integer) -> None:
        self._row, self._seed = row, _mixed(_state(key, row.run))

    def value(self, index: Integer) -> Integer:
        """Sixty-four random bits."""
        return _mixed(_state(self._seed, index))

    def uniform(self, chunk: Chunk) -> Vector:
        """Numbers that are exact in float32, and lie between 0 and 1 without being either."""
        code, place = self._row.code, self._row.place * self._row.size + chunk.start
        words = _mixed(code.counting(chunk.lanes // 2) * _GAMMA + _state(self._seed, place >> 1)).reinterpreted(INT32)
        return ((words & (2**_FRACTION_BITS - 1)) | 1).as_number(code.number) * 2.0**-_FRACTION_BITS

    def normal(self, chunk: Chunk) -> Vector:
        return normal_quantile(self.uniform(chunk))


@row_kernel
def fill_uniform(row: Row, out: Pointer, key: Integer, low: Number, width: Number, floor: Integer) -> None:
    """Fill a run's one row evenly from `low` to `low + width`, and round down if `floor` is 1."""
    stream = Stream(row, key)
    for chunk in row.chunks():
        values = stream.uniform(chunk) * width + low
        (out + row.run * row.size)[chunk] = (floor > 0).select(values.floor(), values)


@row_kernel
def fill_others(row: Row, out: Indices, key: Integer, count: Integer) -> None:
    """Fill a run's `[count, population]` with each individual's partners, drawing again on a repeat."""
    code, population = row.code, row.size
    stream, drawn = Stream(row, key), Variable(code.integer(0))
    for own in code.loop(population):
        found = Variable(code.integer(0))
        for _ in code.repeat_while(lambda: found.value < count):  # noqa: B023
            other = (stream.value(drawn.value) >> 32) * population >> 32
            drawn.value += 1
            repeats = Variable(other.equals(own))
            for earlier in code.loop(found.value):
                repeats.value |= other.equals(out[earlier][own])
            out[found.value][own] = other
            found.value += repeats.value.select(0, 1)


def _state(seed: Integer, index: Integer) -> Integer:
    return seed + (index + 1) * _GAMMA


def _mixed(state: Any) -> Any:
    bits = (state ^ (state >> 30)) * _FIRST_FACTOR
    bits = (bits ^ (bits >> 27)) * _SECOND_FACTOR
    return bits ^ (bits >> 31)
