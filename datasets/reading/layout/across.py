"""Tables whose time runs across the columns: one column a year, a date or a month."""

import re
from dataclasses import replace

import numpy as np

from tsnets.datasets.reading.cells.date_forms import SHORT_ERA, month_number, spelled_era
from tsnets.datasets.reading.cells.kinds import Kind, kind_of
from tsnets.datasets.reading.cells.vocabulary import is_id, is_time, key_of, part_named
from tsnets.datasets.reading.columns import Column, Table
from tsnets.datasets.reading.layout.headings import divisions_across
from tsnets.datasets.reading.options import listing
from tsnets.datasets.reading.times.numeric_times import (
    dotted_months,
    spreadsheet_dates,
    steps_like_calendar,
    year_dates,
)
from tsnets.datasets.reading.times.parts import are_years, part_of, unnamed_years

_YEAR = re.compile(r"(?:[XYF]|YR)?_?((?:1[6-9]|2[01])\d\d(?:(?:0[1-9]|1[0-2])(?:[0-3]\d)?)?)(?:\.0|\*| \[YR\d{4}\])?")
_NUMERIC_DATE = re.compile(
    r"X?((?:1[7-9]|2[01])\d\d[.,]\d+|\d\d?\.(?:1[89]|2[01])\d\d|[345]\d{4})(?:\*| ?[(\[]?[pre][)\]]?)?"
)
_NUMBERED = re.compile(r"(\D{0,10}?)([0-9]{1,7})")


def periods_across(names: list[str]) -> dict[int, str]:
    """Return the dates that a run of the names give, by position, if all the other names are words."""
    if any(map(_is_plain_number, names)):
        return {}
    if any(SHORT_ERA.fullmatch(name) and kind_of(name) is Kind.DATE for name in names):
        names = list(map(spelled_era, names))  # Beside H31.4, R1.5 is a month too.
    years = {position: match[1] for position, name in enumerate(names) if (match := _YEAR.fullmatch(name))}
    matches = {position: _NUMERIC_DATE.fullmatch(name) for position, name in enumerate(names) if position not in years}
    numbers = {position: match[1].replace(",", ".") for position, match in matches.items() if match}
    dates = {position: names[position] for position in matches if kind_of(names[position]) is Kind.DATE}
    if numbers:
        # 2021 is January beside 2021.25, but the year's total beside 2021.01.
        run = _numeric_dates(numbers | years) or _numeric_dates(numbers)
        return dict(sorted((years | dates | run).items())) if run else {}
    run = dict(sorted((years | dates).items()))
    if len(run) < 2 or len({names[position] for position in run}) < len(run):
        return {}
    # Years among months or quarters are their totals, and the dates' parser leaves them out.
    is_run = len(dates) > 1 if dates else _are_periods(list(map(int, years.values())))
    return run if is_run else {}


def _is_plain_number(name: str) -> bool:
    return not (_YEAR.fullmatch(name) or _NUMERIC_DATE.fullmatch(name)) and kind_of(name) is Kind.NUMBER


def _are_periods(years: list[int]) -> bool:
    """Tell years, or packed dates such as 202101, from numbers that only look like them."""
    steps = np.diff(years)
    usual = np.isin(np.abs(steps), (1, 5, 10) if len(years) < 5 else (1, 2, 3, 4, 5, 7, 10))
    usual |= len(years) > 2 and min(years) > 9999  # Three valid months or days in order are no accident.
    return bool(((steps > 0).all() or (steps < 0).all()) and usual.mean() >= 0.6)


def _numeric_dates(numbers: dict[int, str]) -> dict[int, str]:
    """Write out headings such as 2021.01, 01.2021, 2021.25 or 44197 as dates, if they are dates in order."""
    positions = sorted(numbers)
    texts = np.array([numbers[position] for position in positions], object)
    values = texts.astype(float)
    dates = dotted_months(texts)
    dates = year_dates(values) if dates is None else dates
    if dates is None and len(values) > 2 and steps_like_calendar(values):
        dates = spreadsheet_dates(values)
    if dates is None:  # Such as 2021.1, 2021.2, 2021.3, which may be months or quarters, and so stay numbers.
        steps = np.diff(values)
        is_even = len(steps) > 1 and 0 < abs(steps[0]) < 1 and np.allclose(steps, steps[0], rtol=0.1)
        return numbers if is_even else {}
    if len(dates) < 2 or not dates.is_unique or not (dates.is_monotonic_increasing or dates.is_monotonic_decreasing):
        return {}
    return dict(zip(positions, dates.strftime("%Y-%m" if (dates.day == 1).all() else "%Y-%m-%d"), strict=True))


def lengthened(table: Table) -> Table | None:
    """Return the table with one row for each time, if its times run across; the last column holds the values."""
    found = divisions_across(table) if table.options.time_column else _periods(table)
    if found is None:
        return None
    name, periods = found
    labels = [column for column in table.columns if column not in periods]
    count, leading = len(periods), table.columns[: table.columns.index(next(iter(periods)))]
    if others := [column for column in labels if column not in leading and not _is_label(column)]:
        table.notes.append(f"left out {listing((column.name for column in others), 4)}, beside the columns of times")
    labels = [replace(column, cells=column.cells.repeat(count)) for column in labels if column not in others]
    times = np.tile(np.array(list(periods.values()), object), len(table.rows))
    typed = not any(column.is_text for column in periods)
    values = np.column_stack([table.numbers(column) if typed else column.texts for column in periods]).ravel()
    headings = np.tile(np.array([column.name for column in periods], object), len(table.rows))
    columns = [*labels, Column(name, times, (name,)), Column("value", values, ("value",), headings=headings)]
    return replace(table, columns=columns, rows=table.rows.repeat(count))


def _is_label(column: Column) -> bool:
    return column.kind in (Kind.TEXT, Kind.DATE) or is_id(column.key) or part_named(column.key) is not None


def _periods(table: Table) -> tuple[str, dict[Column, str]] | None:
    """Return what to call the times in the headings, and each column's. Beside dates, they only divide those."""
    dated = any(
        column.kind is Kind.DATE and (is_time(column.key) or not column.titles) and not are_years(column)
        for column in table.columns
    )
    if dated:
        return divisions_across(table)
    return _dated(table) or _months(table) or divisions_across(table) or _numbered(table)


def _dated(table: Table) -> tuple[str, dict[Column, str]] | None:
    dates = periods_across([column.name for column in table.columns])
    periods = {table.columns[position]: date for position, date in dates.items()}
    return ("year" if all(len(text) == 4 for text in periods.values()) else "date", periods) if periods else None


def _months(table: Table) -> tuple[str, dict[Column, str]] | None:
    """Find a row for each year and a column for each month or quarter."""
    if not any(part_of(column) == "year" for column in table.columns[:40]) and not unnamed_years(table.columns):
        return None
    months = {column: str(month) for column in table.columns if (month := month_number(column.key))}
    if any(part_of(column) == "month" for column in table.columns[:40] if column not in months):
        return None
    if len(months) < 4:
        months = {column: column.key for column in table.columns if re.fullmatch(r"m?(0?[1-9]|1[0-2])", column.key)}
        months = (
            months if len(months) == 12 == sum(column.key.lstrip("m").isdigit() for column in table.columns) else {}
        )
    if len(months) >= 4:
        return "month", months
    quarters = {column: column.key[-1] for column in table.columns if re.fullmatch(r"(q|qtr ?)[1-4]", column.key)}
    return ("quarter", quarters) if len(quarters) == 4 else None


def _numbered(table: Table) -> tuple[str, dict[Column, str]] | None:
    """Find a named row for each series and columns such as d_1, d_2, d_3, or months with no year."""
    first = table.columns[0]
    if first.kind is not Kind.TEXT or first.distinct < len(table.rows) or is_time(key_of(first.name)):
        return None
    months = [column for column in table.columns[1:] if month_number(column.key)]
    if len(months) >= 6 and not any(is_time(column.key) for column in table.columns):
        table.notes.append("numbered the months, which have no year")
        return "step", {column: str(step) for step, column in enumerate(months, 1)}
    matches = {column: match for column in table.columns[1:] if (match := _NUMBERED.fullmatch(column.name))}
    numbers = [int(match[2]) for match in matches.values()]
    rest = [column for column in table.columns if column not in matches]
    if len(numbers) < 6 or (np.diff(numbers) != 1).any() or any(is_time(column.key) for column in rest):
        return None
    return "step", {column: str(step) for step, column in enumerate(matches, 1)}
