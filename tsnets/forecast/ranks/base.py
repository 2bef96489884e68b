"""The ranks of a job, and each one's share of the series. A single process is a job of one rank, and sends nothing."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

_Value = TypeVar("_Value")


class Ranks:
    """All that ranks exchange goes through `gather`, which every one of them must call at the same point.

    Attributes:
        rank, count: The number of this process, and how many there are.
        device: The accelerator that this rank was given, if any.
    """

    rank, count = 0, 1
    device: str | None = None

    def gather(self, value: _Value, common: Sequence[Any] = ()) -> list[_Value]:
        """Every rank's `value`, in order. The objects in `common` are not sent: each rank puts in its own."""
        return [value]

    def first(self, value: _Value, common: Sequence[Any] = ()) -> _Value:
        """Rank zero's `value`."""
        values: list[Any] = self.gather(None if self.rank else value, common)
        return values[0]

    def agree(self, value: object) -> bool:
        """Whether all ranks have an equal `value`."""
        return all(other == value for other in self.gather(value))

    def chained(self, items: Sequence[_Value]) -> list[_Value]:
        """Every rank's `items`, end to end."""
        return [item for part in self.gather(items) for item in part]

    def joined(self, array: np.ndarray, axis: int = 0) -> np.ndarray:
        """Every rank's `array`, end to end."""
        return np.concatenate(self.gather(array), axis) if self.count > 1 else array

    def portion(self, count: int) -> slice:
        """This rank's part of `count` like tasks. If some ranks get none, they are the last."""
        each, extra = divmod(count, self.count)
        return slice(*(rank * each + min(rank, extra) for rank in (self.rank, self.rank + 1)))

    def all_present(self) -> bool:
        """Whether the other ranks have come to this point too. Unlike the rest, this may be called by some only."""
        return True

    @contextmanager
    def together(self) -> Iterator[None]:
        """Within this, an error on one rank is raised on all."""
        yield


ALONE = Ranks()


@dataclass(frozen=True)
class Share:
    """The series from `first` to before `stop`, of `total`, which this rank works on. `ranks` hold the others."""

    ranks: Ranks
    first: int
    stop: int
    total: int

    @classmethod
    def whole(cls, series: int) -> "Share":
        return cls(ALONE, 0, series, series)

    @classmethod
    def of(cls, costs: Sequence[int] | np.ndarray, ranks: Ranks) -> "Share":
        """Consecutive series that cost about as much on each rank. With too few to go round, every rank has all."""
        total = len(costs)
        if ranks.count == 1 or total < ranks.count:
            return cls.whole(total)
        middles = np.cumsum(costs) - np.divide(costs, 2)
        earlier = np.arange(ranks.count + 1)
        edges = np.searchsorted(middles, sum(costs) * earlier / ranks.count)
        spare = np.maximum.accumulate(edges - earlier).clip(max=total - ranks.count)  # Each rank gets at least one.
        first, stop = (spare + earlier)[ranks.rank : ranks.rank + 2].tolist()
        return cls(ranks, first, stop, total)

    @property
    def is_whole(self) -> bool:
        return self.ranks.count == 1

    @property
    def own(self) -> slice:
        return slice(self.first, self.stop)
