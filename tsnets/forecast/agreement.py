"""Making sure that the ranks of a job start from the same settings and weights, and that each series has one rank."""

import copy
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, filterfalse
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import nn

from tsnets.datasets.frames import GivenSeries
from tsnets.datasets.panel import Series, on_calendars
from tsnets.datasets.shares import share_of
from tsnets.forecast.inputs.layout import Layout
from tsnets.forecast.inputs.newcomers import has_values
from tsnets.forecast.members.study import FEW_SERIES
from tsnets.forecast.ranks.base import ALONE, Ranks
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


def own_series(data: Any, settings: Settings, ranks: Ranks) -> tuple[Layout, list[Series]]:
    """Read the data, of which either every rank has all or each has series of its own, and keep this rank's share.

    The series that have no values yet come last.
    """
    layout = Layout.of(data, settings, ranks)
    has_none = ranks.count > 1 and isinstance(data, pd.DataFrame) and data.empty
    given = [] if has_none else layout.given(data, keep_empty=True)
    names, has_all = ranks.chained([each.name for each in given]), ranks.count == 1 or ranks.agree(_checksum(given))
    if not names:
        raise ValueError("the data is empty")
    if not has_all:
        _refuse_overlap(names)
        if len(names) <= FEW_SERIES:  # A short series may need to see the others' calendar.
            given, has_all = ranks.chained(given), True
    panel = on_calendars(given, None)
    begun, waiting = list(filter(has_values, panel)), list(filterfalse(has_values, panel))
    if has_all:
        begun = begun[share_of(np.array([len(series.y) for series in begun]), ranks.rank, ranks.count)]
    else:
        waiting = ranks.chained(waiting)
    if not any(ranks.gather(len(begun))):
        raise ValueError(f"series {names[0]!r} has no values: all are missing")
    return layout, begun + waiting if waiting and _ends_last(begun, ranks) else begun


def all_series(own: Sequence[Series], ranks: Ranks, wanted: bool = True) -> list[Series]:
    """Those of all ranks, in the order of `own_series`. A rank by which they are not `wanted` keeps none."""
    panel: list[Series] = []
    for sender in range(ranks.count):
        part = ranks.chained(own if ranks.rank == sender else [])
        panel += part if wanted else []
    return sorted(panel, key=lambda series: not has_values(series))


def shared_out(panel: list[Series], ranks: Ranks, *request: Any) -> tuple[Ranks, list[Series]]:
    """The ranks that share a forecast, and this one's series. Ranks that ask for different things each work alone."""
    alike = ranks.count > 1 and ranks.agree(_checksum(panel, *request))
    sharing = ranks if alike and len(panel) >= 2 * ranks.count else ALONE  # A lone series is read by any name.
    return sharing, panel[sharing.portion(len(panel))]


def all_rows(own: pd.DataFrame, ranks: Ranks) -> pd.DataFrame:
    """The long frames of all ranks as one. A series that several have is taken from the last, where new ones go."""
    parts, seen = list[pd.DataFrame](), set[Any]()
    for part in reversed(ranks.gather(own)):
        parts.insert(0, part[~part["unique_id"].isin(seen)] if seen else part)
        seen.update(part["unique_id"].unique())
    columns = dict.fromkeys(name for part in parts for name in part)  # A rank may lack a season that others have.
    return pd.concat([part.reindex(columns=list(columns), fill_value=0.0) for part in parts], ignore_index=True)


def _checksum(panel: Sequence[Series | GivenSeries], *others: Any) -> int:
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


def _refuse_overlap(names: Sequence[Any]) -> None:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(
            f"the ranks have different data, yet several have the series {name!r}: "
            "give every rank all the series, or each series to one rank"
        )


def _ends_last(begun: Sequence[Series], ranks: Ranks) -> bool:
    """Whether this rank has the panel's latest value, after which the series that have none yet are to start."""
    ends = ranks.chained([(max(series.trimmed().ds[-1] for series in begun), ranks.rank)] if begun else [])
    return bool(max(ends)[1] == ranks.rank)
