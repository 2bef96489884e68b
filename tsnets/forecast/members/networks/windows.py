"""The latest values of each series as a network that forecasts a point is shown them: standardised, with no gaps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from tsnets._arrays import Array
from tsnets.datasets.transforms import Transform, make_transform
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.rows import moments
from tsnets.forecast.inputs.tensors import last, ratio, weighted_mean, without_gaps
from tsnets.forecast.members.networks.transforming import Transforming
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.ranks.divided import Divided
from tsnets.forecast.settings import SCALING_TRANSFORMS


@dataclass(frozen=True, eq=False)
class Window:
    """Standard values `[origins, width]` less their season. Such a value `v` stands for `centre + scale * v`."""

    values: Tensor
    count: Tensor  # [origins, 1]: how many of them follow the start of the series
    season: Tensor  # [origins, width + ahead]: what was taken out of the values, continued
    covariates: Tensor  # [origins, width + ahead, covariates]
    leaders: Tensor  # the past ones among those, not held within their ranges
    centre: Tensor
    scale: Tensor

    def advance(self, predicted: Tensor) -> "Window":
        """The window as it would be had `predicted` come true."""
        steps = predicted.shape[1]
        values = torch.cat([self.values, predicted], 1)[:, steps:]
        later = {name: getattr(self, name)[:, steps:] for name in ("season", "covariates", "leaders")}
        return replace(self, values=values, count=self.count + steps, **later)


class Standardiser(nn.Module):
    """Transforms and standardises each fitted series in one way at every origin, and any other by its own history.

    Args:
        moments: `[series, 2]`: the mean and the standard deviation of each fitted series, once transformed.
        transforms: The user's transform as fitted to each series, and then unfitted; or none.
    """

    moments: Tensor

    def __init__(self, moments: Tensor, transforms: Sequence[Transform] = ()) -> None:
        super().__init__()
        self.register_buffer("moments", moments)
        self.transforms, self.transforming = transforms, Transforming(transforms) if transforms else None

    @classmethod
    def of(cls, histories: Divided[History], choice: Any) -> "Standardiser":
        if choice in ("auto", "none", *SCALING_TRANSFORMS):
            return cls(torch.tensor(np.array(histories.each(lambda history: moments(history.y)))))

        def fitted(history: History) -> tuple[Transform, tuple[Array, Array]]:
            try:
                transform = make_transform(choice).fit(history.y)
                return transform, moments(transform.transform(history.y))
            except ValueError as error:
                raise ValueError(f"series {history.name!r}: {error}") from error

        transforms, found = zip(*histories.each(fitted), strict=True)
        return cls(torch.tensor(np.array(found)), [*transforms, make_transform(choice)])

    def window(self, reading: Reading, width: int, ahead: int, all_seasons: bool) -> Window:
        """The last `width` values, less the calendar's seasons or `all_seasons`, and what is known `ahead`."""
        if self.transforms:
            reading = reading.with_history(self.transformed(reading, reading.history))
        parts, length = reading.parts, reading.parts.history.shape[1]
        seasons = parts.seasons if all_seasons else parts.seasons[: parts.given]
        pattern = sum((season.fitted for season in seasons), torch.zeros_like(parts.seasons[0].fitted))
        level = parts.course.level.expand_as(parts.steps)
        plain = torch.cat([parts.scaled.values - pattern[:, :length], level], 1)
        season = parts.scale.invert(plain + pattern) - parts.scale.invert(plain)

        values = last(parts.history - season[:, :length], width)
        values = torch.where(values.isnan().all(1, keepdim=True), parts.scale.centre, values)
        centre, scale = self._moments(reading)
        after = torch.arange(-width, ahead, device=values.device).clamp(max=reading.horizon - 1)
        return Window(
            values=(without_gaps(values) - centre) / scale,
            count=parts.scaled.span.to(values).clamp(max=width),
            season=season[:, (length + after).clamp(min=0)] / scale,
            covariates=reading.familiar_covariates[:, (reading.history.shape[1] + after).clamp(min=0)].to(values),
            leaders=reading.leaders[:, (reading.history.shape[1] + after).clamp(min=0)].to(values),
            centre=centre,
            scale=scale,
        )

    def transformed(self, reading: Reading, values: Tensor) -> Tensor:
        """`values`, which begin with the reading's history, in the user's transform."""
        return values if self.transforming is None else self.transforming(reading, values)

    def restored(self, reading: Reading, forecast: Tensor) -> Tensor:
        """A transformed `forecast`, `[series, horizon]`, in the data's units."""
        return forecast if self.transforming is None else self.transforming.restored(reading, forecast)

    def state(self) -> dict[str, Any]:
        return {"moments": self.moments, "transforms": [pack_transform(each) for each in self.transforms]}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Standardiser":
        return cls(torch.tensor(state["moments"]), [Transform.from_dict(each) for each in state["transforms"]])

    def _moments(self, reading: Reading) -> tuple[Tensor, Tensor]:
        (centre, spread), seen, series = reading.scale, reading.parts.scaled.seen, reading.batch.series[:, None]
        standard = reading.scale.standard(torch.where(seen > 0, reading.parts.history, centre))
        mean = weighted_mean(standard, seen)
        deviation = spread * (weighted_mean((standard - mean).square(), seen) + 1e-12).sqrt()
        own = torch.cat([centre + spread * mean, deviation + (ratio(spread, spread) == 0)], 1)
        centre, scale = torch.where(series < 0, own, self.moments[series[:, 0]].to(own)).split(1, 1)
        return centre, scale


def pack_transform(transform: Transform) -> dict[str, Any]:
    for step in getattr(transform, "steps", [transform]):
        if type(step).__module__ != Transform.__module__:
            raise ValueError(f"a file holds no code, so the transform {type(step).__name__} cannot be saved")
    return transform.to_dict()
