"""A network that was trained on a `PanelDataModule`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import nn

from tsnets._arrays import Array
from tsnets.datasets import panel_windows
from tsnets.datasets.panel import Series
from tsnets.datasets.panel_windows import PanelLayout, PanelWindows, ScaledPanel, point_of
from tsnets.forecast.checkpoints.base import Predictor
from tsnets.forecast.inputs.origins import Origins
from tsnets.population.shapes import output_of

_WINDOWS_AT_ONCE = 1024


class PanelPredictor(Predictor):
    """Steps beyond the network's own horizon follow from feeding its forecasts back."""

    def __init__(self, net: nn.Module, layout: Mapping[str, Any], seen: Mapping[str, Any] | None) -> None:
        super().__init__(net, seen)
        self.layout = PanelLayout.from_dict(layout)
        self.block, self.column = self.layout.horizon, self.layout.column

    def covariates(self, data: Any) -> tuple[Sequence[str], Sequence[str]]:
        return self.layout.past_covariates, self.layout.future_covariates

    def ahead(self, panel: Sequence[Series], known: np.ndarray, horizon: int) -> Array:
        scaled = ScaledPanel(panel, known.tolist(), self.layout)
        latest = scaled.starts[:, None] + (known[:, None] + np.arange(-self.layout.context, 0)).clip(0)
        self.warn_if_unfamiliar(scaled.inputs[latest], [series.name for series in panel])
        return self._forecast(scaled, Origins(np.arange(len(panel)), known), horizon)

    def within(self, panel: Sequence[Series], known: np.ndarray, origins: Origins, horizon: int) -> Array:
        return self._forecast(ScaledPanel(panel, known.tolist(), self.layout), origins, horizon)

    @torch.no_grad()
    def _forecast(self, scaled: ScaledPanel, origins: Origins, horizon: int) -> Array:
        places = panel_windows.Origins(origins.series, origins.position, scaled.lengths[origins.series])
        windows, parts = PanelWindows(scaled, places, self.layout, self.weight.dtype), []
        for start in range(0, len(windows), _WINDOWS_AT_ONCE):
            rows = slice(start, start + _WINDOWS_AT_ONCE)
            values = np.empty((len(origins.series[rows]), 0))
            while values.shape[1] < horizon:
                block = output_of(self.net, self.net(windows.inputs(rows, values).to(self.weight.device)))
                point = point_of(block.cpu().double().numpy(), self.block)
                values = np.hstack([values, point.reshape(len(values), self.block)])
            parts.append(values[:, :horizon])
        return np.vstack(parts) * scaled.scales[origins.series, None] + scaled.centers[origins.series, None]
