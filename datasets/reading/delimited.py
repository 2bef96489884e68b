"""Split text into cells, finding the separator by trying each."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise

from tsnets.datasets import limits
from tsnets.datasets.reading.cells import PADDING, Kind, kind_of, trimmed, unguarded
from tsnets.datasets.reading.grid import Grid
from tsnets.datasets.reading.numbers import is_number
from tsnets.datasets.reading.options import Options, option

ONE_COLUMN = ""
SEPARATORS = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    ",": "commas",
    ONE_COLUMN: "one column",
    "  ": "aligned columns",
    " ": "spaces",
}
_SPACED = {" ": re.compile(r'"[^"]*"|[^ \t\n]+'), "  ": re.compile(r'"[^"]*"|[^ \t\n]+(?: [^ \t\n]+)*')}


def split(text: str, options: Options) -> Grid:
    """Return the cells of delimited text."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n")
    separator = options.separator
    if declared := re.fullmatch(r'"?sep=([^"])"?[,;\s]*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    if len(longest := max(lines, key=len)) > limits.MAX_COLUMNS and '"' not in longest:
        limits.check_shape(1, 1 + max(map(longest.count, separator or ",;\t|")))
    limits.check_shape(len(lines) - lines.count(""), 1)
    separator = separator or _find_separator(lines, options)
    if separator not in _SPACED and _is_bare(text, separator):
        return Grid(((row, line.split(separator or "\0")) for row, line in enumerate(lines, 1) if line), separator)
    return Grid(_rows(lines, separator), separator)


def _is_bare(text: str, separator: str) -> bool:
    """Say whether no cell is quoted, guarded or padded, so that plain splitting, which is much faster, will do."""
    edges = [pair for edge in {separator or "\n", "\n"} for pair in (f" {edge}", f"{edge} ", f"{edge}'")]
    marks = set(PADDING + '"') - {" ", "\n", separator}
    return text[:1] not in " '" and text[-1] != " " and not any(mark in text for mark in (*marks, *edges))


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator in _SPACED:
        for number, line in enumerate(lines, 1):
            cells = _SPACED[separator].findall(re.sub(r"^\s*#\s+", "#", line))
            yield number, [unguarded(trimmed(cell.strip('"'))) for cell in cells]
        return
    # The null character is in no text, so as a separator it leaves every line whole.
    ended = (line + "\n" if trimmed(line) else "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator or "\0", skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if reader.line_num > number + 1 and row and (max(c.count("\n") for c in row) > 50 or row[-1][-1:] == "\n"):
                raise csv.Error
            yield number, [unguarded(cell) if cell[:1] in "'=" else cell for cell in map(trimmed, row)]
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"row {number} opens a quotation mark that is not closed, or has a huge cell") from error


def _find_separator(lines: list[str], options: Options) -> str:
    """Choose the separator that gives rows of equal length, and leaves most of the text in numbers and dates."""
    filled = [line.strip(" ") for line in lines[:40] + lines[40 :: len(lines) // 100 + 1] if trimmed(line)]
    sample = [line[:2000] for line in filled if not re.match(r"#(?!N/A)", line)]
    best = _best_separator(sample)
    data = [line for line in sample if _typed_share(_cells(line, best)) or kind_of(line) is not Kind.TEXT]
    whole = [line for line in data if kind_of(line) is Kind.NUMBER]
    if best in ("\t", ";", "|") and any(best in line for line in data):
        return best
    if 2 * len(whole) <= len(data):
        return best
    titles = [line for line in sample[: sample.index(whole[0])] if kind_of(line) is Kind.TEXT]
    return best if _is_table(whole, titles, best, options) else ONE_COLUMN


def _best_separator(sample: list[str]) -> str:
    """Titles and names have spaces too, so those must do clearly better, and lose to a separator in every row."""
    scores = {mark: _score(sample, mark) for mark in SEPARATORS if mark and any(mark in line for line in sample)}
    needed = {"\t": 0.8, ";": 0.8, "|": 0.8, ",": 1 if sample and not _typed_share(_cells(sample[0], ",")) else 2}
    settled = any(typed and even >= needed.get(mark, 2) for mark, (typed, even) in scores.items())
    handicaps = dict.fromkeys(_SPACED, 2 if settled else 0.04)
    totals = {mark: round(typed + even / 4 - handicaps.get(mark, 0), 6) for mark, (typed, even) in scores.items()}
    return max(totals, key=lambda mark: totals[mark], default=ONE_COLUMN)


def _score(sample: list[str], separator: str) -> tuple[float, float]:
    """Return the share of the text that falls in numbers and dates, and the share in rows of the usual length."""
    typed, widths = 0.0, Counter[int]()
    for line in sample:
        cells, weight = _cells(line, separator), min(len(line), 200)
        typed += weight * _typed_share(cells)
        widths[len(cells)] += weight
    even = max((weight for width, weight in widths.items() if width > 1), default=0)
    return typed / widths.total(), even / widths.total()


def _cells(line: str, separator: str) -> list[str]:
    with suppress(ValueError):
        return next(_rows([line], separator))[1]
    return []


def _typed_share(cells: list[str]) -> float:
    sizes = [(sum(map(str.isalnum, cell)), kind_of(cell) is not Kind.TEXT) for cell in cells]
    return sum(size for size, typed in sizes if typed) / max(sum(size for size, _ in sizes), 1)


def _is_table(lines: list[str], titles: list[str], separator: str, options: Options) -> bool:
    """Tell columns from single numbers that hold the separator, like 1,5 or 1 234."""
    rows = [_cells(line, separator) for line in lines]
    widths = set(map(len, rows))
    if widths == {1} or not all(is_number(cell) or not cell for row in rows for cell in row):
        return False
    if titles:
        return widths == {len(_cells(titles[-1], separator))} and (separator == "," or _counts(rows))
    if options.header:
        return len(widths) == 1
    if len(widths) > 1 or options.decimal or any(re.match(r"0\d", cell) for row in rows for cell in row[1:]):
        return False
    if _counts(rows) or len(rows) == 1 or separator != ",":
        return _counts(rows) or len(rows) == 1
    raise ValueError(
        f"{lines[0]!r} could be one number or {widths.pop()} columns; "
        f"give the decimal mark with {option('decimal')}, or set {option('separator')} to ','"
    )


def _counts(rows: list[list[str]]) -> bool:
    """Say whether the first cells count upwards, as a column of times would."""
    firsts = [int(row[0]) for row in rows[:30] if row[0].isdecimal()]
    steps = [later - earlier for earlier, later in pairwise(firsts)]
    return (
        len(steps) > 1
        and 0 not in steps
        and (steps.count(steps[0]) >= 0.8 * len(steps) or (firsts[0] > 170_000 and min(steps) > 0))
    )
