"""The CPU kernel behind `Draws`: SplitMix64, whose n-th value needs none of the earlier ones, so its loop vectorises.

Steele, Lea and Flood, "Fast Splittable Pseudorandom Number Generators", with the constants of Vigna's version.
"""

import numba
import numpy as np


@numba.njit
def splitmix64(seed: np.uint64, index: int) -> np.uint64:
    """Return output number `index`, counted from 0, of the generator that starts at `seed`."""
    bits = seed + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _fill(address: int, runs: int, count: int, key: np.uint64, low: np.float32, width: np.float32) -> None:
    out = numba.carray(address, (runs, count), np.float32)
    for run in range(runs):
        seed, row = splitmix64(key, run), out[run]
        for index in range(count):
            # An odd 24-bit number is exact in float32, and keeps the fraction strictly between 0 and 1.
            odd = np.int32(splitmix64(seed, index) >> np.uint64(40)) | np.int32(1)
            row[index] = low + width * (np.float32(np.int32(odd)) * np.float32(2.0**-24))


fill_uniform = numba.cfunc("void(voidptr, intp, intp, uint64, float32, float32)", cache=True)(_fill).ctypes
