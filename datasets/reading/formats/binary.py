"""Excel workbooks, through their optional library."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from typing import Any

from tsnets.datasets import limits
from tsnets.datasets.extras import require
from tsnets.datasets.reading.cells.kinds import cell_text
from tsnets.datasets.reading.cells.numbers import is_number
from tsnets.datasets.reading.formats.foreign import check_text
from tsnets.datasets.reading.formats.source import damage_as_value_error
from tsnets.datasets.reading.grid import Grid
from tsnets.datasets.reading.options import listing, option

_LAST_ROW = 2**20
_ROWS_JUDGED = 200
_LATEST_EPOCH = 1904
_CLOCK_FORMAT = re.compile(r"(\[\$[^\]]*\])?h[^dy]*", re.IGNORECASE)


def read_sheet(content: bytes, wanted: str | int | None, notes: list[str]) -> tuple[Grid, str]:
    """Return the cells and the name of the sheet asked for, or else of the first that is mainly data."""
    openpyxl = require("openpyxl", "excel")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions, which are not read.
        with damage_as_value_error("xlsx"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                limits.check_unpacking(len(content), sum(member.file_size for member in archive.infolist()))
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        with closing(book):
            sheet = _choose(book.worksheets, wanted)
            with damage_as_value_error("xlsx"):
                grid = Grid(_rows(sheet))
    check_text("\n".join(",".join(grid.row(number)) for number in range(min(len(grid), 2))))
    if wanted is None and len(book.worksheets) > 1:
        others = listing(other.title for other in book.worksheets if other is not sheet)
        notes.append(f"read sheet {sheet.title!r}, not {others}; see {option('sheet')}")
    return grid, sheet.title


def _choose(sheets: list[Any], wanted: str | int | None) -> Any:
    if wanted is None and sheets:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
        with damage_as_value_error("xlsx"):
            scores = [_rows_of_numbers(sheet) for sheet in visible] if len(visible) > 1 else [0]
        return next(sheet for sheet, score in zip(visible, scores, strict=True) if score >= max(scores) / 3)
    named = [sheet for sheet in sheets if sheet.title.strip().casefold() == str(wanted).strip().casefold()]
    numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == str(wanted)]
    if not named + numbered:
        raise ValueError(f"{option('sheet')} {wanted!r} is not among {listing(sheet.title for sheet in sheets)}")
    return (numbered + named if isinstance(wanted, int) else named + numbered)[0]


def _rows_of_numbers(sheet: Any) -> int:
    rows = zip(range(_ROWS_JUDGED), _rows(sheet), strict=False)
    return sum(min(sum(map(is_number, cells[:100])), 3) for _, (_, cells) in rows)


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
    cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        values = list(map(_value, row))
        cells += len(values)
        limits.check_shape(cells, 1)
        if number > _LAST_ROW:
            raise ValueError(f"a sheet has at most {_LAST_ROW:,} rows")
        if values.count(None) < len(values):
            yield number, list(map(cell_text, values))


def _value(cell: Any) -> Any:
    """A sheet keeps a time of day as part of day 0, so 24:00 and later come as the calendar's first dates."""
    value = cell.value
    if isinstance(value, datetime) and value.year <= _LATEST_EPOCH and _CLOCK_FORMAT.fullmatch(cell.number_format):
        return value.time()
    return value
