"""A pretrained Chronos model as a member. See Ansari et al., "Chronos-2: From Univariate to Universal Forecasting"."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import torch
from torch import Tensor

from tsnets.forecast.members.adapters import begun, in_numpy
from tsnets.forecast.members.base import Member
from tsnets.forecast.members.reading import Reading
from tsnets.networks.prior_fitted.layers import DECILES

_DECILES = [tenth / 10 for tenth in range(1, 10)]
_SERIES_AT_ONCE = 16

_in_use: "WeakValueDictionary[str, Any]" = WeakValueDictionary()  # Its weights are large, and nothing changes them.


class OnDisk(str):
    """The name of a model that only a saved file asks for. It is never downloaded."""


class Chronos(Member):
    """By its name on the Hugging Face hub, or by its folder. Chronos-2 is shown the covariates as well."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name, self.pipeline = name, _pipeline(name)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        """A copy shares the weights, and a pickle only names them."""
        return type(self), (self.name,)

    def forward(self, reading: Reading) -> Tensor:
        from chronos import Chronos2Pipeline

        histories, covariates = in_numpy(reading.history), in_numpy(reading.covariates)
        takes_covariates = covariates.shape[2] > 0 and isinstance(self.pipeline, Chronos2Pipeline)
        rows, tasks = [], list[Any]()
        for row, start in begun(histories):
            values = torch.from_numpy(histories[row, start:]).float()
            rows.append(row)
            tasks.append(_task(values, covariates[row, start:], reading.ranges.past) if takes_covariates else values)
        deciles = torch.full_like(reading.prior.quantiles[..., DECILES], torch.nan).to(reading.history)
        self.pipeline.model.to(deciles.device)
        for first in range(0, len(rows), _SERIES_AT_ONCE):
            some = slice(first, first + _SERIES_AT_ONCE)
            deciles[rows[some]] = self.deciles(tasks[some], reading.horizon).to(deciles)
        return reading.from_deciles(deciles)

    def deciles(self, tasks: list[Any], horizon: int) -> Tensor:
        with torch.random.fork_rng(devices=()):  # The first Chronos models draw samples.
            torch.default_generator.manual_seed(0)
            found = self.pipeline.predict_quantiles(tasks, horizon, quantile_levels=_DECILES)[0]
        return torch.stack([each.reshape(horizon, -1) for each in found])


def _task(values: Tensor, covariates: np.ndarray, past: int) -> dict[str, Any]:
    """One series with its covariates, of which the first `past` are not known ahead."""
    columns = list(enumerate(torch.from_numpy(covariates).float().unbind(1)))
    return {
        "target": values,
        "past_covariates": {str(place): column[: len(values)] for place, column in columns},
        "future_covariates": {str(place): column[len(values) :] for place, column in columns[past:]},
    }


def _pipeline(name: str) -> Any:
    try:
        from chronos import BaseChronosPipeline
    except ImportError as error:
        raise ValueError(f'the extra member {name!r} needs Chronos: pip install "tsnets[chronos]"') from error
    folder = str(Path(name).resolve()) if Path(name).is_dir() else None
    if (pipeline := _in_use.get(folder or name)) is None:
        source = folder or (_downloaded(name) if isinstance(name, OnDisk) else name)
        try:
            with _no_progress_bars():
                pipeline = _in_use[folder or name] = BaseChronosPipeline.from_pretrained(
                    source, trust_remote_code=False
                )
        except (OSError, ValueError) as error:
            reason = str(error).partition("\n")[0]
            raise ValueError(f"the extra member {name!r} is no Chronos model that can be loaded: {reason}") from error
    return pipeline


def _downloaded(name: str) -> str:
    """The folder in which the hub's client has already put a model."""
    from huggingface_hub import hf_hub_download

    try:
        return str(Path(hf_hub_download(name, "config.json", local_files_only=True)).parent)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"the forecaster uses the Chronos model {name!r}, which is not on this machine: give its folder, or its "
            "name to download it, in extra_members or as --extra-member"
        ) from error


@contextmanager
def _no_progress_bars() -> Iterator[None]:
    from transformers.utils import logging

    were_shown = logging.is_progress_bar_enabled()
    if were_shown:
        logging.disable_progress_bar()
    try:
        yield
    finally:
        if were_shown:
            logging.enable_progress_bar()
