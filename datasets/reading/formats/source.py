"""Get a file's bytes, unpacked if need be, and within the limits."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from tsnets.datasets import limits
from tsnets.datasets.reading.formats.foreign import check_members
from tsnets.datasets.reading.options import listing

_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,  # The digit is the level; a block or the end follows.
    rb"\xfd7zXZ|\x5d\0\0.{2}\xff{8}": lzma.open,
}
_DAMAGE = (OSError, EOFError, RuntimeError, OverflowError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def name_of(source: Any) -> str:
    """Return what to call `source` in a message."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fsdecode(source)
    name = getattr(source, "name", None) if hasattr(source, "read") else "the frame"
    return "standard input" if name == "<stdin>" else name if isinstance(name, str) else "the file"


def load(source: Any) -> bytes | str:
    """Return the content of a path, of "-" (standard input) or of an open file."""
    try:
        if isinstance(source, str) and source == "-":
            content = _limited(getattr(sys.stdin, "buffer", sys.stdin))
        elif isinstance(source, str | os.PathLike):
            content = _from_path(os.fsdecode(source))
        elif hasattr(source, "read"):
            content = _limited(source)
        else:
            raise ValueError(f"it must be a path, an open file or a DataFrame, not a {type(source).__name__}")
    except OSError as error:
        raise ValueError(f"it cannot be read ({error.strerror or error})") from error
    try:
        return content if isinstance(content, str) else _unpacked(content)
    except _DAMAGE as error:
        raise ValueError(f"it is compressed, but damaged or locked ({error})") from error


@contextmanager
def damage_as_value_error(form: str) -> Iterator[None]:
    """Libraries raise a dozen kinds of error at a damaged file."""
    try:
        yield
    except (limits.LimitError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"it is not a readable {form} file ({type(error).__name__}: {error})") from error


def is_zip(content: bytes) -> bool:
    """Say whether `content` is a zip archive, as workbooks are."""
    return content.startswith(b"PK\x03\x04")


def _from_path(name: str) -> bytes | str:
    if name.startswith(("http://", "https://")):
        raise ValueError("it is a web address; download the file first")
    path = Path(os.path.expanduser(name))  # noqa: PTH111 - Path.expanduser raises on a name like "~draft.csv"
    limits.check_file_size(path.stat().st_size)
    with path.open("rb") as file:
        return _limited(file)


def _limited(file: Any) -> Any:
    pieces, size = [], 0
    while piece := file.read(2**22):
        pieces.append(piece)
        size += len(piece)
        limits.check_file_size(size)
    return pieces[0][:0].join(pieces) if pieces else b""


def _unpacked(content: bytes) -> bytes:
    for magic, opener in _OPENERS.items():
        if re.match(magic, content, re.DOTALL):
            with opener(io.BytesIO(content)) as file:
                return _limited(file)
    if not is_zip(content):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        check_members(names)
        if "[Content_Types].xml" in names:
            return content
        files = [name for name in names if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")]
        if len(files) != 1:
            raise ValueError(f"it is an archive of {len(files)} files ({listing(files)}); unpack the one to read")
        limits.check_file_size(archive.getinfo(files[0]).file_size)
        return archive.read(files[0])
