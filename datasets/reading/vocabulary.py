"""What columns are commonly called. Every word here is in the form that `key_of` gives."""

import re
import unicodedata


def _words(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


PARTS = {
    "year": _words("year yr yyyy years jahr annee an ano anio anno ar aar jaar rok год 年 年度 fiscal_year"),
    "quarter": _words("quarter qtr quartal trimestre kvartal kwartaal"),
    "month": _words("month mon mo mm mnth monat mois mes mese maand manad maned месяц 月 month_name"),
    "week": _words("week wk woche kw semaine semana settimana vecka uke iso_week week_number"),
    "day": _words("day dy dd tag jour dia giorno dag день 日 day_of_month"),
    "day of year": _words("doy day_of_year yday"),
    "hour": _words("hour hr hh stunde heure hora ora uur hour_ending"),
    "minute": _words("minute mn"),
    "second": _words("second sec ss"),
}
DATES = _words("date dates datum fecha dato dag дата 日期 日付 날짜 tarih datetime dt timestamp month day week quarter")
TIMES = DATES | _words(
    "ds time period periode periodo zeit zeitraum tid tijd temps tiempo epoch unix ts 时间 yearmonth"
)
TIMES |= _words("ym yyyymm yyyymmdd year_month date_time time_period time_stamp observation_date")
TIMES |= _words("yearweek year_week epiweek yearquarter year_quarter")
STEPS = _words("t step steps timestep time_step tick index idx obs sample seconds")
COUNTERS = _words("id n no nr i k x row rownames number observation")
VALUES = ("y", "value", "obs value")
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
    return next((part for part, words in PARTS.items() if key in words), None)


def is_time(key: str) -> bool:
    """Say whether this is just a word for the time."""
    return key in TIMES or key in STEPS or key in PARTS["year"] or key in PARTS["month"] or key == "data"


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
    return bool(_TOTAL.match(key_of(text)))
