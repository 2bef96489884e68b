"""Turn a column of written dates into timestamps, deciding day or month first for the whole column."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsnets.datasets.calendars.ticks import DAY, HOUR, MINUTE, SECOND, first_day, month_of
from tsnets.datasets.reading.cells.date_forms import DIGITS, form_of, shape_of
from tsnets.datasets.reading.options import Options, counted, option, setting
from tsnets.datasets.reading.times.weeks import week_starts
from tsnets.datasets.reading.times.zones import apply_offsets

Fields = dict[str, np.ndarray]
"""For each field, its value in every date, or -1 where a date has no such field."""

Describe = Callable[[Any], str]
"""Quotes a date and says where it is, given its position."""

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_LATEST_SHORT_YEAR = 45
_ABSENT = -1
_MONTHS_SPANNED = {"month": 1, "quarter": 3, "half_year": 6}


@dataclass
class _Reading:
    """The dates under one order of day, month and year."""

    order: str
    ticks: np.ndarray
    valid: np.ndarray
    note: str | None = None

    def spacings(self) -> np.ndarray:
        times = np.unique(self.ticks)
        return np.diff(times) if len(times) > 1 else np.ones(1)

    def is_regular(self) -> bool:
        spacings = self.spacings()
        return len(spacings) > 2 and bool(np.isclose(spacings, np.median(spacings), rtol=0.15).mean() >= 0.6)

    def unevenness(self) -> float:
        spacings = self.spacings()
        return spacings.max() / spacings.min()


def parse_dates(texts: np.ndarray, where: Callable[[int], str], options: Options, notes: list[str]) -> pd.DatetimeIndex:
    """Return the date in each cell. `where` describes the place of a cell, given its position, for messages.

    Where a column lists years or quarters as well as finer periods, those summaries come back as NaT.
    """
    codes, distinct = pd.factorize(texts)

    def cell(number: Any) -> str:
        return f"{distinct[number]!r} in {where(int((codes == number).argmax()))}"

    if options.date_format:
        return _by_format(distinct, options.date_format, cell)[codes]
    fields = _extract(distinct, cell, options)
    _settle_periods(fields, distinct, cell, options)
    reading = _choose_order(fields, distinct, cell, options, notes)
    ticks, summaries = reading.ticks, _summaries(fields, reading.ticks)
    if reading.note:
        notes.append(reading.note)
    if summaries.any():
        notes.append(f"skipped {counted(int(summaries.sum()), 'longer period')}, such as {cell(summaries.argmax())}")
    if (fields["short_year"] >= 0).any() or (fields["c"] >= 0).any():
        years = ticks.view("datetime64[us]").astype("datetime64[Y]")
        span = str(years.min()) if years.min() == years.max() else f"{years.min()} to {years.max()}"
        notes.append(f"read two-digit years as {span}")
    dates = pd.DatetimeIndex(np.where(summaries, np.datetime64("NaT", "us"), ticks.view("datetime64[us]")))
    zoned = fields["zoned"] == 1
    if zoned.any() and not zoned.all():
        raise ValueError(f"{cell(zoned.argmax())} has a time zone but {cell(zoned.argmin())} has none")
    return (apply_offsets(dates, fields["offset"], options, notes) if zoned.any() else dates)[codes]


def _by_format(texts: np.ndarray, pattern: str, cell: Describe) -> pd.DatetimeIndex:
    try:
        dates = pd.to_datetime(texts, format=pattern, errors="coerce", utc="%z" in pattern.lower())
    except Exception as error:  # Among them the regular-expression errors of a repeated directive.
        raise ValueError(f"{option('date_format')} {pattern!r} is no date pattern: {error}") from error
    if dates.hasnans:
        raise ValueError(f"{cell(dates.isna().argmax())} does not match {option('date_format')} {pattern!r}")
    return dates.as_unit("us")


def _or_number_rows(options: Options) -> str:
    """Return the advice to do without the dates, unless the rows are to be totalled by them."""
    return "" if options.every else f", or number the rows with {setting('time_column', 'none')}"


def _extract(texts: np.ndarray, cell: Describe, options: Options) -> Fields:
    fields: Fields = defaultdict(lambda: np.full(len(texts), _ABSENT, np.int32))
    codes, shapes = pd.factorize(np.array(shape_of("\0".join(texts)).split("\0"), object))
    order = codes.argsort(kind="stable")
    edges = np.searchsorted(codes[order], np.arange(len(shapes) + 1))
    for number, shape in enumerate(shapes):
        rows = order[edges[number] : edges[number + 1]]
        form = form_of(shape)
        if form is None:
            known = np.array([form_of(other) is not None for other in shapes])[codes]
            if 2 * known.sum() > len(known):
                raise ValueError(f"{cell(rows[0])} is not a date, as the others are; correct it, or remove its row")
            raise ValueError(
                f"{cell(rows[0])} is not a date in a known form; give the form with {option('date_format')}"
                + _or_number_rows(options)
            )
        written = "".join(texts[rows]).translate(DIGITS).encode("ascii", "replace")
        digits = np.frombuffer(written, np.uint8).reshape(len(rows), -1)
        found: dict[str, np.ndarray | int] = dict(form.fixed)
        for name, (start, end) in form.spans.items():
            width = 6 if name == "fraction" else end - start
            found[name] = (digits[:, start:end] - ord("0")) @ 10 ** np.arange(width - 1, width - 1 - (end - start), -1)
        if era := form.fixed.get("era"):
            found["year"] = era + found["year"]
        if sign := form.fixed.get("zone_sign"):
            found.update(zoned=1, offset=sign * (60 * found["zone_hour"] + found.get("zone_minute", 0)))
        for name, values in found.items():
            fields[name][rows] = values
    return fields


def _settle_periods(fields: Fields, texts: np.ndarray, cell: Describe, options: Options) -> None:
    """Tell 2019/20, a financial year, from a month, and Jan-20 from the twentieth of January."""
    year, month = fields["year"], fields["month"]
    if len(texts) > 1 and (fields["day"] < 0).all() and (month == (year + 1) % 100).all():
        month[:] = _ABSENT
    if (spanning := (fields["next_year"] >= 0) & (fields["next_year"] != year + 1)).any():
        raise ValueError(f"{cell(spanning.argmax())} is not a date")
    bare = (fields["short_year"] >= 0) & (month > 0) & (fields["day"] < 0)
    if bare.all() and len(texts) > 2 and fields["short_year"].max() <= 31 and (np.diff(month) == 0).mean() > 0.5:
        raise ValueError(f"{cell(0)} has no year; add it{_or_number_rows(options)}")


def _summaries(fields: Fields, ticks: np.ndarray) -> np.ndarray:
    """Mark the years, quarters and months in a column that also lists shorter periods, whose totals they are."""
    daily = np.any([fields[name] >= 0 for name in ("day", "a", "week")], axis=0)
    spans = np.select([daily, *(fields[name] >= 0 for name in _MONTHS_SPANNED)], [0, *_MONTHS_SPANNED.values()], 12)
    longer = spans > spans.min()
    if longer.any() and daily.any():  # 2020-01 beside 2020-02-01 may be the same thing written in two ways.
        months, listed = month_of(ticks), np.sort(month_of(ticks[daily]))
        covered = np.searchsorted(listed, months + spans) - np.searchsorted(listed, months)
        longer &= bool((covered > 1).any())
    return longer


def _choose_order(fields: Fields, texts: np.ndarray, cell: Describe, options: Options, notes: list[str]) -> _Reading:
    open_rows = fields["a"] >= 0
    orders = ["dmy", *["mdy"] * bool((fields["b"] >= 0).any()), *["ymd"] * bool((fields["c"] >= 0).any())]
    readings = [_read(fields, order) for order in ([options.date_order] if options.date_order in orders else orders)]
    possible = [reading for reading in readings if reading.valid.all()]
    if not possible:
        raise ValueError(_impossible(readings, fields, cell, options, chosen=len(readings) < len(orders)))
    if len(orders) == 1:
        return possible[0]
    example = int(open_rows.argmax())
    likely = _likely(possible, dotted=texts[example][:6].count(".") == 2)
    if len(likely) > 1:
        differing = int((likely[0].ticks != likely[1].ticks).argmax())
        meanings = " or ".join(f"{np.datetime64(int(r.ticks[differing]), 'us').astype('M8[D]')}" for r in likely)
        choices = " or ".join(repr(reading.order) for reading in likely)
        raise ValueError(f"{cell(differing)} could be {meanings}; set {option('date_order')} to {choices}")
    _refuse_half_converted(fields, open_rows, cell)
    notes.append(f"read dates {_ORDER_NAMES[likely[0].order]}")
    return likely[0]


def _impossible(readings: list[_Reading], fields: Fields, cell: Describe, options: Options, *, chosen: bool) -> str:
    never = ~np.any([reading.valid for reading in readings], axis=0)
    if never.any():
        if chosen:
            reason = f" when read {_ORDER_NAMES[readings[0].order]}, as {option('date_order')} asks"
        elif fields["week"][never.argmax()] in (0, 53):
            reason = f": its year starts or ends with part of a week; give the weeks' dates{_or_number_rows(options)}"
        elif 2 * never.sum() > len(never):
            reason = f" in the usual order; give the form with {option('date_format')}"
        else:
            reason = ": there is no such time; correct it, or remove its row"
        return f"{cell(never.argmax())} is not a date{reason}"
    faults = [f"{cell(r.valid.argmin())} cannot be {_ORDER_NAMES[r.order]}" for r in readings[:2]]
    return f"the dates are in no one order: {' and '.join(faults)}"


def _likely(readings: list[_Reading], *, dotted: bool) -> list[_Reading]:
    """Drop the orders that scatter dates which another spaces evenly, then those that nobody writes."""
    if len(readings) == 1 or all((reading.ticks == readings[0].ticks).all() for reading in readings):
        return readings[:1]
    evenest = min(readings, key=_Reading.unevenness)
    if evenest.is_regular():
        readings = [reading for reading in readings if reading.unevenness() < 8 * evenest.unevenness()]
    first, last = readings[0], readings[-1]
    if last is not first and last.order == "ymd" and last.spacings().min() >= first.spacings().min():
        readings = readings[:-1]
    return readings[:1] if dotted and readings[0].order == "dmy" else readings


def _refuse_half_converted(fields: Fields, open_rows: np.ndarray, cell: Describe) -> None:
    """A spreadsheet set to the other order swaps day and month where it can, and leaves the rest as text."""
    days, others = fields["day"][~open_rows], np.maximum(fields["a"], fields["b"])[open_rows]
    if len(days) > 2 and len(others) > 2 and 0 < days.max() <= 12 < others.min():
        raise ValueError(
            f"{cell(open_rows.argmin())} and {cell(open_rows.argmax())} are written differently, as when a "
            "spreadsheet has swapped day and month in the dates up to the 12th; export the original again"
        )


def _read(fields: Fields, order: str) -> _Reading:
    def either(*choices: np.ndarray, otherwise: int = _ABSENT) -> np.ndarray:
        return np.select([choice >= 0 for choice in choices], choices, otherwise).astype(np.int64)

    a, b, c = fields["a"], fields["b"], fields["c"]
    day, month, short = {"dmy": (a, b, c), "mdy": (b, a, c), "ymd": (c, b, a)}[order]
    if order == "mdy":
        day, month = np.where(b < 0, a, b), np.where(b < 0, _ABSENT, a)
    year = either(fields["year"], full_years(either(fields["short_year"], short)))
    quarter, half = fields["quarter"], fields["half_year"]
    month = either(fields["month"], month, 3 * quarter - 2, 6 * half - 5, otherwise=1)
    day = either(fields["day"], day, otherwise=1)
    months = (year - 1970) * 12 + month - 1
    days = first_day(months) + day - 1
    valid = (year >= 1) & (month >= 1) & (month <= 12) & (day >= 1) & (days < first_day(months + 1))
    valid &= (quarter != 0) & (half != 0)
    note = None
    if (weekly := fields["week"] >= 0).any():
        starts, exists, note = week_starts(year[weekly], fields["week"][weekly])
        days[weekly] = starts + either(fields["weekday"], otherwise=1)[weekly] - 1
        valid[weekly] &= exists & (fields["weekday"][weekly] <= 7)
    hour, minute, second, fraction = (either(fields[n], otherwise=0) for n in ("hour", "minute", "second", "fraction"))
    valid &= (hour <= np.where(fields["half"] > 0, 12, 24)) & (minute < 60) & (second <= 60)
    hour = np.where(fields["half"] > 0, hour % 12 + 12 * (fields["half"] - 1), hour)
    return _Reading(order, days * DAY + hour * HOUR + minute * MINUTE + second * SECOND + fraction, valid, note)


def full_years(short: np.ndarray) -> np.ndarray:
    """Give two-digit years the centuries that keep them together, the latest being no later than 2045."""
    seen = np.unique(short[short >= 0])
    if len(seen) == 0:
        return short
    last = seen[np.diff(seen, append=seen[0] + 100).argmax()]
    latest = last + (2000 if last <= _LATEST_SHORT_YEAR else 1900)
    return np.where(short >= 0, latest - (last - short) % 100, _ABSENT)
