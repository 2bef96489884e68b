"""The questions that a fit can answer about the coming steps. Each is a view of the same pass through the module."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from tsnets._arrays import Array
from tsnets.forecast.inputs.frames import Request
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.origins import spread_out
from tsnets.forecast.inputs.panel import Batch
from tsnets.forecast.model.distribution import mean_of
from tsnets.forecast.model.explaining import parts_of
from tsnets.forecast.model.fitted import Fitted, wanted_steps
from tsnets.forecast.model.paths import sample_paths
from tsnets.forecast.settings import Settings

_PATHS = 2000  # from which the quantiles of a running total are taken
_NUMBERS_AT_ONCE = 2**21  # in the paths of one batch

View = Callable[[Batch, Tensor], dict[str, Tensor]]
"""Maps a batch and the steps that are wanted of it to named columns `[series, horizon, ...]`."""


@dataclass(frozen=True)
class Answers:
    """For some histories, which may be newer than the fit or of other series. Results have a row for each."""

    fitted: Fitted
    histories: Sequence[History]
    settings: Settings

    def forecast(self, request: Request) -> dict[str, Array]:
        """The columns that `predict` gives."""
        view = self._totals if request.cumulative else self._steps
        found = self._viewed(lambda batch, wanted: view(batch, wanted, request), _PATHS * request.cumulative)
        columns = request.columns(found.pop("point"), np.moveaxis(found.pop("quantiles"), 2, 0))
        return columns | {name: column.ravel() for name, column in found.items()}

    def paths(self, count: int, seed: int) -> Array:
        """`[series, horizon, count]`."""
        generator = torch.Generator().manual_seed(seed)
        return self._viewed(lambda batch, wanted: {"y": self._paths(batch, wanted, count, generator)}, count)["y"]

    def parts(self) -> dict[str, Array]:
        def view(batch: Batch, wanted: Tensor) -> dict[str, Tensor]:
            parts = parts_of(self.fitted.combination, self.fitted.combination.read(batch), self.histories[0].columns)
            return {name: _at(part, wanted) for name, part in parts.items()}

        return {name: part.ravel() for name, part in self._viewed(view).items()}

    @torch.no_grad()
    def one_step_ahead(self) -> list[Array]:
        """For each series, the forecast of every step from those before it. The first has none."""
        panel = self.fitted.panel(self.histories)
        origins = spread_out(np.ones_like(panel.lengths), panel.lengths, panel.lengths)
        points = np.empty(len(origins.series))
        for rows, batch in self.fitted.batches(panel, origins, 1, self.settings.device):
            points[rows] = self.fitted.combination(batch).point[:, 0].cpu()
        return [np.append(np.nan, own) for own in np.split(points, (panel.lengths - 1).cumsum()[:-1])]

    def _steps(self, batch: Batch, wanted: Tensor, request: Request) -> dict[str, Tensor]:
        combination = self.fitted.combination
        reading = combination.read(batch)
        opinions = combination.opinions(reading)
        forecast = combination.finished(reading, opinions.combined(combination.weights[batch.series]))
        columns = {"point": forecast.point, "quantiles": forecast.at(request.probabilities)}
        if request.mean:
            columns["forecast-mean"] = forecast.support.held(mean_of(forecast.quantiles)[..., None])[..., 0]
        for name, quantiles, trust in zip(combination.names, *opinions, strict=True) if request.members else ():
            own = combination.finished(reading, quantiles).point
            columns[f"forecast-by-{name}"] = torch.where(trust[..., 0] > 0, own, torch.nan)
        return {name: _at(column, wanted) for name, column in columns.items()}

    def _totals(self, batch: Batch, wanted: Tensor, request: Request) -> dict[str, Tensor]:
        forecast = self.fitted.combination(batch)
        paths = sample_paths(forecast, self.fitted.combination.error_shares, _PATHS, torch.Generator().manual_seed(0))
        ordered = _at(paths, wanted).cumsum(1).sort(2).values
        ranks = [min(int(probability * _PATHS), _PATHS - 1) for probability in (0.5, *request.probabilities)]
        mean = _at(mean_of(forecast.quantiles), wanted).cumsum(1)
        point = ordered[..., ranks[0]].lerp(
            mean, (forecast.support.intermittence * forecast.support.has_resumed)[..., 0]
        )
        return {"point": point, "quantiles": ordered[..., ranks[1:]]} | (
            {"forecast-mean": mean} if request.mean else {}
        )

    def _paths(self, batch: Batch, wanted: Tensor, count: int, generator: torch.Generator) -> Tensor:
        combination = self.fitted.combination
        return _at(sample_paths(combination(batch), combination.error_shares, count, generator), wanted)

    @torch.no_grad()
    def _viewed(self, view: View, paths: int = 0) -> dict[str, Array]:
        """A column that some batches lack, such as a season of another frequency, is zero there."""
        panel, wanted = self.fitted.panel(self.histories), wanted_steps(self.histories, self.settings.horizon)
        if self.settings.pooling == "local" and not self.settings.usual.uses_pretrained and (panel.slots < 0).any():
            name = self.histories[int(panel.slots.argmin())].name
            raise ValueError(f"series {name!r} was not fitted, and with local pooling it has no networks")
        steps, columns = int(wanted.max()) + 1, dict[str, Array]()
        most = max(1, _NUMBERS_AT_ONCE // (steps * paths)) if paths else len(panel)
        for rows, batch in self.fitted.batches(panel, panel.ends(), steps, self.settings.device, most):
            for name, column in view(batch, torch.from_numpy(wanted[rows]).to(batch.series)).items():
                if name not in columns:
                    columns[name] = np.zeros((len(panel), *column.shape[1:]))
                columns[name][rows] = column.cpu()
        return columns


def _at(values: Tensor, steps: Tensor) -> Tensor:
    return values[torch.arange(len(steps), device=steps.device)[:, None], steps]
