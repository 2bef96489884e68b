"""Work out where the fields of a date lie from its shape, the text with every digit turned to 9.

A column of a million dates has a handful of shapes, so this slow and general step runs only a few times.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari styczen январь января",
    "february februar fevrier febrero febbraio fevereiro februari luty февраль февраля",
    "march marz maerz mrz mars marzo marco maart mrt marts marzec март марта",
    "april avril abril aprile kwiecien апрель апреля",
    "may mai mayo maggio maio mei maj маи мая",
    "june juni juin junio giugno junho czerwiec июнь июня",
    "july juli juillet julio luglio julho lipiec июль июля",
    "august aout agosto augustus augusti sierpien август августа",
    "september septembre septiembre settembre setembro wrzesien сентябрь сентября",
    "october oktober octobre octubre ottobre outubro pazdziernik октябрь октября",
    "november novembre noviembre novembro listopad ноябрь ноября",
    "december dezember decembre diciembre dicembre dezembro desember grudzien декабрь декабря",
)
_WEEKDAY_NAMES = (
    "monday montag lundi",
    "tuesday dienstag mardi",
    "wednesday mittwoch mercredi",
    "thursday donnerstag jeudi",
    "friday freitag vendredi",
    "saturday samstag samedi",
    "sunday sonntag dimanche",
)
_FILLER_WORDS = (
    "monday tuesday wednesday thursday friday saturday sunday mon tue tues wed thu thur thurs fri sat sun "
    "montag dienstag mittwoch donnerstag freitag samstag sonntag mo di mi do fr sa so "
    "lundi mardi mercredi jeudi vendredi samedi dimanche st nd rd th er of de del at fy cy yr г 年 年度 日 년 일"
)
_FILLERS = frozenset(_FILLER_WORDS.split())
_PERIOD_WORDS = (
    dict.fromkeys(("q", "qtr", "quarter", "quartal", "t", "k"), "Q")
    | dict.fromkeys(("w", "wk", "week", "kw", "cw"), "W")
    | dict.fromkeys(("m", "月", "월"), "M")
    | dict.fromkeys(("h", "s"), "H")
)
_ERAS = {"明治": 1867, "大正": 1911, "昭和": 1925, "平成": 1988, "令和": 2018, "民國": 1911, "民国": 1911}
"""The year before the first of each era, in Japan and in Taiwan."""
_ERAS |= {"m": 1867, "t": 1911, "s": 1925, "h": 1988, "r": 2018} | {
    "㍾": 1867,
    "㍽": 1911,
    "㍼": 1925,
    "㍻": 1988,
    "㋿": 2018,
}
_ERA = re.compile(rf"(?P<era>{'|'.join(_ERAS)})[ .]?(?P<year>9{{1,3}}|元)(?!9)")
_AFTER_INITIAL = re.compile(r".[ .]?(9+ ?年|元|99?([./-]) ?99?\2 ?9)|[hs]99\.99?\s*$")
"""An era's initial needs more of a date after it, as H1 is also half a year, and S1 a shop."""
SHORT_ERA = re.compile(r"([MTSHR](?:\d\d?|元))(?:\.(\d\d?))?")
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"jst": 9, "aest": 10, "aedt": 11}

_ZONE = (
    rf"\s*(?P<zone>(?:{'|'.join(_ZONES)})\b)?"
    r"(?:\s*(?P<sign>[-+−])(?P<zone_hour>99?)(?::?(?P<zone_minute>99))?(?!9))?(?:\s*(?:\[.*\]|\(.*\)|uhr|[a-z]{3,4}$))?"
)
_HALF_DAY = r"\s*(?P<half>[ap])\.?\s?m\b\.?"
_SECONDS = r"(?P<second>99?)(?:[.,](?P<fraction>9{1,6})9*)?"
_CLOCKS = [
    re.compile(pattern + _ZONE)
    for pattern in (
        rf"(?:(?<=9)t|(?<!9))(?P<hour>99?):(?P<minute>99?)(?::{_SECONDS})?(?!9)(?:{_HALF_DAY})?",
        rf"(?<=\s)(?P<hour>99?){_HALF_DAY}",
        rf"(?:(?<=9{{8}})|(?<=9-99-99))[t_ ](?P<hour>99)(?:[-.h]?(?P<minute>99)(?:[-.]?{_SECONDS})?)?(?!9)",
        r"(?<=[./]9999)\s(?P<hour>99?)[.h](?P<minute>99)(?:\.(?P<second>99))?(?!9)",
    )
]

# Y is four digits, n one or two, N a month's name, and Q, M, W and H a word for quarter, month, week and half.
# The fields a, b and c are day, month and two-digit year in an order that only the whole column can show.
_FIELDS = {
    "Ynn": "year month day",
    "YnMn": "year month day",
    "nnY": "a b year",
    "nnn": "a b c",
    "YNn": "year day",
    "nNY": "day year",
    "NnY": "day year",
    "nNn": "a c",
    "Nnn": "day short_year",
    **dict.fromkeys(("Yn", "YMn", "YnM"), "year month"),
    **dict.fromkeys(("nY", "MnY"), "month year"),
    **dict.fromkeys(("YN", "NY", "Y"), "year"),
    **dict.fromkeys(("Nn", "nN"), "short_year"),
    **dict.fromkeys(("YQn", "YnQ"), "year quarter"),
    **dict.fromkeys(("QnY", "nQY"), "quarter year"),
    "Qnn": "quarter short_year",
    "YHn": "year half_year",
    **dict.fromkeys(("HnY", "nHY"), "half_year year"),
    "YWn": "year week",
    "WnY": "week year",
    "YWnn": "year week weekday",
    "YY": "year next_year",
}
_PACKED = {6: "year month", 8: "year month day", 10: "year month day hour", 12: "year month day hour minute"}
_PACKED[14] = _PACKED[12] + " second"
_NINES = str.maketrans("012345678０１２３４５６７８９", "9" * 19)
DIGITS = str.maketrans("０１２３４５６７８９元", "01234567891")
"""Turns full-width digits, and the word for the first year of an era, into plain digits."""


@dataclass(frozen=True)
class Form:
    """Where each field's digits lie, and the fields that words give."""

    spans: dict[str, tuple[int, int]]
    fixed: dict[str, int]


def shape_of(text: str) -> str:
    """Return `text` with every digit a 9."""
    return text.translate(_NINES)


def _plain(word: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFD", word) if not unicodedata.combining(letter))


@lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    """Return the month that `word` names or abbreviates, in the main European languages."""
    word = _plain(word.lower().rstrip("."))
    months = [n for n, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(word) for name in names.split())]
    return months[0] if len(word) >= 3 and len(months) == 1 else None


def weekday_number(word: str) -> int | None:
    """Return the day of the week that `word` names or abbreviates, from 1 for Monday."""
    word = _plain(word.lower().rstrip("."))
    days = [n for n, names in enumerate(_WEEKDAY_NAMES, 1) if any(name.startswith(word) for name in names.split())]
    return days[0] if len(word) >= 2 and len(days) == 1 else None


def spelled_era(text: str) -> str:
    """Write out H30 or R1.5, where the column shows that they are the year or month of an era; leave other text."""
    match = SHORT_ERA.fullmatch(text)
    return text if match is None else f"{match[1]}年{match[2]}月" if match[2] else f"{match[1]}年"


def is_clock(text: str) -> bool:
    """Say whether `text` is a time of day with no date."""
    shape = " " + _start_of_range(shape_of(text).lower())
    return any(clock.fullmatch(shape, 1) for clock in _CLOCKS[:2])


@lru_cache(maxsize=4096)
def form_of(shape: str) -> Form | None:
    """Return the form of dates of this shape, or None if they are no dates."""
    if not re.search("[9元]", shape) or len(shape) > 80 or len(shape.lower()) != len(shape):
        return None
    form = Form({}, {})
    rest = _take_clock(_start_of_range(shape.lower()), form)
    rest = _take_era(re.sub(r"(\[yr9999\]|[(（][月火水木金土日][)）])(?=\s*$)", "", rest), form)
    if re.search(r"[^\w\s.,/'’-]", rest) or rest.startswith("-"):
        return None
    pattern, spans = _tokens(rest, form)
    if not _well_joined(rest, pattern, spans):
        return None
    if pattern == "P" and (packed := _PACKED.get(spans[0][1] - spans[0][0])):
        edges = [spans[0][0], *range(spans[0][0] + 4, spans[0][1] + 1, 2)]
        names, spans = packed, list(pairwise(edges))
    elif re.fullmatch(r"fy ?'?99", rest):
        names = "short_year"
    elif pattern == "nQn":
        names = "quarter short_year" if spans[0][1] - spans[0][0] == 1 else "short_year quarter"
    elif pattern in _FIELDS:
        names = _FIELDS[pattern]
    else:
        return None
    form.spans.update(zip(names.split(), spans, strict=True))
    return None if "hour" in form.spans and not {"day", "a"} & form.spans.keys() else form


def _start_of_range(shape: str) -> str:
    """Return the first half of "01.01.2020 00:00 - 01.01.2020 01:00"."""
    match = re.fullmatch(r"(.{5,}?)\s*(?:[-–/]|to)\s*\1", shape)
    return match[1] if match and match[1].strip("9") else shape


def _well_joined(shape: str, pattern: str, spans: list[tuple[int, int]]) -> bool:
    """Tell a date from numbers that merely stand together, as in "2020,1,5" and "Jan 1.5"."""
    joints = {shape[end:start] for (_, end), (start, _) in pairwise(spans)}
    if "," in shape.strip(" ,") and not re.fullmatch(r"\D*99?\D*9999\D*|\D*,\s+9999\s*|[^\W\d]+\.?,\s[^,]*", shape):
        return False
    if "N" in pattern:
        return "." not in joints
    marks = {joint.strip() for joint in joints if not any(map(str.isalpha, joint))}
    return marks <= {"-"} or marks in ({"/"}, {"."}, {"_"}) or bool(set(pattern) & set("QMHW"))


def _take_clock(shape: str, form: Form) -> str:
    """Enter the time of day and the zone in `form`, and return the shape with them blanked out."""
    match = next(filter(None, (clock.search(shape) for clock in _CLOCKS)), None)
    if match is None:
        return shape
    found = {name: text for name, text in match.groupdict().items() if text}
    form.spans.update({name: match.span(name) for name, text in found.items() if text[0] == "9"})
    if "half" in found:
        form.fixed["half"] = 1 + (found["half"] == "p")
    if "sign" in found:
        form.fixed["zone_sign"] = 1 if found["sign"] == "+" else -1
    elif "zone" in found:
        form.fixed.update(zone_sign=1, zone_hour=_ZONES[found["zone"]])
    return shape[: match.start()] + " " * len(match[0]) + shape[match.end() :]


def _take_era(shape: str, form: Form) -> str:
    """Enter the era of a date such as H31.4.15 or 令和元年5月 in `form`, and return the shape with it blanked out."""
    match = _ERA.match(shape)
    if match is None or (match["era"].isascii() and not _AFTER_INITIAL.match(shape)):
        return shape
    form.fixed["era"] = _ERAS[match["era"]]
    return " " * match.start("year") + shape[match.start("year") :].replace("元", "9")


def _tokens(shape: str, form: Form) -> tuple[str, list[tuple[int, int]]]:
    """Return a letter for each number and telling word, and where the numbers lie."""
    pattern = ""
    spans: list[tuple[int, int]] = []
    for token in re.finditer(r"9+|[^\W\d_]+", shape):
        text = token[0]
        if text[0] == "9":
            pattern += "Y" if "era" in form.fixed and not spans else {1: "n", 2: "n", 4: "Y"}.get(len(text), "P")
            spans.append(token.span())
        elif month := month_number(text):
            pattern += "N"
            form.fixed["month"] = month
        elif text not in _FILLERS:
            pattern += _PERIOD_WORDS.get(text, "?")
    return pattern, spans
