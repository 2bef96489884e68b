"""Random numbers that are a pure function of seed, run, generation and draw, so that there is no generator to save."""

import math
from functools import cache
from hashlib import blake2b
from importlib import import_module
from types import ModuleType

import torch
from torch import Tensor

LARGE = 2**14
"""The numbers in one run's population from which a fused kernel repays its compiling, and the waking of threads."""


@cache
def fused() -> ModuleType:
    """Return the CPU kernels. Importing LLVM takes a while, so that waits until a search needs them."""
    return import_module("tsnets.trainers.algorithms.operators.fused")


def can_fuse(values: Tensor) -> bool:
    """Whether these are float32 numbers on the CPU."""
    return values.dtype == torch.float32 and has_address(values)


def worth_fusing(population: Tensor, count: int | None = None) -> bool:
    """Whether this population, or `count` of its members, is large, in float32 and on the CPU.

    The number of runs has no say, so it changes no result.
    """
    return (count or population.shape[1]) * population.shape[2] >= LARGE and can_fuse(population)


def has_address(tensor: Tensor) -> bool:
    """Whether a kernel can reach this tensor's numbers. A subclass, such as a fake tensor, may have none."""
    return tensor.is_cpu and type(tensor) is Tensor


class Draws:
    """The random numbers of one step of a search. Each method returns a new tensor shaped `[runs, *shape]`.

    Objects with equal `key` give equal numbers to equal sequences of calls. On the CPU a run's numbers also do not
    depend on how many runs there are. `like` gives the number of runs (its first axis), the device and the dtype.
    """

    def __init__(self, key: tuple[int | str, ...], like: Tensor) -> None:
        self._key = int.from_bytes(blake2b(repr(key).encode(), digest_size=7).digest())
        self._runs, self._device, self._dtype = like.shape[0], like.device, like.dtype

    def uniform(self, *shape: int, low: float = 0.0, high: float = 1.0) -> Tensor:
        """Draw evenly between `low` and `high`."""
        return self._cast(self._draw(shape, low, high - low))

    def normal(self, *shape: int) -> Tensor:
        """Draw from the standard normal distribution, by inverting its distribution function."""
        return self._cast(self._draw(shape, -1.0, 2.0).erfinv_().mul_(math.sqrt(2)))

    def flags(self, *shape: int, probability: float) -> Tensor:
        """Draw 1.0 with the given probability, else 0.0: on the CPU, arithmetic is far faster than a boolean mask."""
        certain = probability > 1 - 2.0**-23  # The sum could then round up to 2.
        return self._cast(self._draw(shape, 1.0 if certain else probability, 0.0 if certain else 1.0, floor=True))

    def integers(self, *shape: int, below: int) -> Tensor:
        """Draw int64 values evenly from 0 to `below - 1`."""
        return self._draw(shape, 0.0, below).long()

    def others(self, count: int, population: int) -> Tensor:
        """Draw indices `[runs, count, population]`: for each individual, `count` others, all different."""
        if count >= population:
            raise ValueError(f"a population of {population} does not hold {count} others")
        out = torch.empty((self._runs, count, population), dtype=torch.int64, device=self._device)
        if has_address(out):
            fused().fill_others((self._runs, 1, population), out, self.next_key(), count)
            return out
        # Each partner is drawn as a position among those not yet taken, then stepped past every earlier choice.
        chosen = [torch.arange(population, device=self._device)]
        chosen += [self.integers(population, below=population - taken) for taken in range(1, count + 1)]
        for earlier in reversed(range(count)):
            for later in chosen[earlier + 1 :]:
                later += later >= chosen[earlier]
        return torch.stack(chosen[1:], dim=1, out=out)

    def next_key(self) -> int:
        """Return the key of the next draw, for a kernel that makes the numbers itself."""
        self._key += 1
        return self._key

    def _draw(self, shape: tuple[int, ...], low: float, width: float, floor: bool = False) -> Tensor:
        """Draw in float32 whatever the dtype, so that a seed means the same numbers at every precision."""
        out = torch.empty((self._runs, *shape), dtype=torch.float32, device=self._device)
        if has_address(out):
            fused().fill_uniform((self._runs, 1, math.prod(shape)), out, self.next_key(), low, width, floor)
            return out
        generator = None if out.is_meta else torch.Generator(self._device).manual_seed(self.next_key())
        # torch may return exactly 0, which `normal` would turn into minus infinity.
        out.uniform_(generator=generator).clamp_(min=2.0**-24).mul_(width).add_(low)
        return out.floor_() if floor else out

    def _cast(self, values: Tensor) -> Tensor:
        return values if self._dtype == torch.float32 else values.to(self._dtype)
