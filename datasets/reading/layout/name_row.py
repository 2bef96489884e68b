"""Choose, among the rows of a header, the one that names the columns. The others give units, sources and the like."""

from dataclasses import dataclass
from typing import NamedTuple

from tsnets.datasets.reading.cells.kinds import Kind, kind_of
from tsnets.datasets.reading.cells.units import is_unit, share_of_units
from tsnets.datasets.reading.cells.vocabulary import UNITS, VALUES, is_time, key_of, mentions_time
from tsnets.datasets.reading.layout.pattern import RowPattern


@dataclass
class _HeaderRow:
    """What one row of a header has over the data's columns. Its corner is the cell over the times or the labels."""

    number: int
    coverage: int
    is_worded: bool
    is_full: bool
    repeats: bool
    units: float
    names_time: bool
    mentions_time: bool
    has_blank_corner: bool
    has_label: bool
    is_called_units: bool
    gives_units: bool = False

    @classmethod
    def of(cls, pattern: RowPattern, number: int) -> "_HeaderRow":
        grid, cells = pattern.grid, pattern.over_numbers(number)
        label, corner = grid.cell(number, pattern.leftmost), grid.cell(number, pattern.key)
        is_fact = Kind.DATE in map(kind_of, grid.row(number)[:20])  # "Date, 2024-05-06" dates the file.
        keys = [key_of(cell) for cell in (label, corner) if not (is_fact or cell.startswith(("(", "[")))]
        is_plain_word = bool(label) and not is_unit(label) and pattern.leftmost not in pattern.numeric
        return cls(
            number=number,
            coverage=pattern.coverage(number),
            is_worded=pattern.is_header(number),
            is_full=all(cells),
            repeats=len(set(cells)) < len(cells),
            units=share_of_units(cells),
            names_time=any(map(is_time, keys)),
            mentions_time=any(map(mentions_time, keys)),
            has_blank_corner=not corner and pattern.coverage(number) >= len(cells),
            has_label=is_plain_word or any(map(mentions_time, keys)),
            is_called_units=key_of(label) in UNITS,
        )


class _Claim(NamedTuple):
    """How well a row names the columns. Claims are compared field by field, the weightiest first."""

    names_time: bool
    mentions_time: bool
    heads_facts: bool
    coverage: int
    is_nearest: bool


def name_row(pattern: RowPattern, numbers: list[int]) -> int | None:
    """Return the one of the header's rows that has the best claim, if any could name the columns."""
    rows = [_HeaderRow.of(pattern, number) for number in numbers]
    if not any(row.coverage for row in rows):
        return None
    if pattern.width == 1 and len(rows) > 1 and key_of(pattern.grid.cell(numbers[-2], 0)) in VALUES:
        return numbers[-2]
    _mark_units(rows)
    claims = {row.number: _claim(rows, place) for place, row in enumerate(rows) if not row.gives_units}
    best = max(claims.values())
    tied = [number for number, claim in claims.items() if claim == best]
    return tied[-1] if best.mentions_time else tied[0]  # Of facts such as "Title" and "Code", the name comes first.


def _claim(rows: list[_HeaderRow], place: int) -> _Claim:
    row, below = rows[place], rows[place + 1 :]
    most = max(other.coverage for other in rows)
    time_is_below = row.has_blank_corner and any(other.gives_units and other.names_time for other in below[:1])
    names_time = time_is_below or (row.names_time and row.coverage >= max(most / 2, 2))
    # A row called "Unit" may end a list of facts, and so need not follow the names.
    only_units_below = all(other.gives_units and not other.is_called_units for other in below)
    return _Claim(
        names_time=names_time,
        mentions_time=names_time or (row.mentions_time and row.coverage == most and (row.is_worded or not below)),
        heads_facts=row.has_blank_corner and place == 0 and len(below) > 1,
        coverage=row.coverage,
        is_nearest=row.is_worded and only_units_below,
    )


def _mark_units(rows: list[_HeaderRow]) -> None:
    """Mark the rows that give the units of names above them, and any with no label of their own that follow those."""
    names, after_units = None, False
    for row in rows:
        row.gives_units = names is not None and (_are_units(row, names) or (after_units and not row.has_label))
        after_units = row.gives_units and not row.is_called_units
        if row.is_full and not row.gives_units:
            names = row


def _are_units(row: _HeaderRow, names: _HeaderRow) -> bool:
    """Units are known by their words, or by repeating just under names that do not."""
    under_plain_names = row.number == names.number + 1 and names.mentions_time and not names.repeats
    if not row.mentions_time:
        return row.units >= (1 if row.has_label else 0.5) or row.is_called_units or (row.repeats and under_plain_names)
    # "Date, kWh" names its columns itself, unless the row above plainly does. "Period, Monthly" would be a fact.
    if names.has_blank_corner:
        return row.units == 1 and not names.repeats
    return under_plain_names and names.coverage > 2 and (row.units > 0 or row.repeats)
