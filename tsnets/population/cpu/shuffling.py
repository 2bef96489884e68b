"""The orders in which runs take their examples, made for many epochs at once.

They are those of `torch.randperm`, so that a seed means one training on every back end. Torch makes them one at a
time on one thread, which would leave the kernel waiting.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from tsnets.compiler.cpu.code import Code
from tsnets.compiler.cpu.memory import Chunk, Variable
from tsnets.compiler.cpu.rows import Indices, Row, Words, row_kernel
from tsnets.compiler.cpu.values import DOUBLE, INT32, INT64, Integer, Integers

# The constants of MT19937: Matsumoto and Nishimura, "Mersenne Twister: A 623-Dimensionally Equidistributed Uniform
# Pseudo-Random Number Generator".
_WORDS, _MIDDLE, _TWIST, _SEEDING = 624, 397, 0x9908B0DF, 1812433253
_UPPER_BIT, _FIRST_MASK, _SECOND_MASK = 0x80000000, 0x9D2C5680, 0xEFC60000

_LANES = 16  # which divides the words of the state


def permutations(seeds: Sequence[int], runs: int, length: int) -> Tensor:
    """`[seeds, runs, length]`: what `runs` calls of `torch.randperm(length)` give after a generator gets each seed."""
    orders = torch.empty(len(seeds), runs, length, dtype=torch.int32, device="cpu")
    _shuffle((len(seeds), 1, runs * length), orders, torch.tensor(seeds, device="cpu")[:, None], length)
    return orders


@row_kernel
def _shuffle(row: Row, orders: Words, seed: Indices, length: Integer) -> None:
    """Fisher and Yates' swaps."""
    code = row.code
    generator, distances = _MersenneTwister(code, seed[0][0].resized(INT32)), code.array(INT32, _LANES)
    for run in code.loop(row.size // length):
        order = orders[run]
        for chunk in code.chunks(length):
            order[chunk] = (code.counting() + chunk.start).resized(INT32)
        for number in code.loop((length - 1 + (_LANES - 1)) // _LANES):
            first = number * _LANES
            count, places = (length - 1 - first).at_most(_LANES), code.counting(_LANES) + first
            distances[Chunk(0, _LANES)] = _remainder(generator.draw(count), (places.like(length) - places).at_least(1))
            for lane in code.loop(count, hot=True):
                place, other = first + lane, first + lane + distances[lane].resized(INT64)
                order[place], order[other] = order[other], order[place]


def _remainder(words: Integers, divisors: Integers) -> Integers:
    """Vectors cannot divide integers, but float64 holds these exactly."""
    top, bottom = words.resized(INT64).as_number(DOUBLE), divisors.resized(INT32).as_number(DOUBLE)
    return (top - (top / bottom).floor() * bottom).whole(INT32)


class _MersenneTwister:
    """The generator behind a `torch.Generator` on the CPU."""

    def __init__(self, code: Code, seed: Integer) -> None:
        self.code, self._used = code, Variable(code.integer(_WORDS))
        self._state = code.array(INT32, 2 * _WORDS)
        self._draws = code.array(INT32, _LANES + _WORDS) + _LANES  # What is left of the last ones goes in front.
        word = Variable(seed)
        for index in code.loop(_WORDS):
            self._state[index] = word.value
            word.value = (word.value ^ (word.value >> 30)) * _SEEDING + (index + 1).resized(INT32)

    def draw(self, count: Integer) -> Integers:
        """A vector whose first `count` lanes hold the next random words."""
        with self.code.when(self._used.value + _LANES > _WORDS):
            self._draws[Chunk(-_LANES, _LANES)] = self._draws[Chunk(_WORDS - _LANES, _LANES)]
            self._refill()
            self._used.value -= _WORDS
        self._used.value += count
        return self._draws[Chunk(self._used.value - count, _LANES)]

    def _refill(self) -> None:
        """Each new word also goes after the state, where the last words find it without wrapping round."""
        state = self._state
        for number in self.code.loop(_WORDS // _LANES):
            chunk = Chunk(number * _LANES, _LANES)
            joined = (state[chunk] & _UPPER_BIT) | ((state + 1)[chunk] & (_UPPER_BIT - 1))
            word = (state + _MIDDLE)[chunk] ^ (joined >> 1) ^ ((joined & 1) * _TWIST)
            state[chunk] = (state + _WORDS)[chunk] = word
            word ^= word >> 11
            word ^= (word << 7) & _FIRST_MASK
            word ^= (word << 15) & _SECOND_MASK
            self._draws[chunk] = word ^ (word >> 18)
