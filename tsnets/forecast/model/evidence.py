"""What a fit measured, which `summary()` reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsnets._arrays import Array
from tsnets.forecast.inputs.rows import ratio
from tsnets.forecast.members.base import TrainingRecord

_SAVED = (
    "purposes",
    "prior",
    "member_errors",
    "error",
    "errors",
    "naive_errors",
    "held_back",
    "curves",
    "backend",
    "notes",
)


@dataclass(frozen=True, eq=False)
class Evidence:
    """Errors are mean absolute errors on the holdout."""

    purposes: list[str]
    prior: Array
    member_errors: Array  # relative to naive's, over all series
    error: float  # the same for the combination
    errors: Array  # the combination's, on each series
    naive_errors: Array
    held_back: np.ndarray
    curves: dict[str, Array]  # rows of step and loss
    backend: str
    notes: list[str]

    @classmethod
    def of(
        cls,
        purposes: Sequence[str],
        records: Mapping[str, TrainingRecord],
        prior: Array,
        errors: Array,
        held_back: np.ndarray,
        notes: list[str],
    ) -> "Evidence":
        """`errors` has rows for each member, the combination and naive, and a column for each series."""
        *of_members, own, naive = errors
        backends = {record.backend for record in records.values()} - {"none"}

        def relative(errors: Array) -> float:  # Each series counts alike, whatever its size.
            kept = ~np.isnan(errors) & (own + naive > 0)
            unit = (own + naive)[kept]
            return float(ratio(np.sum(errors[kept] / unit), np.sum(naive[kept] / unit), np.nan))

        return cls(
            purposes=[record.outcome or purpose for purpose, record in zip(purposes, records.values(), strict=True)],
            prior=prior,
            member_errors=np.array([relative(each) for each in of_members]),
            error=relative(own),
            errors=own,
            naive_errors=naive,
            held_back=held_back,
            curves={name: np.array(record.curve, dtype=float) for name, record in records.items() if record.curve},
            backend=min(backends - {"autograd"} or backends, default="none"),
            notes=notes,
        )

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SAVED}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Evidence":
        return cls(**{name: state[name] for name in _SAVED})
