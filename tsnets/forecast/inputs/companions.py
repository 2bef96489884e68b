"""Series that are forecast together: each has the others as its first past covariates."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tsnets._arrays import Array
from tsnets.datasets.panel import Series

MOST_TOGETHER = 16  # series. Each has weights for all the others, so the cost grows with the square.


@dataclass(frozen=True, eq=False)
class Companions:
    """The values of each series by its name, in the order of the fit. There are none unless it is multivariate."""

    values: Mapping[Hashable, pd.Series] = field(default_factory=dict)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(f"other series {number}" for number in range(1, len(self.values)))

    def renewed(self, panel: Sequence[Series]) -> "Companions":
        """Those of `panel`, which must have the same series as any that are here already."""
        given = {series.name: pd.Series(series.y, series.ds) for series in panel}
        if len(given) > MOST_TOGETHER:
            raise ValueError(f"multivariate is for up to {MOST_TOGETHER} series, and there are {len(given):,}")
        if not self.values or len(self.values) == len(given) == 1:
            return Companions(given)
        for name in [*self.values, *given]:
            if (name in given) != (name in self.values):
                fault = "was not among those fitted" if name in given else "is missing"
                raise ValueError(f"a multivariate forecaster needs the series it was fitted to, and {name!r} {fault}")
        return Companions({name: given[name] for name in self.values})

    def beside(self, series: Series) -> Array:
        """The others at the dates of `series`, from the next one on, with a row for each of its covariates' rows."""
        names, table = list(self.values), np.full((len(series.covariates), len(self.columns)), np.nan)
        place = names.index(series.name) if self.columns else 0
        for column, other in zip(table.T, [*names[place + 1 :], *names[:place]], strict=True):
            values = self.values[other].reindex(series.ds).to_numpy()
            if not len(seen := np.flatnonzero(~np.isnan(values))):
                raise ValueError(
                    f"multivariate needs series with the same dates, and {other!r} has no value on those of "
                    f"{series.name!r}"
                )
            column[: len(values)], column[: seen[0]] = values, values[seen[0]]
        return table
