"""A series as plain arrays."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from tsnets._arrays import Array
from tsnets.datasets.calendars.clock import Clock


@dataclass(frozen=True)
class Columns:
    """The covariate that each column of numbers stands for. One with labels has a column for each label but one.

    Attributes:
        past, future: The columns that change with time: known up to an origin, and known ahead.
        static: Those that have one value for a whole series.
        labelled: The covariates that have labels.
    """

    past: tuple[str, ...] = ()
    future: tuple[str, ...] = ()
    static: tuple[str, ...] = ()
    labelled: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class History:
    """One series, with a value or NaN for every step.

    Attributes:
        covariates: `[steps, past and future columns]`. Its rows run on past `y`, over the steps to be forecast.
        seasons: The periods that the series might have.
        static: The values of the static columns.
        clock: The local time of each step, if the series has dates.
        number: The number of step 0 among the steps of all series of this frequency, which fixes its phase.
        rows: The row of the user's series that each step came from; by default the same number.
        wanted: The step, counted from the end of `y`, of each date to be forecast; by default 0, 1, 2 and so on.
    """

    name: Hashable
    y: Array
    covariates: Array
    seasons: tuple[int, ...]
    columns: Columns = Columns()
    static: Array = field(default_factory=lambda: np.empty(0))
    clock: Clock | None = None
    number: int = 0
    rows: np.ndarray | range | None = None
    wanted: np.ndarray | None = None

    def until(self, length: int) -> "History":
        """The first `length` steps."""
        return replace(self, y=self.y[:length], covariates=self.covariates[:length], wanted=None)

    def since(self, first: int) -> "History":
        """The steps from `first` on."""
        if not first:
            return self
        return replace(
            self,
            y=self.y[first:],
            covariates=self.covariates[first:],
            clock=self.clock and self.clock.later(first),
            number=self.number + first,
            rows=(range(len(self.y)) if self.rows is None else self.rows)[first:],
        )

    def row_of(self, step: int) -> int:
        return step if self.rows is None else int(self.rows[step])

    def steps_of_rows(self, count: int) -> np.ndarray:
        """The step of each of the user's first `count` rows. Steps that have no row of their own name the next."""
        rows = np.arange(count)
        return rows if self.rows is None else (np.searchsorted(self.rows, rows, side="right") - 1).clip(0)
