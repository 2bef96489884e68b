"""What a fit chose, with what weight, and why."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsnets.datasets.panel import Series
from tsnets.forecast.inputs.rows import count_known
from tsnets.forecast.model.evidence import Evidence
from tsnets.forecast.ranks.base import Ranks

_SHOWN = 8
_NO_SAY = 1e-6
_NAMED = 4  # of the shocks or the occasions in one note
_SHOCKS = {
    "outlier": "left out as outliers",
    "shift": "taken for lasting shifts in level",
    "odd ending": "too recent to tell an outlier from a shift",
}


class Findings(NamedTuple):
    """What was seen in the fitted series."""

    seasons: list[int]  # the longest of each series, or 1
    transforms: list[str]
    shocks: list[tuple[int, int, int, str]]  # the series, the first and the last row, and the kind
    lists: Mapping[str, Sequence[str]]  # the start of a note, and the things that it names


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """The account of a fit. `str` gives it as text.

    Attributes:
        members: `member`, its mean `weight`, its held-back `error` relative to naive's, and `why`.
        series: `unique_id`, `points`, `gaps`, `frequency`, `season` (the longest, or 1), `transform`, and the
            held-back `mae` and `naive_mae`.
        error: The held-back mean absolute error over naive's, with each series counting alike. Below 1 is better.
        held_back: The median number of steps held back from a series.
        backend: `fused` or `torch` for evolution, `autograd` for gradients, or `none` if no network was kept.
        curve: `network`, `step` and the mean training `loss`, for the final training.
        notes: Anything else that a user should know.
        shocks: `unique_id`, `ds`, `until` and `kind`: an `outlier`, a lasting `shift`, or an `odd ending` that may be
            either.
    """

    members: pd.DataFrame
    series: pd.DataFrame
    error: float
    held_back: int
    backend: str
    curve: pd.DataFrame
    notes: tuple[str, ...]
    shocks: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __str__(self) -> str:
        lines = [self.series.head(_SHOWN).to_string(index=False, float_format="{:.4g}".format)]
        lines += [f"and {len(self.series) - _SHOWN:,} more series"] * (len(self.series) > _SHOWN)
        lines += ["", "weight  error  member"]
        for member, weight, error, why in self.members.itertuples(index=False):
            start = f"{weight:6.0%}  {'-' if math.isnan(error) else format(error, '.2f'):>5}  "
            lines.append(textwrap.fill(f"{member}: {why}", 100, initial_indent=start, subsequent_indent=" " * 17))
        verdict = f"{self.error:.2f} times naive's" if math.isfinite(self.error) else "not comparable: naive made none"
        lines += ["", f"The error on the last {self.held_back:,} steps, held back, is {verdict}."]
        return "\n".join([*lines, f"Back end: {self.backend}.", *(f"Note: {note}." for note in self.notes)])

    __repr__ = __str__


def summarise(
    weights: Mapping[str, float], evidence: Evidence, found: Findings, fitted: Mapping[int, Series], ranks: Ranks
) -> Summary:
    """`found` is about the `fitted` series, which are given by their slots. Any other `ranks` add theirs."""
    panel, slots = list(fitted.values()), list(fitted)
    reasons = zip(evidence.purposes, weights.values(), evidence.prior, strict=True)
    members = {
        "member": list(weights),
        "weight": list(weights.values()),
        "error": evidence.member_errors,
        "why": [f"{purpose}; {_reason(weight, prior)}" for purpose, weight, prior in reasons],
    }
    columns: dict[str, Sequence[Any]] = {
        "unique_id": [each.name for each in panel],
        "points": [count_known(each.y) for each in panel],
        "gaps": [each.gaps for each in panel],
        "frequency": [each.calendar.name for each in panel],
        "season": found.seasons,
        "transform": found.transforms,
        "mae": evidence.errors[slots].tolist(),
        "naive_mae": evidence.naive_errors[slots].tolist(),
    }
    series = pd.DataFrame({name: ranks.chained(column) for name, column in columns.items()})
    curve = [(name, int(step), loss) for name, rows in evidence.curves.items() for step, loss in rows]
    shocks = _shocks(found, panel, ranks)
    listed = [f"{what}: {_some(names)}" for what, names in found.lists.items() if names]
    return Summary(
        pd.DataFrame(members).sort_values("weight", ascending=False, kind="stable", ignore_index=True),
        series,
        evidence.error,
        int(np.median(evidence.held_back)),
        evidence.backend,
        pd.DataFrame(curve, columns=["network", "step", "loss"]),
        (*evidence.notes, *listed, *_shock_notes(shocks, len(series))),
        shocks,
    )


def _shocks(found: Findings, panel: Sequence[Series], ranks: Ranks) -> pd.DataFrame:
    dates = {number: panel[number].trimmed().ds for number, *_ in found.shocks}
    rows = [(panel[n].name, dates[n][first], dates[n][last], kind) for n, first, last, kind in found.shocks]
    return pd.DataFrame(ranks.chained(rows), columns=["unique_id", "ds", "until", "kind"])


def _shock_notes(shocks: pd.DataFrame, series: int) -> list[str]:
    described: dict[str, list[str]] = {}
    for name, first, last, kind in shocks.itertuples(index=False):
        times = (str(time).removesuffix(" 00:00:00") for time in dict.fromkeys([first, last]))
        described.setdefault(kind, []).append(" to ".join(times) + f" in {name}" * (series > 1))
    return [f"{_SHOCKS[kind]}: {_some(texts)}" for kind, texts in described.items()]


def _some(names: Sequence[str]) -> str:
    return ", ".join(map(str, names[:_NAMED])) + f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)


def _reason(weight: float, prior: float) -> str:
    if prior == 1:
        return "the only member"
    if 0 < prior < _NO_SAY:
        return "trained on the loss, and followed as far as that saved something on the held-back values"
    if weight == 0:
        return "dropped, as it did not help or had nothing to learn from"
    if 0.8 < weight / prior < 1.25:
        return f"the held-back errors gave little reason to move it from {prior:.0%}"
    return f"{'raised' if weight > prior else 'lowered'} from {prior:.0%} by its held-back errors"
