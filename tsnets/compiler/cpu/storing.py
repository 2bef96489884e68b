"""Keeping machine code on disk. A file is the SHA-256 digest of the code, followed by the code."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from tsnets._files import atomic, user_cache_folder

_DIGEST_LENGTH = hashlib.sha256().digest_size


def read(name: str) -> bytes | None:
    """The code that was kept under this name, if there is an undamaged copy."""
    for folder in _folders():
        with suppress(OSError):
            content = (folder / name).read_bytes()
            digest, code = content[:_DIGEST_LENGTH], content[_DIGEST_LENGTH:]
            if hashlib.sha256(code).digest() == digest:
                return code
    return None


def keep(name: str, code: bytes) -> None:
    """Write to the first folder that allows it, if any does. Other processes see the whole file or none."""
    for folder in _folders():
        with suppress(OSError, ValueError):
            folder.mkdir(parents=True, exist_ok=True)
            with atomic(folder / name) as unfinished:
                unfinished.write_bytes(hashlib.sha256(code).digest() + code)
            return


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "tsnets"
        return
    yield Path(__file__).parent / "__pycache__"
    with suppress(RuntimeError):  # A container's user may have no home.
        yield user_cache_folder()
