"""Covariates that hold labels. In a frame each label becomes a number, and in a history a column of zeros and ones."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tsnets._arrays import Array
from tsnets.datasets.reading.frame_columns import frame_numbers
from tsnets.forecast.ranks.base import ALONE, Ranks

MOST_LABELS = 100
UNSEEN = -1
"""The number of a label that the fit never saw, where that is allowed."""

_BLANK = ""


@dataclass(frozen=True)
class Categories:
    """The labels of each such covariate, commonest first. The first is the one that the others are compared with."""

    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Any, covariates: Sequence[str], ranks: Ranks = ALONE) -> "Categories":
        """Find the covariates of `data` that are pandas categories, or text that does not spell numbers."""
        frame = _as_frame(data, covariates)
        present = [name for name in covariates if frame is not None and name in frame.columns]
        own = [(name, _label_counts(frame, name)) for name in present if _is_labelled(frame[name], name)]
        counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for name, found in ranks.chained(own):
            counts[name].update(found)
        return cls({name: _commonest_first(found, name) for name, found in counts.items()})

    def numbered(self, data: Any, may_be_unseen: Sequence[str] = ()) -> Any:
        """A copy of `data` with each label's number in its place."""
        frame = _as_frame(data, list(self.labels))
        if frame is None:
            return data
        numbered = frame.copy(deep=False)
        for name in self.labels.keys() & set(frame.columns):
            numbered[name] = self._numbers(frame[name], name, name in may_be_unseen)
        return numbered

    def columns(self, covariates: Sequence[str]) -> tuple[str, ...]:
        """The covariate that each column of `expanded` stands for."""
        widths = [len(self.labels[name]) - 1 if name in self.labels else 1 for name in covariates]
        return tuple(name for name, width in zip(covariates, widths, strict=True) for _ in range(width))

    def expanded(self, values: Array, covariates: Sequence[str]) -> Array:
        """Turn each column of `[steps, covariates]` that numbers labels into one for each label but the first."""
        if not self.labels.keys() & set(covariates):
            return values
        parts = []
        for name, column in zip(covariates, np.split(values, len(covariates), axis=1), strict=True):
            if name in self.labels:
                column = np.where(column >= 0, column == np.arange(1, len(self.labels[name])), np.nan)
            parts.append(column)
        return np.hstack(parts)

    def _numbers(self, column: pd.Series, name: str, may_be_unseen: bool) -> Array:
        texts = _texts(column)
        numbers = pd.Index(self.labels[name]).get_indexer(texts)
        unknown = (numbers < 0) & (texts != _BLANK)
        if unknown.any() and not may_be_unseen:
            known = ", ".join(map(repr, self.labels[name]))
            raise ValueError(f"the covariate {name!r} has the label {texts[unknown][0]!r}; the fit saw only {known}")
        return np.where(unknown, UNSEEN, np.where(numbers < 0, np.nan, numbers))


def _as_frame(data: Any, covariates: Sequence[str]) -> Any:
    if not covariates:
        return None
    if isinstance(data, Mapping) and {"ds", "y"} <= data.keys():
        return pd.DataFrame(data)
    frame = data.to_pandas() if not isinstance(data, pd.DataFrame) and hasattr(data, "to_pandas") else data
    return frame if isinstance(frame, pd.DataFrame) and frame.columns.is_unique else None


def _is_labelled(column: pd.Series, name: str) -> bool:
    """A column of numbers with a few slips in it is not labels: reading it as numbers will name the slip."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if pd.api.types.is_numeric_dtype(column) or pd.api.types.is_datetime64_any_dtype(column):
        return False
    try:
        frame_numbers(column, name)
    except ValueError:
        return pd.to_numeric(pd.Series(column.dropna().unique()), errors="coerce").isna().mean() >= 0.5
    return False


def _label_counts(frame: pd.DataFrame, name: str) -> dict[Any, int]:
    """A blank beside a value is a label too, as in a column that names the promotion only when there is one."""
    texts = _texts(frame[name])
    beside_value = frame["y"].notna().to_numpy() if "y" in frame.columns else True
    return pd.Series(texts[(texts != _BLANK) | beside_value]).value_counts().to_dict()


def _commonest_first(labels: Counter[str], name: str) -> list[str]:
    if len(labels) > MOST_LABELS:
        raise ValueError(f"the covariate {name!r} has {len(labels):,} labels, and the limit is {MOST_LABELS}")
    return sorted(labels, key=lambda label: (-labels[label], label))


def _texts(column: pd.Series) -> np.ndarray:
    numbers, distinct = pd.factorize(column)
    names = [f"{each:.15g}" if isinstance(each, float) else str(each).strip() for each in distinct]
    return np.array([*names, _BLANK], dtype=object)[numbers]
