"""Tell a unit from a name, in the rows of a header."""

import re

from tsnets.datasets.reading.cells.numbers import CURRENCY

_SYMBOL = r"[nµμumcdhkKMGT]?(?:g|t|m|l|L|s|A|V|VAr?|var|Wh?|J|N|Pa|Hz|S|K|Ω|bar|mol|lx|B|bit|rad)|min|[CFh%‰]"
_WORDS = (
    "volts amps amperes watts ohms celsius fahrenheit kelvin degrees deg degc degf degt percent pct rh ppm "
    "ppb ppt psu psi ph ntu db dba rpm lux mb mbar hpa kwh mwh kw mw mmhg inhg metres meters litres liters gallons gal "
    "tonnes tons lbs oz inches in ft feet cfs gpm mi miles nmi knots kts mph kph kmh seconds sec minutes hours hrs "
    "days years yr dollars euros pounds thousands millions billions mn bn mio persons units pcs unitless ratio per of "
    "grad prozent stück string float double int integer numeric "
    "rn"  # What loggers write for the number of a record.
)
_WORD = "|".join(f"{word}?" if word.endswith("s") else word for word in _WORDS.split())
_TOKEN = re.compile(rf"{_SYMBOL}|{CURRENCY}|(?i:{_WORD})")
_ASIDE = re.compile(r"[(\[].*[)\]]|(?i:yyyy.*|dd\W.*|hh:mm.*|utc|degrees_.*)|1|'?0+s?|.*= ?100|[^\w\s]+\w?")


def is_unit(cell: str) -> bool:
    """Say whether a cell gives a unit or a format: "Deg C", "m3/s", "1000 t", "(kg)", "2015=100", "dd/mm/yyyy"."""
    if _ASIDE.fullmatch(cell):
        return True
    tokens = re.findall(r"[^\W\d_²³]+|[%‰$€£¥]", cell)
    is_numbered = re.fullmatch(r"[A-Z]\d+|.*[ _]\d+", cell)  # T1 and "Meter 2" are names.
    return bool(tokens) and not is_numbered and all(map(_TOKEN.fullmatch, tokens))


def share_of_units(cells: list[str]) -> float:
    """Return the share of the cells that are not empty which give units."""
    return sum(map(is_unit, filter(None, cells))) / max(sum(map(bool, cells)), 1)
