"""What one cell holds."""

import re
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum, auto
from typing import Any

import numpy as np
import pandas as pd

from tsnets.datasets.reading.cells.date_forms import form_of, is_clock, shape_of
from tsnets.datasets.reading.cells.numbers import is_measure, is_missing, is_number

FORMULA = re.compile(r"'*[-=+@\t\r\n]")
"""Text that a spreadsheet would run. CSV files carry it behind one more apostrophe."""

COMMENT_MARK = r"(?:#+|%+|//+|;+|!+|\*(?=\s*[^\W\d])|--(?=\s*[^\W\d]))"
"""What starts a comment in one program or another."""

_COMMENT = re.compile(COMMENT_MARK)
_LIKE_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")
PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"


class Kind(Enum):
    """What a cell, or most of a column, holds."""

    MISSING = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    TEXT = auto()


def kind_of(text: str) -> Kind:
    """Classify a trimmed cell. Digits that could be either, like 2020, are a number."""
    if is_missing(text):
        return Kind.MISSING
    if is_number(text) or is_measure(text):
        return Kind.NUMBER
    if form_of(shape_of(text)):
        return Kind.DATE
    return Kind.CLOCK if len(text) < 30 and text[0].isdigit() and is_clock(text) else Kind.TEXT


def is_comment(row: list[str]) -> bool:
    """Say whether a row starts with a comment mark, rather than with #N/A."""
    return bool(_COMMENT.match(row[0])) and kind_of(row[0]) is Kind.TEXT


def trimmed(text: str) -> str:
    """Remove padding, visible or not."""
    return text.strip(PADDING)


def unguarded(text: str) -> str:
    """Remove what keeps a spreadsheet from running or converting a CSV cell: '=1+1 and ="007"."""
    if text.startswith("'") and FORMULA.match(text):
        return text[1:]
    return text[2:-1] if text.startswith('="') and text.endswith('"') and text[2:-1].isdigit() else text


def cell_text(value: Any) -> str:
    """Write a workbook's or a frame's value as text that can be read in only one way."""
    if isinstance(value, str):
        return trimmed(value.replace("\0", ""))
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, Decimal) and value.is_finite() and value == value.to_integral_value():
        return str(int(value))  # As floats, long ids would merge.
    if isinstance(value, float | np.floating | Decimal):
        text = repr(float(value)).removesuffix(".0")
        return "" if text == "nan" else text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
    if isinstance(value, timedelta) and value >= timedelta(0):  # Hours that go on to 24:00.
        clock = (datetime.min + timedelta(seconds=value.seconds, microseconds=value.microseconds)).time()
        return f"{24 * value.days + clock.hour:02}{clock.isoformat()[2:]}"
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return value.isoformat() if isinstance(value, date | time) else trimmed(str(value).replace("\0", ""))
