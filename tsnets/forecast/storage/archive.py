"""One safetensors file that holds nested primitives and arrays, with a version and a checksum."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from torch import Tensor

from tsnets._files import atomic

_KIND = "tsnets forecaster"
_TREE = "tree"  # the tensor of bytes that holds the JSON, which may be too long for the file's header


def write(path: str | os.PathLike[str], tree: Any, version: int) -> None:
    arrays: dict[str, np.ndarray] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, Tensor):
            value = value.detach().cpu().numpy()
        if not isinstance(value, np.ndarray):
            raise ValueError(f"cannot save {value!r}, a {type(value).__name__}")
        arrays[str(len(arrays))] = value.copy(order="C")
        return {"$array": str(len(arrays) - 1)}

    text = json.dumps(tree, default=set_aside)
    arrays[_TREE] = np.frombuffer(text.encode(), np.uint8)
    header = {"kind": _KIND, "version": str(version), "sha256": _checksum(arrays)}
    with atomic(path) as temporary:
        Path(temporary).write_bytes(safetensors.numpy.save(arrays, header))


def read(path: str | os.PathLike[str], newest: int) -> tuple[Any, int]:
    """Return the tree and its format version, which may be no later than `newest`."""
    if not Path(path).is_file():
        raise ValueError(f"there is no file {path}")
    try:
        with safetensors.safe_open(os.fspath(path), "np") as file:
            header = file.metadata() or {}
            _check_header(path, header, newest)
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118 (not a dict)
    except (safetensors.SafetensorError, OSError, TypeError) as error:
        raise ValueError(f"{path} is damaged, or is not a saved forecaster: {error}") from error
    if header.get("sha256") != _checksum(arrays):
        raise ValueError(f"{path} is damaged: its contents do not match their checksum")
    tree = json.loads(arrays[_TREE].tobytes(), object_hook=lambda item: arrays.get(item.get("$array", ""), item))
    return tree, int(header["version"])


def _check_header(path: str | os.PathLike[str], header: dict[str, str], newest: int) -> None:
    if header.get("kind") != _KIND or not header.get("version", "").isdecimal():
        raise ValueError(f"{path} is damaged, or is not a saved forecaster")
    if int(header["version"]) > newest:
        raise ValueError(
            f"{path} has format version {header['version']}, newer than {newest}: upgrade tsnets to load it"
        )


def _checksum(arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype} {array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()
