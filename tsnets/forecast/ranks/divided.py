"""A list that is too large for one machine, of which each rank holds a part."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from tsnets.forecast.ranks.base import ALONE, Ranks

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class Divided(Sequence[_Item]):
    """The items of all ranks, end to end. Every rank must call the methods that speak of all, at the same point.

    Attributes:
        own: The numbers of the items that this rank brought, and answers for.
        held: Those items, and any copies of the others', by number. Only these can be looked up.
    """

    ranks: Ranks
    total: int
    own: range
    held: Mapping[int, _Item]

    @classmethod
    def of(cls, items: Sequence[_Item], ranks: Ranks = ALONE) -> "Divided[_Item]":
        """The list of all ranks' `items`."""
        counts = ranks.gather(len(items))
        first = sum(counts[: ranks.rank])
        return cls(ranks, sum(counts), range(first, first + len(items)), dict(enumerate(items, first)))

    def __len__(self) -> int:
        return self.total

    def __getitem__(self, number: Any) -> Any:
        if number in self.held:
            return self.held[number]
        if number not in range(self.total):
            raise IndexError(number)
        raise LookupError(f"item {number} is on another rank: ask for it with with_copies, or of it with each")

    def each(self, question: Callable[[_Item], _Value]) -> list[_Value]:
        """The answers for all the items, in order. Every rank gets them, so they should be small."""
        return self.ranks.chained([question(self.held[number]) for number in self.own])

    def with_copies(self, numbers: Iterable[int]) -> "Divided[_Item]":
        """The same list, of which all ranks also hold the items with these numbers."""
        if self.ranks.count == 1:
            return self
        copies = self.ranks.chained([(number, self.held[number]) for number in map(int, numbers) if number in self.own])
        return replace(self, held={**dict(copies), **self.held})

    def mapped(self, change: Callable[[int, _Item], _Value]) -> "Divided[_Value]":
        """The list of what `change` makes of each number and its item."""
        return Divided(self.ranks, self.total, self.own, {n: change(n, item) for n, item in self.held.items()})

    def own_tasks(self, numbers: np.ndarray) -> np.ndarray:
        """The places of this rank's tasks among some that each need one item. If all hold all, they share evenly."""
        if all(self.ranks.gather(len(self.held) == self.total)):
            return np.arange(len(numbers))[self.ranks.portion(len(numbers))]
        return np.flatnonzero((self.own.start <= numbers) & (numbers < self.own.stop))
