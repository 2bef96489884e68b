"""The part of a Lightning checkpoint that is tsnets' own. Reading it needs no Lightning."""

import os
import pickle
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from tsnets._checks import known_format
from tsnets.trainers.lightning.numpy_numbers import numbers_allowed

FORMAT = 1
_ZIP_START = b"PK\x03\x04"


def read_checkpoint(path: str | os.PathLike[str]) -> Any:
    """Load a checkpoint onto the CPU, running nothing that it holds."""
    try:
        with opening(path):
            return torch.load(path, map_location="cpu", weights_only=True)
    except (OSError, RuntimeError, EOFError, KeyError, IndexError, pickle.UnpicklingError) as error:
        reason = getattr(error, "strerror", None) or "it is damaged, or holds more than tensors and primitives"
        raise ValueError(f"cannot read the checkpoint {path}: {reason}") from error


@contextmanager
def opening(source: Any) -> Iterator[None]:
    """Surround whatever loads the checkpoint, so that it may hold NumPy's numbers, and a cut-off file is named."""
    try:
        with numbers_allowed():
            yield
    except Exception:
        refuse_cut_off(source)
        raise


def refuse_cut_off(source: Any) -> None:
    """Refuse a local file that starts as a checkpoint does, as a zip archive, but lacks the archive's closing index."""
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):  # noqa: PTH113
        return
    with Path(source).open("rb") as file:
        is_cut_off = _ZIP_START.startswith(file.read(len(_ZIP_START))) and not zipfile.is_zipfile(file)
    if is_cut_off:
        raise ValueError(
            f"{source} is cut off after {Path(source).stat().st_size:,} bytes, as when a save or a copy is "
            "interrupted or the disk is full: copy it again, or use an earlier checkpoint"
        )


def own_part(checkpoint: Any) -> Mapping[str, Any]:
    """Return what `Evolution` or `Backprop` added to a checkpoint."""
    saved = checkpoint.get("tsnets") if isinstance(checkpoint, Mapping) else None
    if not isinstance(saved, Mapping):
        raise ValueError("this checkpoint was not saved by Evolution or Backprop")
    known_format("checkpoint", saved["format"], FORMAT)
    return saved


def data_layout(data: Any) -> dict[str, Any] | None:
    """How a `SeriesDataModule` turns a series into inputs, which a forecast must repeat; `None` if unknown."""
    from tsnets.datasets import SeriesDataModule

    if not isinstance(data, SeriesDataModule) or not _is_built_in(data.transform):
        return None
    layout = {name: getattr(data, name) for name in ("lags", "delay", "horizon", "closed_loop", "warmup")}
    variables = data.outputs // data.horizon
    sizes = {"variables": variables, "covariates": data.inputs - variables * data.lags}
    names = {"column": data._column, "covariate_names": data._covariate_names}
    return layout | sizes | names | {"transform": data.transform.to_dict(), "windows": data.serves_windows}


def panel_layout(data: Any) -> dict[str, Any] | None:
    """The same for a `PanelDataModule`, as `PanelLayout.from_dict` takes it."""
    from tsnets.datasets import PanelDataModule

    return data.layout.to_dict() if isinstance(data, PanelDataModule) else None


def training_range(data: Any) -> dict[str, Any] | None:
    """What either data module trained on: the fields of its `Seen`."""
    from tsnets.datasets import PanelDataModule, SeriesDataModule

    if not isinstance(data, SeriesDataModule | PanelDataModule):
        return None
    return {name: getattr(data._seen, name) for name in ("low", "high", "held_back", "held_back_share")}


def _is_built_in(transform: Any) -> bool:
    """Whether `Transform.from_dict` would give this transform back."""
    own = type(transform).__module__ == "tsnets.datasets.transforms"
    return own and all(map(_is_built_in, getattr(transform, "steps", ())))
