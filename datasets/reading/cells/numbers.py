"""Numbers as people write them: 1.234,5 and $1,234.50 and (12) and 3%."""

import re
from collections.abc import Iterable, Sequence
from statistics import median

import numpy as np

MISSING = frozenset(
    {"", ".", "..", "...", "…", "-", "--", "---", "–", "—", "−", ":", "?", "*", "**", "***", "\\n"}
    | {"na", "n/a", "n.a.", "n.a", "(na)", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "missing"}
    | {"nd", "n.d.", "n/d", "k.a.", "#n/a", "#na", "#n/a n/a", "#nv", "#n/d", "#div/0!", "#value!", "#num!", "#ref!"}
)

_CODES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|RMB|INR|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|RUB|TRY|KRW|HKD|SGD"
CURRENCY = rf"(?:[A-Z]{{0,2}}\$|[¢£¤¥\u20a0-\u20bf￥円元]|{_CODES}|[kK]r\.?|zł|Kč|Ft|Fr\.|Rs\.?|руб\.?)"
_SIGN = "[-+−–]"
_FLAG = r"\*{1,3}|#|\s(?!bn|pcs|sec)[bcdefinprsuz]{1,4}|\s?[(\[][bpreBPRE][)\]]"
"""A statistical office's letters for provisional, revised, estimated and so on; but "5 bn" is five billion."""
_NUMBER = re.compile(
    r"(?P<bound>[<>]=?|[≤≥])?\s?"
    rf"(?P<before>(?:(?:{_SIGN}|\(|{CURRENCY})\s*){{0,3}})"
    r"(?P<digits>[0-9][0-9.,'’\s]{0,400}?|[.,][0-9]+)(?:[eED](?P<exponent>[-+]?[0-9]{1,3}))?"
    rf"(?P<size>[kKMB])?(?P<after>(?:\s*(?:[-−)%]|°[CF]?|{CURRENCY})){{0,3}})"
    rf"(?P<flag>{_FLAG})?"
)
_DIGITS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}'’\s][0-9]{{3}})+|[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}})"
        rf"(?:[{mark}][0-9]*)?"
    )
    for mark, group in ((".", ","), (",", r"\."))
}
_INFINITE = re.compile(rf"{_SIGN}?(?:inf|infinity|∞)", re.IGNORECASE)
_ACCOUNTING_ZERO = re.compile(rf"{CURRENCY}\s*-|-\s*{CURRENCY}")
_FLAGGED_GAP = re.compile(r": ?[a-z]{0,4}(?:@[A-Z])?|\*+|\[[cxzu]\]")
_PLAIN = re.compile(r"-?[0-9]+(?:\.([0-9]+))?")
_NOT_PLAIN = re.compile(r"[^-+0-9.eE\n]")
_TO_PLAIN = {
    mark: str.maketrans({mark: "."} | dict.fromkeys(f"{group}'’ \xa0\u202f\u2009")) for mark, group in (".,", ",.")
}
_WITH_UNIT = re.compile(
    r"(.*[0-9])\s?((?:[kmµcMG]?(?:g|m|l|L|s|W|Wh|V|Hz|Pa)|m[23²³]|hPa|[kmg]wh?|t|h|min|ppm|lbs?|ft|mph|km/h|m/s|pcs|units))"
)
_FROM_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋％（）", "0123456789.,-+%()")
_POWERS = {None: 0, "k": 3, "K": 3, "M": 6, "B": 9}


def is_missing(text: str) -> bool:
    """Say whether `text` is one of the usual ways to mark a missing value."""
    return text.lower() in MISSING or (text[0] in ":*[" and bool(_FLAGGED_GAP.fullmatch(text)))


def is_number(text: str) -> bool:
    """Say whether `text` is a number with either decimal mark."""
    return bool(_PLAIN.fullmatch(text)) or parse_number(text, ".") is not None or parse_number(text, ",") is not None


def as_whole(text: str) -> str:
    """Write a whole number such as 2022.0 or 4.5E+01 in plain digits, and leave any other text alone."""
    try:
        return str(int(value)) if (value := float(text)).is_integer() else text
    except ValueError:
        return text


def is_measure(text: str) -> bool:
    """Say whether `text` is a number and a unit, like 12 kg."""
    match = _WITH_UNIT.fullmatch(text)
    return match is not None and is_number(match[1])


def without_unit(texts: np.ndarray) -> np.ndarray:
    """Remove a unit, if every value has the same one."""
    matches = []
    for text in texts:
        matches.append(match := _WITH_UNIT.fullmatch(text))
        if not match and not is_missing(text):
            return texts
    if len({match[2] for match in matches if match}) != 1:
        return texts
    return np.array([match[1] if match else "" for match in matches], object)


def parse_number(text: str, decimal: str) -> float | None:
    """Return the number that `text` is, or None. A percentage keeps its written size: 3% is 3."""
    match = _NUMBER.fullmatch(text if text.isascii() else text.translate(_FROM_FULL_WIDTH))
    if match is None:
        if _INFINITE.fullmatch(text):
            return -np.inf if text[0] in "-−–" else np.inf
        return 0.0 if _ACCOUNTING_ZERO.fullmatch(text) else None
    marks = match["before"] + match["after"]
    negatives = sum(map(marks.count, "-−–(")) if marks else 0
    if negatives > 1 or marks.count("(") != marks.count(")") or not _DIGITS[decimal].fullmatch(match["digits"]):
        return None
    power = int(match["exponent"] or 0) + _POWERS[match["size"]]
    value = float(f"{''.join(match['digits'].translate(_TO_PLAIN[decimal]).split())}e{power}")
    if (match["bound"] or " ")[0] in "<≤" and not negatives:
        return value / 2  # All that is known is that it lies between 0 and the limit.
    return -value if negatives else value


def annotations(texts: Iterable[str]) -> tuple[str | None, str | None]:
    """Return the first number that is only a limit, like <1, and the first that carries a flag, like 1.5 p."""
    matches = [match for text in texts if (match := _NUMBER.fullmatch(text))]
    bounded, flagged = (next((match[0] for match in matches if match[part]), None) for part in ("bound", "flag"))
    return bounded, flagged


def parse_numbers(texts: np.ndarray, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, NaN where missing, and a mask of the cells that are neither numbers nor missing."""
    values, wrong = np.full(len(texts), np.nan), np.zeros(len(texts), bool)
    for start in range(0, len(texts), 4096):
        block = slice(start, start + 4096)
        if (plain := _parse_plain(texts[block], decimal)) is not None:
            values[block] = plain
            continue
        parsed = [np.nan if is_missing(text) else parse_number(text, decimal) for text in texts[block]]
        values[block], wrong[block] = parsed, [value is None for value in parsed]
    return values, wrong


def _parse_plain(texts: Iterable[str], decimal: str) -> list[float] | None:
    """Convert quickly if every cell is empty or as Python would write it, but for the decimal mark."""
    joined = "\0".join(texts)
    if "\n" in joined or (decimal == "," and "." in joined):
        return None
    joined = joined.replace("\0", "\n").replace(decimal, ".")
    try:
        return None if _NOT_PLAIN.search(joined) else [float(text or "nan") for text in joined.split("\n")]
    except ValueError:
        return None


def shown_decimal(texts: Iterable[str]) -> str | None:
    """Return the decimal mark that most of the first cells to leave no doubt use: 1,5 and 1.234,567 but not 1,234."""
    votes: list[str] = []
    for text in texts:
        if "." in text or "," in text:
            plain = _PLAIN.fullmatch(text)
            marks = ["."] if plain and len(plain[1]) != 3 else [m for m in ".," if parse_number(text, m) is not None]
            votes += marks if len(marks) == 1 else []
            if len(votes) == 15:
                break
    return max(".,", key=votes.count) if votes else None


def doubtful(texts: Iterable[str]) -> list[str]:
    """Return the cells, like 1,234, whose value depends on the decimal mark."""
    return [
        text for text in texts if ("." in text or "," in text) and parse_number(text, ".") != parse_number(text, ",")
    ]


def customary_decimal(texts: Sequence[str], separator: str | None) -> str | None:
    """Return the decimal mark for a column in which every mark has three digits after it, or None if it is open.

    Points are decimal and commas are thousands in comma-separated files, and the reverse is usual with semicolons.
    Hundreds without a mark beside small numbers with one, like 987 and 1.012, show thousands.
    """
    marked = doubtful(texts)
    mark, other = (".", ",") if "." in marked[0] else (",", ".")
    bare = [abs(value) for text in texts if mark not in text and (value := parse_number(text, mark))]
    sizes = [abs(parse_number(text, mark) or 0) for text in marked]
    thousands = bool(bare) and median(bare) >= 100 and median(sizes) * 10 < median(bare)
    if mark == ",":
        if separator == "," or "$" in marked[0] or "£" in marked[0]:
            return other
        return (None if thousands else mark) if separator == ";" else (other if thousands else None)
    if separator == ";":
        return other if thousands else None
    return None if thousands else mark
