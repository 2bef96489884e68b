"""The established series from which a new one starts: those most like it in their static covariates."""

from collections.abc import Mapping
from itertools import chain, zip_longest
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from tsnets.forecast.inputs.panel import Batch, Panel
from tsnets.forecast.inputs.rows import count_known, evenly
from tsnets.forecast.inputs.tensors import surely_none
from tsnets.forecast.inputs.tuning import Tuning

_MATURITY, _MATURE_SHARE = 26, 1 / 3  # A series stands alone with this many values, or this share of the panel's usual.
_MOST_LENDERS = 400
_NEARBY = 0.25  # standard deviations, beyond which two values of a static covariate are as unlike as two labels
_SAVED = ("lenders", "static", "scales", "covariate_of_column", "youth", "maturity")


class Peers(nn.Module):
    """Weighs the lenders by their likeness to a series.

    Each covariate in which a lender differs divides its weight by so much that all such lenders together count for less
    than one that agrees. A label that no lender has, or that is not known, therefore leaves the panel's average.

    Args:
        tuning: That of the fit.
        lenders: Their places among the fitted series.
        static: `[lenders, columns]`: their static covariates.
        scales: `[columns]`: the difference at which two values are unlike.
        covariate_of_column: `[columns, covariates]`, of zeros and ones. A covariate with labels has several columns.
        youth: `[series + 1]`: how much each fitted series borrows, from 0 to 1, and then 1 for any other.
        maturity: The number of values at which a series stops borrowing.
    """

    lenders: Tensor
    static: Tensor
    scales: Tensor
    covariate_of_column: Tensor
    youth: Tensor
    maturity: Tensor

    def __init__(self, tuning: Tuning, *tables: Tensor) -> None:
        super().__init__()
        self.tuning = tuning
        for name, table in zip(_SAVED, tables, strict=True):
            self.register_buffer(name, table)

    @classmethod
    def of(cls, panel: Panel, static: np.ndarray) -> "Peers":
        """`static` has a row of covariates for each series."""
        counts = np.array(panel.histories.each(lambda history: count_known(history.y)))
        maturity = np.clip(_MATURE_SHARE * np.quantile(counts, 0.75), 1, _MATURITY)
        names = panel.histories[0].columns.static
        lenders = _from_every_group(np.flatnonzero(counts >= maturity), static)
        scales = np.where(static.std(0) > 0, _NEARBY * static.std(0), 1)
        covariate_of_column = np.equal.outer(names, list(dict.fromkeys(names))) * 1.0
        youth = np.append(youth_at(counts, maturity), 1)
        tables = lenders, static[lenders], scales, covariate_of_column, youth, np.array(maturity)
        return cls(Tuning(), *map(torch.from_numpy, tables))

    def forward(self, batch: Batch) -> Tensor:
        """The weights `[series, lenders]`, which add up to one."""
        count = len(self.lenders)
        if not self.static.shape[1]:
            return self.static.new_full((batch.series.shape[0], count), 1 / count)
        differences = ((batch.static[:, None].to(self.static) - self.static).abs() / self.scales).nan_to_num()
        unlikeness = (differences @ self.covariate_of_column).clamp(max=1).sum(2)
        return (-(np.log(count) + self.tuning.estrangement) * unlikeness).softmax(1)

    def blended(self, table: Tensor, batch: Batch) -> Tensor:
        """Each series' row of a table of the fitted series, moved towards its peers' rows as far as it is young."""
        own, youth = table[batch.series], self.youth[batch.series].to(table)
        if not table[0].numel() or surely_none(youth > 0):
            return own
        lent = self(batch).to(table) @ table[self.lenders].flatten(1)
        return (own.flatten(1) + youth[:, None] * (lent - own.flatten(1))).view_as(own)

    def state(self) -> dict[str, Any]:
        return {name: self.get_buffer(name) for name in _SAVED} | {"tuning": self.tuning._asdict()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Peers":
        return cls(Tuning(**state["tuning"]), *(torch.tensor(state[name]) for name in _SAVED))


def youth_at(count: Any, maturity: Any) -> Any:
    """One with no values, falling smoothly to zero at `maturity`."""
    return (1 - count / maturity).clip(0, 1) ** 2


def _from_every_group(able: np.ndarray, static: np.ndarray) -> np.ndarray:
    """As many of the series as may lend, taken in turn from each set of static covariates."""
    groups: dict[bytes, list[int]] = {}
    for number in able.tolist():
        groups.setdefault(static[number].tobytes(), []).append(number)
    shuffled = np.random.default_rng(0).permutation(len(groups))  # An even stride could keep hitting one brand.
    members, most = list(groups.values()), -(-_MOST_LENDERS // len(groups))
    turns = zip_longest(*(evenly(members[group], most) for group in shuffled))
    return np.sort([number for number in chain.from_iterable(turns) if number is not None][:_MOST_LENDERS])
