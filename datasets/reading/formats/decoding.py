"""Turn bytes into text."""

import codecs
import re

from tsnets.datasets.reading.formats.foreign import check_bytes, check_text
from tsnets.datasets.reading.options import option

_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF8, "UTF-8"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)
_CODE_PAGES = {"cp1251": "Cyrillic", "cp1253": "Greek", "cp932": "Japanese", "gbk": "Chinese", "cp949": "Korean"}
_STRAY = re.compile("[\udc80-\udcff]")


def decode(content: bytes, encoding: str | None, notes: list[str]) -> tuple[str, str]:
    """Return the text and the name of its encoding. A byte-order mark outranks `encoding`."""
    check_bytes(content)
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content)
    try:
        return content.decode(encoding or "UTF-8"), encoding or "UTF-8"
    except UnicodeDecodeError as error:
        if encoding:
            cause = ", as the file's start declares: it is damaged" if marked else f"; check {option('encoding')}"
            raise ValueError(f"byte {error.start:,} is not {encoding}{cause}") from error
    check_text(content[:65536].decode("latin-1"))
    text = content.decode("UTF-8", "surrogateescape")
    if len(_STRAY.findall(text)) < len(re.findall("[^\x00-\x7f]", text)) / 2:
        notes.append("read a few bytes that are not UTF-8 as cp1252")
        return _STRAY.sub(lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), text), "UTF-8"
    encoding = _code_page(content)
    notes.append(f"assumed the encoding {encoding}; if names look wrong, set {option('encoding')}")
    return content.decode(encoding, "replace"), encoding


def _unmarked_utf16(content: bytes) -> str | None:
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 4 or min(even, odd) > len(start) / 20:
        return None
    return "UTF-16-LE" if odd > even else "UTF-16-BE"


def _code_page(content: bytes) -> str:
    """Western text has an accent here and there; other scripts have whole words of bytes above 127."""
    runs = [match[0] for match, _ in zip(re.finditer(rb"[\x80-\xff]+", content), range(2000), strict=False)]
    words = [run for run in runs if len(run.strip(b"\xa0\x96\x97")) > 3]
    if sum(map(len, words)) <= 0.3 * sum(map(len, runs)):
        return "cp1252"
    letters = b" ".join(words).decode("cp1251", "replace")
    vowels = sum(map(letters.lower().count, "аеиоуыэюяі")) / len(letters)
    if 0.3 < vowels < 0.55 and all(w.istitle() or w.islower() or w.isupper() for w in letters.split()):
        return "cp1251"
    start = content.index(words[0])
    cell = re.split(rb"[,;\t\r\n\"]", content[start : start + 80])[0]
    texts = {name: cell.decode(name, "replace") for name in _CODE_PAGES}
    readings = [
        f"{name!r} ({_CODE_PAGES[name]}: {text[:12]!r})" for name, text in texts.items() if "\ufffd" not in text
    ]
    raise ValueError(f"its encoding is not marked; set {option('encoding')} to {' or '.join(readings) or 'its name'}")
