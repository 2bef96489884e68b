"""Making sure that the ranks of a job start from the same settings, weights and series."""

import copy
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import nn

from tsnets.datasets.panel import Series
from tsnets.forecast.inputs.categories import Categories
from tsnets.forecast.inputs.layout import Layout
from tsnets.forecast.ranks.base import Ranks
from tsnets.forecast.settings import Settings, describe

_OF_A_RANK = ("device", "time_budget")  # the settings in which ranks may differ


def common_settings(settings: Settings, ranks: Ranks) -> Settings:
    """The settings to work with: on this rank's device and, for a module of the user's, with rank zero's weights."""
    if ranks.count > 1:
        first, *others = ranks.gather(_described(settings))
        if unlike := [name for other in others for name in first if other[name] != first[name]]:
            raise ValueError(f"the ranks differ in {unlike[0]}: every rank must make the same Forecaster")
        if isinstance(settings.model, nn.Module):
            settings = replace(settings, model=_with_first_weights(settings.model, ranks))
    return on_device(settings, ranks)


def on_device(settings: Settings, ranks: Ranks) -> Settings:
    return settings if ranks.device is None else replace(settings, device=ranks.device)


def common_series(data: Any, settings: Settings, ranks: Ranks) -> tuple[Layout, list[Series]]:
    """Read the data, of which either every rank has all, or each has series of its own."""
    layout = Layout.of(data, settings)
    if ranks.count == 1:
        return layout, layout.series(data, keep_empty=True)
    layout = replace(layout, categories=_united(ranks.gather(layout.categories)))
    panel = layout.series(data, keep_empty=True)
    if ranks.agree(checksum(panel)):
        return layout, panel
    counts = Counter(ranks.chained([series.name for series in panel]))
    if len(counts) < counts.total():
        raise ValueError(
            f"the ranks have different data, yet several have the series {counts.most_common(1)[0][0]!r}: "
            "give every rank all the series, or each series to one rank"
        )
    return layout, ranks.chained(panel)


def checksum(panel: Sequence[Series], *others: Any) -> int:
    """A number that differs if the series, or any of some other arrays, frames and plain values, do."""
    total = 0
    for part in chain(others, *((each.name, each.ds[0], each.ds[-1], each.y, each.covariates) for each in panel)):
        values = pd.util.hash_pandas_object(part).to_numpy() if isinstance(part, pd.DataFrame) else part
        total = zlib.crc32(values.tobytes() if isinstance(values, np.ndarray) else repr(values).encode(), total)
    return total


def _described(settings: Settings) -> dict[str, Any]:
    values = {name: value for name, value in vars(settings).items() if name not in _OF_A_RANK}
    return {name: _plain(value) for name, value in values.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value if isinstance(value, Real) else describe(value)


def _with_first_weights(module: nn.Module, ranks: Ranks) -> nn.Module:
    module = copy.deepcopy(module)
    own = [*module.parameters(), *module.buffers()]
    with torch.no_grad():
        for tensor, first in zip(own, ranks.first([each.detach().cpu() for each in own]), strict=True):
            tensor.copy_(first)
    return module


def _united(found: Sequence[Categories]) -> Categories:
    labels: dict[str, list[str]] = {}
    for name, own in chain.from_iterable(each.labels.items() for each in found):
        labels[name] = list(dict.fromkeys([*labels.get(name, ()), *own]))
    return Categories(labels)
