"""What columns are commonly called. Every word here is in the form that `key_of` gives."""

import re
import unicodedata


def _words(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


PARTS = {
    "year": _words("year yr yy yyyy years jahr annee an ano anio anno ar aar jaar rok год 年 年度 fy wy"),
    "quarter": _words("quarter qtr quartal trimestre kvartal kwartaal"),
    "month": _words("month mon mo mm mnth mth monat mois mes mese maand manad maned месяц 月 month_name"),
    "week": _words("week wk woche kw semaine semana settimana vecka uke week_of_year"),
    "day": _words("day dy dd tag jour dia giorno dag день 日 day_of_month"),
    "day of year": _words("doy day_of_year dayofyear yday jday julian_day"),
    "hour": _words("hour hr hh stunde heure hora ora uur hour_ending hour_of_day"),
    "minute": _words("minute mn"),
    "second": _words("second sec ss"),
}
DATES = _words("date dates datum fecha dato dag дата 日期 日付 날짜 tarih datetime dt timestamp month day week quarter")
TIMES = DATES | _words(
    "ds time period periode periodo zeit zeitraum tid tijd temps tiempo epoch unix ts 时间 yearmonth"
)
TIMES |= _words("ym yyyymm yyyymmdd year_month date_time time_period time_stamp observation_date")
TIMES |= _words("zeitstempel 日時 年月 年月日 yearweek year_week epiweek yearquarter year_quarter")
STEPS = _words("t step steps timestep time_step tick index idx obs sample seconds")
COUNTERS = _words("id n no nr i k x row rownames number observation")
VALUES = ("y", "value", "obs value")
UNITS = _words("unit units einheit unite unidad uom 単位")
CLOSES: tuple[str, ...] = (
    "close",
    "close last",
    "closing price",
    "close price",
    "last",
    "price",
    "adj close",
    "settle",
)
CLOSES += ("schluss", "schlusskurs", "zuletzt", "dernier", "cierre", "ultimo")
HIGHS = _words("high hoch haut maximo massimo volume vol")
IDS = _words(
    "id series serie ticker symbol sku store shop item product country region state city station site sensor device "
    "location entity branch customer account meter category department dept name geo host machine warehouse company"
)

_FISCAL = _words("fiscal financial fin fy wy water tax crop marketing school academic 年度")
_QUALIFIERS = _FISCAL - {"fy", "wy", "年度"} | _words("calendar iso epi mmwr number no nr num name")
_DIVISIONS = {
    "weekday": r"weekday|dow\b|day of (the )?week",
    "half": r"half|semester|hh\b",
    "period": r"\w*period|\w*interval|\w*slot|(sp|tp|ptu|isp|p)$|time block",
    "minute": r"min(ute)?\b",
    "hour": r"hour|hr?\b|he\b",
    "day": r"[jy]?day(num|no)?\b|julian|doy\b|d$",
    "week": r"(epi)?week(num|no)?\b|wk?$",
    "month": r"month\b|m$",
    "quarter": r"quarter\b|q$",
}
_DURATIONS = _words("lead horizon lag ahead forecast age term tenor maturity cohort per type hours")
_ORDERS = _words("order invoice transaction txn receipt ticket booking payment")
_NUMBERS = _words("no nr num nbr number nummer numero n")
_REFERENCES = _words("id ref reference referenz serial seq sequence code zip postcode beleg belegnummer 番号")
_DOCUMENTS = _ORDERS | _words("account acct card document doc batch lot job po bill slip trace confirmation phone")
_ENTRIES = _words("record rec recno rn row rownum line entry scan sample packet frame sno sn cheque check voucher 連番")
_COORDINATES = _words("lat latitude lon lng longitude elevation altitude")
_LEDGER_SIDES = _words(
    "debit debits credit credits dr cr withdrawal withdrawals deposit deposits income expense expenses "
    "soll haben debito credito debet kredit"
)
_PARTIES = _words("customer client user buyer cashier employee")
_GOODS = _words("product item sku category name")

_TOTAL = re.compile(
    r"(grand |sub ?)?(total(s|e|t)?|totaal|sum|summe|gesamt|insgesamt|итого|合计|合計"
    r"|average|avg|mean|median|minimum|maximum|min|max|count)\b"
)


def key_of(name: str) -> str:
    """Return a name without its case, accents, punctuation or padding: "Adj. Close" is "adj close"."""
    letters = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID$)", " ", name).casefold())
    return unicodedata.normalize("NFC", " ".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", letters))))


def part_named(key: str) -> str | None:
    """Return the part of a date that a column of this name holds."""
    bare = " ".join(word for word in key.split() if word not in _QUALIFIERS)
    return next((part for part, words in PARTS.items() if key in words or bare in words), None)


def division_named(key: str) -> str | None:
    """Return the division of time that a name such as "settlement period" mentions; "lead hour" is a duration."""
    if _DURATIONS.intersection(key.split()):
        return None
    if (part := part_named(key)) in _DIVISIONS and key != "hh":
        return part
    return next((word for word, pattern in _DIVISIONS.items() if re.search(rf"\b(?:{pattern})", key)), None)


def hints_at_time(key: str) -> bool:
    """Say whether a short name, such as "season" or "part of day", may be that of a division of time."""
    return len(key.split()) <= 3 and bool(division_named(key) or {"season", "shift", "time"}.intersection(key.split()))


def is_fiscal(key: str) -> bool:
    """Say whether a name tells of years that need not start in January."""
    return bool(_FISCAL.intersection(key.split()))


def is_order_number(key: str) -> bool:
    """Say whether a column of this name numbers transactions: "order", "Invoice No"."""
    first, *rest = key.split() or [""]
    return first in _ORDERS and set(rest) <= {"id", "no", "nr", "num", "number", "ref"}


def is_code_number(key: str) -> bool:
    """Say whether a name is that of a code, which measures nothing: "Cheque No", "Ref number", "Sort code"."""
    *rest, last = key.split() or [""]
    return bool(rest) and (last == "code" or (last in _NUMBERS and rest[-1] in _REFERENCES | _DOCUMENTS | _ENTRIES))


def may_be_reference(key: str) -> bool:
    """Say whether a name is usually that of a code, though "reference" can also be a value."""
    return bool(_REFERENCES.intersection(key.split()[-1:]))


def may_number_rows(key: str) -> bool:
    """Say whether a name is usually that of a row's number, though "record" or "order" can also be a value."""
    return key in _ENTRIES or is_order_number(key) or may_be_reference(key)


def may_count(key: str) -> bool:
    """Say whether a name suits a counter as well as a value: "Lfd. Nr.", "sunspot number", "#"."""
    return key in ("", "counter", "reading") or key.split()[-1] in _NUMBERS or key.endswith(("nummer", "number"))


def is_position(key: str) -> bool:
    """Say whether a name is that of a place's coordinate."""
    return bool(_COORDINATES.intersection(key.split()[:1]))


def is_ledger_side(key: str) -> bool:
    """Say whether a name is that of one side of an account: "Debit", "Paid in"."""
    return bool(_LEDGER_SIDES.intersection(key.split())) or bool(re.match(r"(paid |money |amount )?(in|out)$", key))


def describes_order(key: str, *, numbered: bool) -> bool:
    """Say whether a column of a log tells who ordered or, if the orders are `numbered`, what."""
    return is_order_number(key) or bool((_PARTIES | _GOODS if numbered else _PARTIES).intersection(key.split()))


def is_time(key: str) -> bool:
    """Say whether this is just a word for the time."""
    return key in TIMES or key in STEPS or part_named(key) in ("year", "month") or key == "data"


def mentions_time(key: str) -> bool:
    """Say whether a name such as "order date" or "time (s)" has a word for the time in it."""
    return is_time(key) or any(word in TIMES or word == "year" for word in key.split())


def is_id(key: str) -> bool:
    """Say whether a column of this name tells series apart: "store", "item id", "Country Name"."""
    words = key.split()
    if len(words) > 1 and words[-1] in ("nbr", "no", "number", "code"):
        return words[-2] in IDS
    return key in IDS or key == "uniqueid" or (len(words) > 1 and words[-1] in ("id", "name") and words[0] not in DATES)


def is_total(text: str) -> bool:
    """Say whether a cell labels a row of totals."""
    key = key_of(text)
    return bool(_TOTAL.match(key) or re.search(r"\d (sub ?)?total$", key))
