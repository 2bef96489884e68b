"""The ranks of a job. A single process is a job of one rank, and sends nothing."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

_Value = TypeVar("_Value")


class Ranks:
    """All that ranks exchange goes through `gather`, which every one of them must call at the same point.

    Attributes:
        rank, count: The number of this process, and how many there are.
        device: The accelerator that this rank was given, if any.
    """

    rank, count = 0, 1
    device: str | None = None

    def gather(self, value: _Value) -> list[_Value]:
        """Every rank's `value`, in order."""
        return [value]

    def first(self, value: _Value) -> _Value:
        """Rank zero's `value`."""
        values: list[Any] = self.gather(None if self.rank else value)
        return values[0]

    def agree(self, value: object) -> bool:
        """Whether all ranks have an equal `value`."""
        return all(other == value for other in self.gather(value))

    def chained(self, items: Sequence[_Value]) -> list[_Value]:
        """Every rank's `items`, end to end."""
        return [item for part in self.gather(items) for item in part]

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
