"""A table's columns, whether they came as text or already typed, and their conversion to numbers and times."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tsnets.datasets.reading.cells.kinds import Kind, cell_text, kind_of
from tsnets.datasets.reading.cells.numbers import (
    annotations,
    as_whole,
    customary_decimal,
    doubtful,
    is_measure,
    is_number,
    parse_number,
    parse_numbers,
    shown_decimal,
    without_unit,
)
from tsnets.datasets.reading.cells.vocabulary import key_of
from tsnets.datasets.reading.options import Options, listing, option, setting

TRUTHS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_ANNOTATED = re.compile(r"[<>≤≥*#]|[ (\[][a-zBPRE]")


@dataclass(eq=False)
class Column:
    """One column. `cells` is an object array of trimmed text, a numeric array or a DatetimeIndex.

    `titles` holds what each header row says about it; it is empty if the column has no name of its own. A column
    gathered from several has the `headings` that its cells stood under. `is_index` marks a frame's unnamed row numbers.
    `part` is the part of a date that the column was found to hold, whatever its name.
    """

    name: str
    cells: Any
    titles: tuple[str, ...] = ()
    headings: np.ndarray | None = None
    is_index: bool = False
    part: str | None = None

    def replace_cells(self, cells: np.ndarray) -> None:
        """Change the cells, and forget what was worked out from the old ones."""
        self.cells = cells
        for name in ("texts", "wholes", "kind", "codes"):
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
    def wholes(self) -> np.ndarray:
        """The cells as text, with whole numbers in plain digits, for reading as parts of a date."""
        codes, distinct = pd.factorize(self.texts)
        return np.array(list(map(as_whole, distinct)), object)[codes]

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
    is_from_file: bool = False

    @property
    def is_gathered(self) -> bool:
        """Whether the values were gathered from several columns, so that a row of the file gives several entries."""
        return self.columns[-1].headings is not None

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

    def counting_advice(self) -> str:
        """Return the clause that offers to count the rows of each day, if the table has dates to count by."""
        if not any(column.kind is Kind.DATE for column in self.columns):
            return ""
        return f"; to count the rows, set {setting('every', 'day')} and {setting('aggregate', 'count')}"

    def numbers(self, column: Column, *, truths: bool = False, advise: bool = True) -> np.ndarray:
        """Return the column's values, NaN where missing.

        With `truths`, yes and no are 1 and 0. Without `advise`, a refusal offers no option, as none would help.
        """
        if isinstance(column.cells, pd.DatetimeIndex):
            raise ValueError(f"column {column.name!r} holds dates, not numbers")
        values = self._parse(column, truths, advise) if column.is_text else column.cells.astype(np.float64)
        if self.options.missing:
            values[np.isin(values, parse_numbers(np.array(self.options.missing, object), ".")[0])] = np.nan
        if (infinite := np.isinf(values)).any():
            raise ValueError(f"the value in {self.where(column, infinite.argmax())} is infinite")
        return values

    def _parse(self, column: Column, truths: bool, advise: bool) -> np.ndarray:
        texts = column.cells
        if self.options.missing or (truths and column.kind is Kind.TEXT):
            spellings = (TRUTHS if truths else {}) | dict.fromkeys(map(str.lower, self.options.missing), "")
            texts = np.array([spellings.get(text.lower(), text) for text in texts], object)
        texts = without_unit(texts)
        decimal = self.options.decimal or shown_decimal(texts) or self._open_decimal(column, texts)
        values, wrong = parse_numbers(texts, decimal)
        if wrong.any():
            raise ValueError(self._fault(column, texts, wrong, decimal, advise))
        self._note_annotations(texts, decimal)
        if decimal == "," and any("," in text for text in texts):
            self.notes.append("read commas as decimal marks")
        if any("%" in text for text in spread(texts, 16)):
            self.notes.append("kept percentages as written (5% is 5)")
        return values

    def _fault(self, column: Column, texts: np.ndarray, wrong: np.ndarray, decimal: str, advise: bool) -> str:
        """Say why the first `wrong` cell is no number, with only such advice as would help."""
        unitless = wrong & [bad and not is_measure(text) for bad, text in zip(wrong, texts, strict=True)]
        wrong = unitless if unitless.any() else wrong  # One word stops the unit of all the others from being read.
        text = texts[wrong.argmax()]
        fault = f"{listing([text])} in {self.where(column, int(wrong.argmax()))} is not a number"
        if not advise and not is_measure(text):
            return f"{fault}; correct it, or remove its row"
        if is_number(text):
            other = "," if decimal == "." else "."
            if parse_numbers(texts, other)[1].any():
                return f"{fault} with the others' mark {decimal!r}; make them agree, as {option('decimal')} takes one"
            return f"{fault} with the decimal mark {decimal!r}; set {setting('decimal', other)}"
        if is_measure(text):
            return f"{fault}; a unit is read only if every value has the same one"
        if column.kind is Kind.TEXT and not any(map(is_number, spread(texts, 200))):
            return f"{fault}, and nor is the rest of its column{self.counting_advice()}"
        marks = [*self.options.missing, *pd.unique(texts[wrong])[:5]]
        return f"{fault}; correct it or, if it means no value, set {setting('missing', marks)}"

    def _note_annotations(self, texts: np.ndarray, decimal: str) -> None:
        if not _ANNOTATED.search("".join(texts)):
            return
        bounded, flagged = annotations(pd.unique(texts))
        if bounded:
            self.notes.append(f"read limits such as {bounded!r} as {parse_number(bounded, decimal):g}")
        if flagged and not any(note.startswith("dropped flags") for note in self.notes):
            self.notes.append(f"dropped flags, as in {flagged!r}")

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
    if index.dtype.kind in "iu" and not index.hasnans and not (index >= 2**63).any():
        return index.to_numpy(np.int64)
    if index.dtype.kind in "fb" or (index.dtype.kind in "iu" and not (index.dropna() > 2**53).any()):
        return index.to_numpy(np.float64, na_value=np.nan)
    return np.array([cell_text(value) for value in index.tolist()], object)
