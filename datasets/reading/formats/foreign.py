"""Formats that are not read. Each is known by its start, so that it can be refused by name."""

import re

_SAVE = "save its table as xlsx or CSV"
_UNPACK = "unpack it first"
_LOAD = "load it in Python and pass a DataFrame, or convert it to CSV"
_CONVERT = "convert it to a table with a row for each time"

_BINARY = (
    (rb"\xd0\xcf\x11\xe0", "an old-style or password-protected Excel workbook", _SAVE),
    (rb"%PDF", "a PDF document", _SAVE),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"\x04\x22\x4d\x18", "compressed with LZ4", _UNPACK),
    (rb"\x1f\x9d", "compressed with Unix compress", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb".{257}ustar( {2})?\0", "a tar archive", _UNPACK),
    (rb"ARROW1\0", "an Arrow or Feather file", _LOAD),
    (rb"\x89HDF", "an HDF5 or NetCDF file", _LOAD),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", _LOAD),
    (rb"SQLite format 3\0", "an SQLite database", _LOAD),
    (rb"\x93NUMPY", "a NumPy array", _LOAD),
    (rb"\x80[\x02-\x05]", "a Python pickle", _LOAD),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _LOAD),
    (rb"(RDX\d\n)?X\n\0\0", "an R data file", _LOAD),
    (rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0", "a Stata file", _LOAD),
    (rb"\$FL[23]@", "an SPSS file", _LOAD),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", _LOAD),
)
_MEMBERS = {
    "mimetype": "an OpenDocument file",
    "xl/workbook.bin": "a binary Excel workbook (xlsb)",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "an Apple Numbers document",
}
_TEXT = (
    (r"OFXHEADER|(<\?xml[^>]*>\s*)?<\??OFX", "an OFX bank statement", _CONVERT),
    (r"(?i:<!doctype|<html|<table)", "a web page", "a failed download can leave one"),
    (r"<\?xml|<\w+ xmlns", "XML", _LOAD),
    (r'\[?\s*\{\s*"|\[\s*\[', "JSON", _LOAD),
    (r"100\W+NEM12\b|200\W+\w{10,11}\W[^\n]*\n\W?300\W+20\d{6}\W", "NEM12 meter data", _CONVERT),
    (r"100\W+NEM13\b", "NEM13 meter data", _CONVERT),
    (r"UNA:\+|UNB\+UNO", "an EDIFACT message", _CONVERT),
    (r"!(Type:|Account\s)", "a QIF bank statement", _CONVERT),
    (r"(\{1:[^\n]*\s+)?:20:[^\n]*\n:2[15]:", "an MT940 bank statement", _CONVERT),
    (r'(CHARSET|AXIS-VERSION)="', "a PC-Axis file", _CONVERT),
    (r"LOCATION,[^\n]*\nDESIGN CONDITIONS,", "an EnergyPlus weather file", _CONVERT),
    (r"(#[^\n]*\n\s*)*@(?i:problemname)\s", "an sktime .ts file", _CONVERT),
)
_CONTROLS = re.compile("[\x00-\x08\x0e-\x19]")
_START = 65_536


def check_bytes(content: bytes) -> None:
    """Refuse a binary format."""
    for signature, name, advice in _BINARY:
        if re.match(signature, content, re.DOTALL):
            raise _refusal(name, advice)


def check_members(names: list[str]) -> None:
    """Refuse a document that is a zip archive with these members, as xlsx is."""
    for member, name in _MEMBERS.items():
        if member in names:
            raise _refusal(name, _SAVE)


def check_text(text: str) -> None:
    """Refuse text that is no table."""
    start = text[:_START].lstrip('\ufeff \t\r\n"')
    for signature, name, advice in _TEXT:
        if re.match(signature, start):
            raise _refusal(name, advice)
    if "\0" in text or len(_CONTROLS.findall(start)) > 2:
        raise ValueError("it is neither text, xlsx nor Parquet")


def _refusal(name: str, advice: str) -> ValueError:
    return ValueError(f"it is {name}, which is not read; {advice}")
