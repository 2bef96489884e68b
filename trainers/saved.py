"""The part of a Lightning checkpoint that is tsnets' own. Reading it needs no Lightning."""

from collections.abc import Mapping
from typing import Any

FORMAT = 1


def own_part(checkpoint: Any) -> Mapping[str, Any]:
    """Return what `Evolution` or `Backprop` added to a checkpoint."""
    saved = checkpoint.get("tsnets") if isinstance(checkpoint, Mapping) else None
    if not isinstance(saved, Mapping):
        raise ValueError("this checkpoint was not saved by Evolution or Backprop")
    if saved["format"] > FORMAT:
        raise ValueError(f"the checkpoint has format {saved['format']}, newer than {FORMAT}: upgrade tsnets")
    return saved


def data_layout(data: Any) -> dict[str, Any] | None:
    """How a `SeriesDataModule` turns a series into inputs, which a forecast must repeat; `None` for other data."""
    from tsnets.datasets import SeriesDataModule

    if not isinstance(data, SeriesDataModule):
        return None
    layout = {name: getattr(data, name) for name in ("lags", "delay", "horizon", "closed_loop", "warmup")}
    variables = data.outputs // data.horizon
    sizes = {"variables": variables, "covariates": data.inputs - variables * data.lags}
    return layout | sizes | {"transform": data.transform.to_dict()}
