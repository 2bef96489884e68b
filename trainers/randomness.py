"""Random numbers that are a pure function of seed, run, generation and draw, so that there is no generator to save."""

import math
from collections.abc import Callable
from functools import cache
from hashlib import blake2b

import torch
from torch import Tensor


class Draws:
    """The random numbers of one step of a search. Each method returns a new tensor shaped `[runs, *shape]`.

    Objects with equal `key` give equal numbers to equal sequences of calls. On the CPU a run's numbers also do not
    depend on how many runs there are. `like` gives the number of runs (its first axis), the device and the dtype.
    """

    def __init__(self, key: tuple[int | str, ...], like: Tensor) -> None:
        self._key = key
        self._runs, self._device, self._dtype = like.shape[0], like.device, like.dtype
        self._drawn = 0

    def uniform(self, *shape: int, low: float = 0.0, high: float = 1.0) -> Tensor:
        """Draw evenly between `low` and `high`."""
        return self._cast(self._draw(shape, low, high))

    def normal(self, *shape: int) -> Tensor:
        """Draw from the standard normal distribution, by inverting its distribution function."""
        return self._cast(self._draw(shape, -1.0, 1.0).erfinv_().mul_(math.sqrt(2)))

    def flags(self, *shape: int, probability: float) -> Tensor:
        """Draw 1.0 with the given probability, else 0.0: on the CPU, arithmetic is far faster than a boolean mask."""
        return self._cast(self._draw(shape, 0.0, 1.0).lt_(probability))

    def integers(self, *shape: int, below: int) -> Tensor:
        """Draw int64 values evenly from 0 to `below - 1`."""
        return self._draw(shape, 0.0, below).long()

    def _draw(self, shape: tuple[int, ...], low: float, high: float) -> Tensor:
        """Draw in float32 whatever the dtype, so that a seed means the same search at every precision."""
        self._drawn += 1
        key = int.from_bytes(blake2b(repr((self._key, self._drawn)).encode(), digest_size=8).digest())
        out = torch.empty(self._runs, *shape, dtype=torch.float32, device=self._device)
        if out.is_cpu:
            _kernel()(out.data_ptr(), self._runs, math.prod(shape), key, low, high - low)
            return out
        generator = None if out.is_meta else torch.Generator(self._device).manual_seed(key)
        # torch may return exactly 0, which `normal` would turn into minus infinity.
        return out.uniform_(generator=generator).clamp_(min=2.0**-24).mul_(high - low).add_(low)

    def _cast(self, values: Tensor) -> Tensor:
        return values if self._dtype == torch.float32 else values.to(self._dtype)


@cache
def _kernel() -> Callable[..., None]:
    from tsnets.trainers.splitmix import fill_uniform  # Importing Numba takes a while, so wait until it is needed.

    return fill_uniform
