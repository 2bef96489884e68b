"""Dates spread over several columns: year and month, or date and hour."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from tsnets.datasets.reading.cells.date_forms import month_number
from tsnets.datasets.reading.cells.kinds import Kind, cell_text
from tsnets.datasets.reading.cells.numbers import as_whole
from tsnets.datasets.reading.cells.vocabulary import is_total, part_named
from tsnets.datasets.reading.columns import Column, Table, filled_down, spread
from tsnets.datasets.reading.times.fiscal import calendar_periods, has_fiscal_labels

_CHAINS = (
    ("year", "month", "day", "hour", "minute", "second"),
    ("year", "day of year", "hour", "minute"),
    ("year", "week"),
    ("year", "quarter"),
)
_LINKS = {link for chain in _CHAINS for link in pairwise(chain)}
_LARGEST = {
    "quarter": 4,
    "month": 13,
    "week": 53,
    "day": 31,
    "day of year": 366,
    "hour": 24,
    "minute": 59,
    "second": 59,
}
_LETTERS = {"month": "[mp]", "quarter": "q", "week": "w"}
_BEFORE = {"month": "-", "day": "-", "hour": " ", "minute": ":", "second": ":", "week": "W", "quarter": "Q"}


def calendar_parts(columns: list[Column]) -> list[Column]:
    """Return the columns that make up a date, from the year down, or none if there is no year."""
    found: dict[str | None, Column] = {}
    for column in columns[:40]:
        if column.key == "mm" and {"month", "hour"} <= found.keys():
            column.part = "minute"
        found.setdefault(part_of(column), column)
    if "year" not in found and (years := unnamed_years(columns)) and found.keys() & {"month", "quarter"}:
        found["year"] = years
    chains = []
    for chain in _CHAINS:
        length = next((position for position, part in enumerate(chain) if part not in found), len(chain))
        chains.append([found[part] for part in chain[:length]])
    finest = max(chains, key=lambda chain: (len(chain) > 2, len(chain) > 1 and chain[1].distinct))
    if not finest and len(columns) > 2 and not any(column.titles for column in columns):
        return _unnamed_parts(columns)
    clock = [column for column in columns if column.kind is Kind.CLOCK]
    return finest + clock[:1] if len(finest) == 3 else finest


def is_packed_clock(column: Column) -> bool:
    """Spot times of day written as 0930 or 093000."""
    if column.key != "time" or column.kind is not Kind.NUMBER:
        return False
    texts = pd.unique(column.texts)
    return max(map(len, texts)) > 3 and all(re.fullmatch(r"0|[0-2]?[0-9]?([0-5][0-9]){1,2}", text) for text in texts)


def joinable(table: Table, columns: list[Column]) -> int:
    """Count the leading columns that can be written out as one date: each must be the next part down."""
    unnamed = len(columns) > 2 or not columns[-1].titles
    if table.options.date_format or (unnamed and are_years(columns[0]) and _holds(columns[1:2], "month")):
        return len(columns)
    previous = "year" if are_years(columns[0]) else "day"
    for count, column in enumerate(columns[1:], 1):
        part = "hour" if column.kind is Kind.CLOCK or is_packed_clock(column) else part_of(column)
        grid_of_days = part == "day" and table.is_gathered
        if (previous, part) not in _LINKS or grid_of_days or (part == "hour" and "25" in column.texts):
            return count
        previous = str(part)
    return len(columns)


def _holds(columns: list[Column], part: str) -> bool:
    """Say whether there is a column, and it holds `part` though nothing says so."""
    return any(part_of(c) is None and all(_number(t, part) is not None for t in pd.unique(c.texts)) for c in columns)


def joined_parts(table: Table, columns: list[Column]) -> Column:
    """Return one column of dates, written out from its parts."""
    parts = [part_of(column) for column in columns]
    if are_years(columns[0]):
        parts = [part or usual for part, usual in zip(parts, _CHAINS[0], strict=False)]
    name = " + ".join(column.name for column in columns)
    if table.options.date_format:
        return Column(
            name, np.array(list(map(" ".join, zip(*(c.texts for c in columns), strict=True))), object), (name,)
        )
    texts = filled_down(columns[0].wholes if are_years(columns[0]) else columns[0].texts)
    for part, column in zip(parts[1:], columns[1:], strict=False):
        if column.kind is Kind.CLOCK:
            texts = texts + " " + _starts_of_spans(column.texts)
        elif is_packed_clock(column):
            texts = texts + _unpacked_clock(column.texts)
        else:
            part, numbers = str(part), _numbers(table, column, str(part))
            if column is columns[1] and part != "hour":
                texts, part, numbers = calendar_periods(table, columns[0], column, part, numbers)
            texts = _extended(texts, part, numbers)
            if part == "hour" and "minute" not in parts:
                texts = texts + ":00"
    return Column(name, texts, (name,))


def _starts_of_spans(texts: np.ndarray) -> np.ndarray:
    """Return the 09:00 of "09:00-10:00". An ending that hardly varies is an offset from UTC."""
    codes, distinct = pd.factorize(texts)
    starts, _, ends = zip(*(text.partition("-") for text in distinct), strict=True)
    return np.array(starts, object)[codes] if len(set(ends)) > 2 else texts


def _unpacked_clock(texts: np.ndarray) -> np.ndarray:
    width = 4 if max(map(len, texts)) <= 4 else 6
    return np.array([" " + ":".join(re.findall("..", text.zfill(width))) for text in texts], object)


def _extended(texts: np.ndarray, part: str, numbers: np.ndarray) -> np.ndarray:
    if part == "day of year":
        days = texts.astype(str).astype("datetime64[Y]").astype("datetime64[D]") + (numbers - 1)
        return days.astype(str).astype(object)
    if part == "hour" and numbers.min() == 1 and numbers.max() == 24:
        numbers = numbers - 1  # Hours 1 to 24 are labelled by their ends.
    written = np.array([f"{_BEFORE[part]}{number:02}" for number in range(_LARGEST[part] + 1)], object)
    # Month 13 is the year's average in statistical tables; as a bare year, it is left out with the other summaries.
    return texts + np.where((numbers == 13) & (part == "month"), "", written[numbers])


def _numbers(table: Table, column: Column, part: str) -> np.ndarray:
    codes, distinct = pd.factorize(column.texts)
    numbers = [13 if part == "month" and _sums_months(text) else _number(text, part) for text in distinct]
    if None in numbers:
        position = int((codes == numbers.index(None)).argmax())
        raise ValueError(
            f"{column.texts[position]!r} in {table.where(column, position)} is no {part}; correct it, or remove its row"
        )
    return np.array(numbers)[codes]


def _is_word_or_subtotal(text: str) -> bool:
    return not any(map(str.isdigit, text)) or _sums_months(text)


def _sums_months(text: str) -> bool:
    return is_total(text) or bool(re.fullmatch(r"[qh][1-4]|annual|year", text.lower()))


def _number(text: str, part: str) -> int | None:
    if match := re.fullmatch(rf"(?:{_LETTERS.get(part, '')}|{part}|qtr)? ?([0-9]{{1,3}})", as_whole(text).lower()):
        return int(match[1]) if int(match[1]) <= _LARGEST[part] else None
    return month_number(text) if part == "month" else None


def part_of(column: Column) -> str | None:
    """Return the part of a date that a column holds, going by its name or by cells such as Jan, M01 and Q1."""
    if column.part or has_fiscal_labels(column):
        return column.part or "year"
    if column.kind not in (Kind.NUMBER, Kind.TEXT):
        return None
    named = part_named(column.key)
    if named == "year":
        return named if column.kind is Kind.NUMBER else None
    if named == "month" and column.kind is Kind.TEXT and all(map(_is_word_or_subtotal, column.cells[:20])):
        spans = np.mean(["-" in cell for cell in column.cells[:20]])
        return None if spans > 0.5 else named  # Apr-Jun is a quarter.
    if not named and column.kind is Kind.NUMBER and column.key not in ("period", "fiscal period"):
        return None
    sample = spread(pd.unique(column.texts), 30)
    for part in [named] if named else ["month", "quarter", "week"]:
        fitting = sum(_number(text, part) is not None for text in sample)
        if fitting >= 0.8 * len(sample) and (named or column.kind is Kind.TEXT or len(sample) == 12):
            return part
    return None


def unnamed_years(columns: list[Column]) -> Column | None:
    """Return a column of years with no name, if one comes first or second."""
    for column in columns[:2]:
        if not column.titles and are_years(column):
            return column
    return None


def are_years(column: Column) -> bool:
    """Say whether a column holds years, by its name or by its cells."""
    if column.kind is not Kind.NUMBER or part_of(column) == "year":
        return part_of(column) == "year"
    return all(re.fullmatch(r"(1[6-9]|2[01])\d\d|", cell_text(cell)) for cell in spread(column.cells, 30))


def _unnamed_parts(columns: list[Column]) -> list[Column]:
    """Find year, month and perhaps day at the start of a file with no header."""
    if unnamed_years(columns[:1]) is None or columns[0].distinct > len(columns[0].cells) / 2:
        return []
    parts = columns[:1]
    for column, part in zip(columns[1:-1], ("month", "day"), strict=False):
        keys = pd.MultiIndex.from_arrays([known.codes for known in parts])
        if keys.is_unique or any(_number(text, part) is None for text in pd.unique(column.texts)):
            break
        parts.append(column)
    return parts if len(parts) > 1 and parts[1].distinct > 4 else []
