"""Reporting progress, and keeping to a time budget."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from tsnets.forecast.ranks.base import ALONE, Ranks

Progress = Callable[[float, str], None]
"""Is told the fraction of the work that is done, and what is being done now."""

_TRAINING_SHARE = 0.85  # of a time budget; the rest is left for work that cannot be cut short


@dataclass(frozen=True)
class Budget:
    """The stretch from `low` to `high` of a job, which has that share of its progress bar and of its time.

    `ranks` are the processes that work on it together, and `notes` is what the user should be told of how it went.
    """

    progress: Progress | None = None
    seconds: float | None = None
    ranks: Ranks = ALONE
    low: float = 0.0
    high: float = 1.0
    began: float = field(default_factory=time.monotonic)
    notes: set[str] = field(default_factory=set)

    def split(self, shares: Sequence[float]) -> list["Budget"]:
        parts, low, total = [], self.low, sum(shares) or 1
        for share in shares:
            high = min(low + (self.high - self.low) * share / total, self.high)
            parts.append(replace(self, low=low, high=high))
            low = high
        return parts

    def report(self, done: float, stage: str) -> None:
        if self.progress is not None:
            self.progress(min(self.low + (self.high - self.low) * done, self.high), stage)

    def steps(self, count: int, stage: str) -> Iterator[float]:
        """Yield the share done, of the steps or of the time, until either is used up; but at least once."""
        start = time.monotonic()
        allowed = None if self.seconds is None else self.began + _TRAINING_SHARE * self.seconds * self.high - start
        for step in range(count):
            done = step / count
            if allowed is not None and step:
                done = max(done, (time.monotonic() - start) / max(allowed, 1e-9))
            if done >= 1:
                self.notes.add(f"the time budget cut short {stage}")
                return
            self.report(done, stage)
            yield done
