"""Find the column or columns that give each row's time."""

import re
from itertools import pairwise

import numpy as np

from tsnets.datasets.reading.cells.kinds import Kind
from tsnets.datasets.reading.cells.vocabulary import (
    COUNTERS,
    DATES,
    STEPS,
    VALUES,
    is_id,
    is_time,
    mentions_time,
    part_named,
)
from tsnets.datasets.reading.columns import Column, Table, spread
from tsnets.datasets.reading.times.numeric_times import (
    packed_dates,
    spreadsheet_dates,
    steps_like_calendar,
    unix_dates,
    year_dates,
)
from tsnets.datasets.reading.times.parts import calendar_parts, is_packed_clock, part_of
from tsnets.datasets.reading.times.timing import has_short_eras, time_numbers


def find_time_columns(table: Table, taken: set[Column]) -> list[Column]:
    """Return the columns that make up the time; none if the table gives none. Those in `taken` have other uses."""
    if wanted := table.options.time_column:
        return table.require_all(wanted, "time_column")
    free = [column for column in table.columns if column not in taken]
    parts = calendar_parts(free)
    dated = _date_column([column for column in free if len(parts) < 2 or column is not parts[0]])
    if dated and (is_time(dated.key) or dated.distinct >= max((part.distinct for part in parts), default=0)):
        return [dated, *_time_of_day(dated, free)]
    if len(parts) > 1 and not any(column.key == "ds" for column in free):
        return parts
    # The only column of numbers is the values, whatever it is called and however it counts.
    spare = bool(taken) or sum(column.kind is not Kind.TEXT and not column.is_index for column in free) > 1
    for column in sorted((column for column in free if _names_time(column.key)), key=_rank):
        if column.kind is Kind.NUMBER and (spare or column.key in DATES) and _orders_rows(table, column):
            return [column, *_time_of_day(column, free)]
        if column.kind is Kind.TEXT and _mostly(r"\d", column) and not _labels_in_order(table, column):
            return [column]
    numeric = [column for column in free[:3] if column.kind is Kind.NUMBER and (spare or column.is_index)]
    timely = [column for column in sorted(numeric, key=is_counter) if _counts_time(table, column)]
    return timely[:1] or [column for column in free[:1] if _unread_dates(column)]


def is_counter(column: Column) -> bool:
    """Say whether a column only numbers the rows."""
    if column.titles and column.key not in COUNTERS | STEPS:
        return False
    return column.is_index or any(
        all(str(cell) == str(row) for row, cell in enumerate(column.cells, first)) for first in (0, 1)
    )


def _date_column(free: list[Column]) -> Column | None:
    dated = [column for column in free if column.kind is Kind.DATE]
    dated = [column for column in dated if not is_id(column.key)] or [
        c for c in dated if c.distinct == len(c.cells) > 1
    ]
    varying = [column for column in dated if column.distinct > 1] or dated
    return min(
        varying, key=lambda column: (column.key != "ds", not is_time(column.key), -column.distinct), default=None
    )


def _names_time(key: str) -> bool:
    """A name like "lead time" or "sales per day" is a value's, so only "date" and leading words count."""
    words = key.split()
    leading = len(words) == 2 and words[0] in ("time", "timestamp", "t", "year", "week", "unix", "epoch")
    return (is_time(key) and key != "data") or "date" in words or leading


def _rank(column: Column) -> tuple[bool, ...]:
    whole_date = column.key in DATES and not part_named(column.key)
    return (
        column.key != "ds",
        not whole_date,
        part_named(column.key) != "year",
        not is_time(column.key),
        column.key in STEPS,
    )


def _time_of_day(dates: Column, free: list[Column]) -> list[Column]:
    """Return the columns that add a time of day to dates which repeat without it."""
    if dates.distinct == len(dates.cells) or part_named(dates.key) or _mostly("(?!00:00)..:", dates):
        return []
    if clocks := [column for column in free if column.kind is Kind.CLOCK and column.distinct > 1]:
        return clocks[:1]
    numeric = {part_of(column): column for column in free if column.kind is Kind.NUMBER}
    if not (dates.kind is Kind.DATE or dates.key in DATES):
        return []
    if "hour" in numeric:
        return [numeric[part] for part in ("hour", "minute") if part in numeric]
    return [column for column in free if column is not dates and is_packed_clock(column)][:1]


def _mostly(pattern: str, column: Column) -> bool:
    sample = spread(column.texts, 20)
    return 2 * sum(bool(re.search(pattern, text)) for text in sample) > len(sample)


def _labels_in_order(table: Table, column: Column) -> bool:
    """Spot "Week 1", "Week 2" and the like, which say no more than that the rows are in order."""
    numbers = ([int(digits) for digits in re.findall(r"[0-9]{1,9}", text)] for text in column.cells)
    are_dates = table.options.date_format or _unread_dates(column) or has_short_eras(column)
    return not are_dates and all(a < b for a, b in pairwise(numbers))


def _unread_dates(column: Column) -> bool:
    """Spot dates in an unknown form, which should be reported: numbering their rows might turn the series round."""
    varied = column.kind is Kind.TEXT and column.distinct > len(column.cells) / 2 and not is_id(column.key)
    return varied and _mostly(r"(?<!\d)(19|20)\d\d(?!\d)", column)


def _orders_rows(table: Table, column: Column) -> bool:
    """Tell a column of times from values that happen to be called "index" or "time"."""
    if column.key == "index":
        return _evenly_spaced(lenient_numbers(table, column), 1e-9)
    steps = np.diff(lenient_numbers(table, column))
    if column.key in DATES | {"ds"} or part_named(column.key) or len(steps) == 0:
        return True
    ordered = max((steps >= 0).mean(), (steps <= 0).mean()) >= 0.7
    return ordered or (is_time(column.key) and _evenly_spaced(np.unique(lenient_numbers(table, column)), 1e-3))


def _counts_time(table: Table, column: Column) -> bool:
    """Judge a column of numbers whose name says nothing: it must count evenly, or be dates."""
    values = lenient_numbers(table, column)
    several = any(is_id(other.key) and other.kind is Kind.TEXT and other.distinct > 1 for other in table.columns)
    if column.is_index:
        return bool((np.diff(values) > 0).all()) and not several
    if len(values) < 2 or np.isnan(values).any():
        return False
    if packed_dates(values[values > 9999] if np.median(values) > 9999 else values) is not None or (
        year_dates(values) is not None and _evenly_spaced(values, 0.05, 10)
    ):
        return True
    if column.key not in VALUES and _are_counted_dates(values, stamps=column.key.endswith(" at")):
        return True
    if column.titles and column.key not in COUNTERS and not (mentions_time(column.key) and values[0] in (0, 1)):
        return False
    return len(values) > 2 and _evenly_spaced(values, 1e-3) and not (several and is_counter(column))


def _are_counted_dates(values: np.ndarray, *, stamps: bool) -> bool:
    """Spot spreadsheet days that step as a calendar does and Unix time in whole minutes; as `stamps`, any of them."""
    steps = np.diff(values) * np.sign(values[-1] - values[0])
    if spreadsheet_dates(values) is not None:
        return stamps or (len(steps) > 3 and steps_like_calendar(values))
    minutes = len(steps) > 3 and (steps > 0).all() and not (values % 60).any() and np.ptp(values) < values.min() / 2
    return bool(stamps or minutes) and unix_dates(values) is not None


def _evenly_spaced(values: np.ndarray, tolerance: float, largest: float = np.inf) -> bool:
    """Say whether most moves are by the same step. A panel stays put for some rows, or starts again."""
    steps = np.diff(values)
    moves = steps[steps != 0]
    if len(moves) == 0:
        return False
    usual = np.sort(moves)[len(moves) // 2]
    return bool(abs(usual) <= largest and np.isclose(moves, usual, rtol=tolerance, atol=0).mean() >= 0.75)


def lenient_numbers(table: Table, column: Column) -> np.ndarray:
    """Return the column's numbers, leaving it to the reading of the chosen column to report faults."""
    try:
        return time_numbers(table, column)
    except ValueError:
        return np.empty(0)
