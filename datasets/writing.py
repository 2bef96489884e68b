"""Write files so that a failure harms nothing and a spreadsheet runs nothing."""

import csv
import io
import os
import sys
from decimal import Decimal
from numbers import Integral
from pathlib import Path
from typing import IO, Any

import pandas as pd

from tsnets._files import Location, atomic, check_writable
from tsnets.datasets.extras import require
from tsnets.datasets.reading.cells.kinds import FORMULA

_LIBRARIES = {".xlsx": ("openpyxl", "excel"), ".parquet": ("pyarrow", "parquet")}
_UNWRITTEN = (".xls", ".xlsm", ".ods", ".json", ".feather", ".gz", ".zip", ".png", ".pdf", ".svg", ".html")
_SHEET_ROWS, _SHEET_COLUMNS = 2**20 - 1, 2**14
_SHEET_DIGITS = 15
_CELL_ENDS = ",;|\t\r"


def check_target(path: Location, *, table: bool = False) -> None:
    """Raise a ValueError if `path` plainly cannot be written (as a `table`), so that no work is done in vain."""
    if table and path != "-":
        _check_format(path)
    check_writable(path)


def _check_format(path: Location) -> None:
    if Path(path).suffix.lower() in _UNWRITTEN:
        raise ValueError(f"cannot write {path}: the formats are .csv, .tsv, .xlsx and .parquet")
    if library := _LIBRARIES.get(Path(path).suffix.lower()):
        require(*library)


def write_frame(frame: pd.DataFrame, target: Location | IO[str]) -> None:
    """Write `frame`, without its index, as CSV or as the .tsv, .xlsx or .parquet that the path ends in.

    Text that a spreadsheet would take for a formula is stored as text in xlsx and put behind an apostrophe in CSV,
    which `read_series` removes.

    Args:
        frame: The table to write.
        target: A path, "-" for standard output, or an open text file.
    """
    if not isinstance(target, str | os.PathLike):
        _write_text(frame, target, ",")
    elif target == "-":
        _write_text(frame, sys.stdout, ",")
    else:
        _check_format(target)
        suffix = Path(target).suffix.lower()
        with atomic(target) as temporary:
            if suffix == ".xlsx":
                _write_workbook(frame, temporary)
            elif suffix == ".parquet":
                frame.assign(**_mixed_as_text(frame)).to_parquet(temporary, index=False)
            else:
                with temporary.open("w", encoding="utf-8", newline="") as file:
                    _write_text(frame, file, "\t" if suffix == ".tsv" else ",")


def _guarded(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value


def _write_text(frame: pd.DataFrame, file: IO[str], separator: str) -> None:
    safe = frame.rename(columns=_guarded)
    texts = list(safe.columns)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind in "OUT":
            column = safe.iloc[:, position].astype(object).map(_guarded).astype(object)
            texts += column.tolist()
            safe.isetitem(position, column.to_numpy())
    # A spreadsheet set to another separator would start a new cell, and perhaps a formula, inside bare text.
    written = "".join(map(str, texts))
    risky = any(mark in written for mark in _CELL_ENDS if mark != separator)
    quoting: Any = csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL
    safe.to_csv(file, sep=separator, index=False, lineterminator="\n", quoting=quoting)


def _mixed_as_text(frame: pd.DataFrame) -> dict[str, pd.Series]:
    """Parquet has one type for each column."""
    mixed = [name for name, column in frame.items() if pd.api.types.infer_dtype(column).startswith("mixed")]
    return {str(name): frame[name].astype(str) for name in mixed}


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    if len(frame) > _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
        raise ValueError(f"a sheet holds {_SHEET_ROWS:,} rows of {_SHEET_COLUMNS:,} columns; write CSV or Parquet")
    openpyxl = require(*_LIBRARIES[".xlsx"])
    names = _sheet_values(pd.Series(frame.columns))
    columns = [[name, *_sheet_values(column)] for name, (_, column) in zip(names, frame.items(), strict=True)]
    for text in {value for column in columns for value in column if isinstance(value, str)}:
        if openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.search(text):
            raise ValueError(f"xlsx cannot hold the control character in {text!r}; write CSV or Parquet")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("series")
    for position in range(len(columns)):
        sheet.column_dimensions[openpyxl.utils.get_column_letter(position + 1)].width = 20

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = openpyxl.cell.WriteOnlyCell(sheet, value)
        text.data_type = "s"
        text.quotePrefix = bool(FORMULA.match(value))
        return text

    for row in zip(*columns, strict=True):
        sheet.append(list(map(cell, row)))
    content = io.BytesIO()
    book.save(content)
    path.write_bytes(content.getvalue())


def _sheet_values(column: pd.Series) -> list[Any]:
    """A sheet has no time zones, no dates before March 1900 and no long integers, so such columns go in as text."""
    values = column.astype(object)
    if column.dtype.kind == "M":
        daily = column.dt.tz is None and (column.dropna() == column.dropna().dt.normalize()).all()
        if column.dt.tz is not None or column.min() < pd.Timestamp("1900-03-01"):
            values = column.astype(str)
        elif daily:
            values = column.dt.date
    elif column.dtype.kind != "f" and any(map(_is_long_integer, values)):
        values = list(map(str, values))
    return [None if absent else value for value, absent in zip(values, column.isna(), strict=True)]


def _is_long_integer(value: Any) -> bool:
    return isinstance(value, Integral | Decimal) and len(str(value).lstrip("-").partition(".")[0]) > _SHEET_DIGITS
