"""A table's columns, whether they came as text or already typed, and their conversion to numbers and times."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tsnets.datasets.reading.cells import Kind, cell_text, kind_of
from tsnets.datasets.reading.numbers import (
    customary_decimal,
    doubtful,
    is_number,
    parse_numbers,
    shown_decimal,
    without_unit,
)
from tsnets.datasets.reading.options import Options, listing, option
from tsnets.datasets.reading.vocabulary import key_of

_TRUTHS = {"true": "1", "yes": "1", "false": "0", "no": "0"}


@dataclass(eq=False)
class Column:
    """One column. `cells` is an object array of trimmed text, a numeric array or a DatetimeIndex.

    `titles` holds what each header row says about it; it is empty if the column has no name of its own. A column
    gathered from several has the `headings` that its cells stood under. `is_index` marks a frame's unnamed row numbers.
    """

    name: str
    cells: Any
    titles: tuple[str, ...] = ()
    headings: np.ndarray | None = None
    is_index: bool = False

    def replace_cells(self, cells: np.ndarray) -> None:
        """Change the cells, and forget what was worked out from the old ones."""
        self.cells = cells
        for name in ("texts", "kind", "codes"):
            vars(self).pop(name, None)

    @cached_property
    def key(self) -> str:
        """The name as `key_of` gives it."""
        return key_of(self.name) if self.titles else ""

    @property
    def is_text(self) -> bool:
        """Whether the cells are still text."""
        return self.cells.dtype == object

    @cached_property
    def texts(self) -> np.ndarray:
        """The cells as text."""
        if self.is_text:
            return self.cells
        codes, distinct = pd.factorize(self.cells, use_na_sentinel=False)
        return np.array([cell_text(value) for value in distinct], object)[codes]

    @cached_property
    def kind(self) -> Kind:
        """What most of the cells that are not missing hold."""
        if not self.is_text:
            typed = Kind.DATE if isinstance(self.cells, pd.DatetimeIndex) else Kind.NUMBER
            return Kind.MISSING if pd.isna(self.cells).all() else typed
        filled = self.cells[self.cells != ""]
        kinds = Counter(map(kind_of, spread(filled, 16)))
        if len(kinds) > 1 or Kind.MISSING in kinds:
            kinds = Counter(map(kind_of, spread(pd.unique(filled), 200)))
        del kinds[Kind.MISSING]
        return max(Kind, key=lambda kind: kinds[kind]) if kinds else Kind.MISSING

    @cached_property
    def codes(self) -> np.ndarray:
        """A number for each distinct cell, in order of first appearance."""
        return pd.factorize(self.cells, use_na_sentinel=False)[0]

    @property
    def distinct(self) -> int:
        """How many different cells there are."""
        return int(self.codes.max()) + 1


@dataclass
class Table:
    """Columns of equal length, the row of the file that each entry came from, and notes on how they were read."""

    columns: list[Column]
    rows: Any
    options: Options
    notes: list[str] = field(default_factory=list)
    separator: str | None = None

    def find(self, name: str) -> list[Column]:
        """Return the columns that `name` means: by name, by any header row, or by number from 1."""
        exact, loose = self._by_name
        found = exact.get(name) or loose.get(key_of(name) or name)
        if found or not name.isdecimal() or int(name) == 0:
            return found or []
        return [column for column in self.columns if not column.is_index][int(name) - 1 : int(name)]

    def require(self, name: str, option_name: str) -> Column:
        """Return the one column that an option names."""
        found = self.find(name)
        if len(found) != 1:
            problem = "names several columns" if found else "is not a column"
            names = listing((column.name for column in found or self.columns), 20)
            raise ValueError(f"{name!r}, given as {option(option_name)}, {problem}; choose from {names}")
        return found[0]

    def require_all(self, names: tuple[str, ...], option_name: str) -> list[Column]:
        """Return the columns that an option names, which may be "none"."""
        return [] if names == ("none",) and not self.find("none") else [self.require(n, option_name) for n in names]

    def where(self, column: Column, position: int) -> str:
        """Describe a cell's place for a message."""
        name = column.name if column.headings is None else column.headings[position]
        return f"row {self.rows[position]}, column {name!r}"

    def numbers(self, column: Column, *, truths: bool = False) -> np.ndarray:
        """Return the column's values, NaN where missing. With `truths`, yes and no are 1 and 0."""
        if isinstance(column.cells, pd.DatetimeIndex):
            raise ValueError(f"column {column.name!r} holds dates, not numbers")
        values = self._parse(column, truths) if column.is_text else column.cells.astype(np.float64)
        if self.options.missing:
            values[np.isin(values, parse_numbers(np.array(self.options.missing, object), ".")[0])] = np.nan
        if (infinite := np.isinf(values)).any():
            raise ValueError(f"the value in {self.where(column, infinite.argmax())} is infinite")
        return values

    def _parse(self, column: Column, truths: bool) -> np.ndarray:
        texts = without_unit(column.cells)
        if self.options.missing or (truths and column.kind is Kind.TEXT):
            spellings = (_TRUTHS if truths else {}) | dict.fromkeys(map(str.lower, self.options.missing), "")
            texts = np.array([spellings.get(text.lower(), text) for text in texts], object)
        decimal = self.options.decimal or shown_decimal(texts) or self._open_decimal(column, texts)
        values, wrong = parse_numbers(texts, decimal)
        if wrong.any():
            position = int(wrong.argmax())
            cell = f"{listing([texts[position]])} in {self.where(column, position)}"
            if is_number(texts[position]):
                raise ValueError(f"{cell} is not a number with the decimal mark {decimal!r}; see {option('decimal')}")
            raise ValueError(
                f"{cell} is not a number; correct it or, if it means no value, give it as {option('missing')}"
            )
        if decimal == "," and any("," in text for text in texts):
            self.notes.append("read commas as decimal marks")
        if any("%" in text for text in spread(texts, 16)):
            self.notes.append("kept percentages as written (5% is 5)")
        return values

    def _open_decimal(self, column: Column, texts: np.ndarray) -> str:
        """Choose the decimal mark of a column that does not show it."""
        unclear = doubtful(texts)
        if not unclear:
            return "."
        decimal = self._shown_decimal or customary_decimal(texts.tolist(), self._dialect(unclear[0]))
        if decimal is None:
            place = self.where(column, int((texts == unclear[0]).argmax()))
            raise ValueError(
                f"{unclear[0]!r} in {place} could have a decimal mark or a thousands separator; "
                f"give the decimal mark, '.' or ',', with {option('decimal')}"
            )
        if decimal not in unclear[0]:
            self.notes.append(f"read {'points' if decimal == ',' else 'commas'} as thousands separators")
        elif decimal == "." and self.separator == "\t":
            self.notes.append(f"read the point in {unclear[0]!r} as a decimal mark")
        return decimal

    def _dialect(self, number: str) -> str | None:
        """Those who write 31.12.2020 write numbers as in a file with semicolons, whatever their separator."""
        dotted = any(c.is_text and re.match(r"\d\d?\.\d\d?\.\d\d", c.cells[0]) for c in self.columns[:5])
        return ";" if dotted and (self.separator == "\t" or "," in number) else self.separator

    @cached_property
    def _shown_decimal(self) -> str | None:
        numeric = [column for column in self.columns[:200] if column.is_text and column.kind is Kind.NUMBER]
        marks = {shown_decimal(spread(column.cells, 500)) for column in numeric} - {None}
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def _by_name(self) -> tuple[dict[str, list[Column]], dict[str, list[Column]]]:
        loose: dict[str, list[Column]] = {}
        for column in self.columns:
            for title in {key_of(title) or title for title in (column.name, *column.titles)}:
                loose.setdefault(title, []).append(column)
        return {column.name: [column] for column in self.columns}, loose


def spread(values: Any, count: int) -> Any:
    """Return about `count` values from all along `values`."""
    return values[:: max(len(values) // count, 1)]


def filled_down(texts: np.ndarray) -> np.ndarray:
    """Give each empty cell the text above it, as merged cells mean."""
    return texts[np.maximum.accumulate(np.where(texts != "", np.arange(len(texts)), 0))]


def typed_cells(values: pd.Series | pd.Index) -> Any:
    """Return a frame's column in the form of `Column.cells`."""
    index = pd.Index(values.astype(np.float32) if values.dtype == np.float16 else values, tupleize_cols=False)
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(index.tolist())
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.dtype.kind == "M":
        return index if isinstance(index, pd.DatetimeIndex) else pd.DatetimeIndex(index.tolist())
    if index.dtype.kind == "m":
        return np.asarray(pd.TimedeltaIndex(index).total_seconds())
    if index.dtype.kind in "iu" and not index.hasnans:
        return index.to_numpy(np.int64)
    if index.dtype.kind in "iufb":
        return index.to_numpy(np.float64, na_value=np.nan)
    return np.array([cell_text(value) for value in index.tolist()], object)
