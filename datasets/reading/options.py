"""The options that settle what a file leaves open."""

import codecs
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from tsnets._checks import one_of, whole
from tsnets.datasets.reading.cells.date_forms import month_number

AGGREGATES = ("sum", "mean", "median", "min", "max", "first", "last", "count")
ADDITIVE = ("sum", "count")
PERIODS = ("hour", "day", "week", "month", "quarter", "year")
DATE_ORDERS = ("dmy", "mdy", "ymd")

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def option(name: str) -> str:
    """Name an option in a message, for callers from Python and from the command line alike."""
    return f"{name}= (--{name.replace('_', '-')})"


def setting(name: str, value: Any) -> str:
    """Advise an option with its value, or list of values, ready to be copied into Python or a command line."""
    values = value if isinstance(value, list) else [value]
    flags = " ".join(f"--{name.replace('_', '-')} {shlex.quote(str(each))}" for each in values)
    return f"{name}={values[0] if len(values) == 1 else values!r} ({flags})"


def time_text(time: Any) -> str:
    """Write a time for a message, leaving out a midnight."""
    return re.sub(r" 00:00:00.*", "", str(time))


def fiscal_bound(text: str) -> tuple[bool, int]:
    """Return whether `text`, such as "ends March", names years by their start, and their first month."""
    match = re.fullmatch(r"(start|end)s?[ -](?:in )?(\w+)", str(text).strip().lower())
    month = match and (int(match[2]) if match[2].isdecimal() else month_number(match[2]))
    if not match or not month or month > 12:
        raise ValueError(f"{option('fiscal_year')} must be like 'starts April' or 'ends March', not {text!r}")
    return (True, month) if match[1] == "start" else (False, month % 12 + 1)


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Quote the first few of `items` in a message."""
    texts = [str(item) for item in items]
    shown = ", ".join(repr(text if len(text) <= 60 else text[:57] + "...") for text in texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass(kw_only=True)
class Options:
    """The checked options of `read_series`. Those that may be repeated are tuples of text."""

    column: Any = ()
    time_column: Any = ()
    id_column: Any = ()
    covariates: Any = ()
    aggregate: str | None = None
    every: str | None = None
    fiscal_year: str | None = None
    date_order: str | None = None
    date_format: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    header: int | None = None
    missing: Any = ()
    keep_empty: bool = False
    share: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        for name in ("column", "time_column", "id_column", "covariates", "missing"):
            setattr(self, name, _several(getattr(self, name)))
        for name, choices in (("aggregate", AGGREGATES), ("every", PERIODS), ("date_order", DATE_ORDERS)):
            if getattr(self, name) is not None:
                one_of(option(name), getattr(self, name), choices)
        if self.every and not self.aggregate:
            raise ValueError(
                f"{option('every')} must know how to combine the rows of a period: {setting('aggregate', 'sum')} for "
                "amounts, 'count' for the number of rows, or 'mean' or 'last' for a price or a level"
            )
        if self.fiscal_year is not None:
            fiscal_bound(self.fiscal_year)
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"{option('decimal')} must be '.' or ',', not {self.decimal!r}")
        if self.header is not None:
            whole(option("header"), self.header, least=0)
        if self.date_format is not None and "%" not in str(self.date_format):
            raise ValueError(f"{option('date_format')} must be a pattern such as '%d/%m/%Y', not {self.date_format!r}")
        if reserved := {"unique_id", "ds", "y"}.intersection(self.covariates):
            raise ValueError(f"{option('covariates')} cannot include {listing(reserved)}, a column of the result")
        self._check_share()
        self._check_separator()
        self._check_names()

    def _check_share(self) -> None:
        if self.share is None:
            return
        if not (isinstance(self.share, tuple | list) and len(self.share) == 2):
            raise ValueError(f"share must be a rank and the number of ranks, such as (0, 4), not {self.share!r}")
        if whole("the rank of share", self.share[0], least=0) >= whole("the ranks of share", self.share[1]):
            raise ValueError(f"share counts its ranks from 0, so it cannot be {self.share!r}")

    def _check_separator(self) -> None:
        if self.separator is not None:
            self.separator = _SEPARATOR_NAMES.get(str(self.separator).lower(), str(self.separator))
            if len(self.separator) != 1 or self.separator in '"\r\n':
                raise ValueError(f"{option('separator')} must be a character, 'tab' or 'space', not {self.separator!r}")

    def _check_names(self) -> None:
        try:
            codecs.decode(b"", self.encoding or "utf-8").encode()
        except (LookupError, TypeError, AttributeError, ValueError):
            raise ValueError(f"{option('encoding')} must be a name such as 'cp1252', not {self.encoding!r}") from None
        try:
            if self.timezone is not None:
                ZoneInfo(self.timezone)
        except (KeyError, OSError, TypeError, ValueError):
            raise ValueError(
                f"{option('timezone')} must be a name such as 'Europe/Oslo', not {self.timezone!r}"
            ) from None


def _several(value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(dict.fromkeys(map(str, values)))
