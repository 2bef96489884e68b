"""Keeping machine code on disk. A file is the SHA-256 digest of the code, followed by the code."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from tsnets._files import atomic, user_cache_folder

_DIGEST_LENGTH = hashlib.sha256().digest_size

MOST_BYTES = 2**26
"""What the kernels in a folder may take in all. Beyond it, those that have gone unused for longest are deleted."""


def read(name: str) -> bytes | None:
    """The code that was kept under this name, if there is an undamaged copy."""
    for folder in _folders():
        with suppress(OSError):
            content = (folder / name).read_bytes()
            digest, code = content[:_DIGEST_LENGTH], content[_DIGEST_LENGTH:]
            if hashlib.sha256(code).digest() == digest:
                with suppress(OSError):
                    os.utime(folder / name)
                return code
    return None


def keep(name: str, code: bytes) -> None:
    """Write to the first folder that allows it, if any does. Other processes see the whole file or none."""
    for folder in _folders():
        with suppress(OSError, ValueError):
            folder.mkdir(parents=True, exist_ok=True)
            with atomic(folder / name) as unfinished:
                unfinished.write_bytes(hashlib.sha256(code).digest() + code)
            _trim(folder)
            return


def _trim(folder: Path) -> None:
    """Another process may be doing the same, so any file may already be gone."""
    files = []
    for file in folder.glob("*.kernel"):
        with suppress(OSError):
            files.append((file.stat(), file))
    room = MOST_BYTES
    for status, file in sorted(files, key=lambda pair: -pair[0].st_mtime):
        room -= status.st_size
        if room < 0:
            with suppress(OSError):
                file.unlink()


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "tsnets"
        return
    yield Path(__file__).parent / "__pycache__"
    with suppress(RuntimeError):  # A container's user may have no home.
        yield user_cache_folder()
