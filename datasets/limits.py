"""Sizes past which a file or a request is refused at once, rather than left to exhaust the machine."""

from typing import Any

from tsnets._checks import whole

MAX_FILE_BYTES = 2**30
"""Bytes in a file, and in what a compressed file or a workbook unpacks to."""

MAX_PACKING = 200
"""How many times its own size a workbook may unpack to. Real ones unpack to 5 to 30 times."""

MAX_COLUMNS = 100_000
MAX_CELLS = 50_000_000
MAX_HORIZON = 100_000

_SMALL_BYTES = 2**24


class LimitError(ValueError):
    """Something is past one of these limits."""


def check_horizon(horizon: Any) -> int:
    """Return `horizon` if it is a whole number from 1 to the limit."""
    steps = whole("horizon", horizon)
    if steps > MAX_HORIZON:
        raise LimitError(f"horizon is {steps:,}; the limit is {MAX_HORIZON:,} steps")
    return steps


def check_file_size(size: int) -> None:
    """Refuse a file of `size` bytes if it is past the limit."""
    if size > MAX_FILE_BYTES:
        raise LimitError(f"it holds more than {MAX_FILE_BYTES / 2**20:,.0f} MiB, the limit for one file; split it")


def check_unpacking(packed: int, unpacked: int) -> None:
    """Refuse a workbook that is too large once unpacked, or out of all proportion to its file."""
    allowed = min(MAX_FILE_BYTES, max(_SMALL_BYTES, packed * MAX_PACKING))
    if unpacked > allowed:
        raise LimitError(
            f"its {packed:,} bytes unpack to {unpacked:,}; the limit for a workbook of this size is {allowed:,}. "
            "Save the table as CSV"
        )


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table with too many columns or cells."""
    if columns > MAX_COLUMNS:
        raise LimitError(f"the table has {columns:,} columns; the limit is {MAX_COLUMNS:,}")
    if rows * columns > MAX_CELLS:
        raise LimitError(f"the table has at least {rows * columns:,} cells; the limit is {MAX_CELLS:,}")
