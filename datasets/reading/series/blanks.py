"""Tell an empty cell that means "none of this" from one that means "not known"."""

import numpy as np
import pandas as pd

from tsnets.datasets.calendars import infer_calendar
from tsnets.datasets.reading.cells.kinds import Kind
from tsnets.datasets.reading.cells.vocabulary import is_ledger_side
from tsnets.datasets.reading.columns import Column, Table
from tsnets.datasets.reading.options import listing
from tsnets.datasets.reading.series.id_columns import count_repeats, time_codes
from tsnets.datasets.reading.series.roles import Roles

_MOST_COLUMNS = 40
"""A wider table is a panel of series, not a ledger."""
_FILLED_SHARE = 0.8
"""A few rows of a ledger, such as its opening balance, have no amount at all."""
_BLANKS = ["", "-", "–", "—"]


def summands(table: Table, roles: Roles, column: Column) -> np.ndarray:
    """Return the numbers to sum, with 0 where a row's amount stands in another column, as a debit beside a credit."""
    values = table.numbers(column)
    if len(table.columns) > _MOST_COLUMNS or not np.isnan(values).any():
        return values
    used = {column, *roles.times, *roles.ids, *roles.covariates.values()}
    others = [
        other for other in table.columns if other not in used and other.kind is Kind.NUMBER and not other.is_index
    ]
    if not others:
        return values
    blank, filled = _is_blank(column), [~_is_blank(other) for other in others]
    zeros = blank & np.any(filled, axis=0)
    is_optional = blank.mean() > 0.5 and _is_log(roles)
    is_ledger = is_ledger_side(column.key) and any(is_ledger_side(other.key) for other in others)
    if zeros.any() and (is_ledger or _take_turns(~blank, filled) or is_optional):
        table.notes.append(f"summed the blanks of {listing([column.name])} as 0")
        return np.where(zeros, 0.0, values)
    return values


def _is_blank(column: Column) -> np.ndarray:
    return pd.Series(column.cells, dtype=object).isin(_BLANKS).to_numpy() if column.is_text else pd.isna(column.cells)


def _take_turns(own: np.ndarray, others: list[np.ndarray]) -> bool:
    """Say whether columns fill just the rows that this one leaves, and not as one meter takes over from another."""
    partners = [other for other in others if not (other & own).any()]
    changes = np.count_nonzero(np.diff(own))
    return bool(partners and changes > 1 and np.any([own, *partners], axis=0).mean() >= _FILLED_SHARE)


def _is_log(roles: Roles) -> bool:
    """A log has rows when something happened: several at one time, or at no regular times."""
    if not isinstance(roles.ds, pd.DatetimeIndex):
        return False
    times = roles.ds.dropna().unique().sort_values()
    return count_repeats(time_codes(roles.ds), roles.ids) > 0 or infer_calendar(times).name == "irregular"
