"""Writing a file whole or not at all, and where to keep those that can be made again."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

Location = str | os.PathLike[str]


def user_cache_folder() -> Path:
    """The folder for tsnets among the user's caches. It may not exist yet."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache", "tsnets")


def check_writable(path: Location) -> None:
    """Raise a ValueError if `path` plainly cannot be written."""
    if path == "-":
        return
    target = Path(os.path.realpath(path))
    try:
        if target.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder")
        if not Path(path).exists() and not target.parent.is_dir():
            raise ValueError(f"cannot write {path}: there is no folder {Path(path).parent}")
        needed = [path] if _is_device(path) else [target.parent, *[target] * target.exists()]
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from error
    if not all(os.access(place, os.W_OK) for place in needed):
        raise ValueError(f"cannot write {path}: permission denied")


@contextmanager
def atomic(path: Location) -> Iterator[Path]:
    """Yield a temporary path with the same name, which replaces `path` only if the block succeeds.

    A link is followed, and an existing file keeps its permissions. A device or a pipe is written to directly.
    """
    check_writable(path)
    target = Path(os.path.realpath(path))
    try:
        if _is_device(path):
            yield Path(path)
            return
        with tempfile.TemporaryDirectory(prefix=".tsnets-", dir=target.parent) as folder:
            temporary = Path(folder, Path(path).name)
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror or error}") from error


def _is_device(path: Location) -> bool:
    return Path(path).exists() and not Path(path).is_file()
