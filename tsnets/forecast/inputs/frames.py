"""Forecasts as data frames, and the levels and quantiles that name their columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tsnets._arrays import Array


@dataclass(frozen=True)
class Request:
    """The intervals and the quantiles that were asked for, each lowest first, and the flags of `predict`."""

    levels: tuple[float, ...] = ()
    quantiles: tuple[float, ...] = ()
    mean: bool = False
    cumulative: bool = False
    members: bool = False

    @classmethod
    def of(cls, level: Any, quantiles: Any = (), **flags: bool) -> "Request":
        return cls(
            _checked(level, 100, "a level is a percentage above 0 and below 100"),
            _checked(quantiles, 1, "a quantile is a probability above 0 and below 1"),
            **flags,
        )

    @property
    def probabilities(self) -> list[float]:
        """The lower and the upper end of each interval, and then the quantiles."""
        return [0.5 + side * level / 200 for level in self.levels for side in (-1, 1)] + list(self.quantiles)

    def columns(self, point: Array, quantiles: Array) -> dict[str, Array]:
        """Name a forecast and its quantiles at `probabilities`. An interval is widened to hold the forecast."""
        columns, rows = {"forecast": point}, iter(quantiles)
        for level in self.levels:
            columns[f"forecast-lo-{level:.15g}"] = np.minimum(next(rows), point)
            columns[f"forecast-hi-{level:.15g}"] = np.maximum(next(rows), point)
        columns |= {f"forecast-q-{100 * quantile:.15g}": next(rows) for quantile in self.quantiles}
        return {name: column.ravel() for name, column in columns.items()}


def long_frame(names: Sequence[Any], dates: Sequence[pd.Index], **columns: Any) -> pd.DataFrame:
    """A frame of `unique_id`, `ds` and `columns`, in which each name has a row for each of its dates."""
    identifiers = pd.Index(names, tupleize_cols=False).repeat([len(each) for each in dates])
    return pd.DataFrame({"unique_id": identifiers, "ds": joined(dates), **columns})


def joined(indexes: Sequence[pd.Index]) -> pd.Index:
    return indexes[0].append(list(indexes[1:]))


def _checked(given: Any, limit: float, rule: str) -> tuple[float, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    values = [] if given is None else list(given) if several else [given]
    for each in values:
        if isinstance(each, bool) or not isinstance(each, Real) or not 0 < float(each) < limit:
            raise ValueError(f"{rule}, not {each!r}")
    return tuple(sorted({float(each) for each in values}))
