"""One row of inputs for each step of a forecast: what the pretrained network made of it, and what it was not shown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import torch
from torch import Tensor

from tsnets.forecast.members.reading import Reading
from tsnets.forecast.members.study import Study
from tsnets.networks.prior_fitted.features import at_ages, same_phase
from tsnets.networks.prior_fitted.layers import DECILES
from tsnets.networks.prior_fitted.scaling import asinh


def half_width(quantiles: Tensor) -> Tensor:
    """Half of the 80% interval, `[series, steps, 1]`, with a little of the far tails for when that has no width."""
    inner, outer = (each[..., -1:] - each[..., :1] for each in (quantiles[..., DECILES], quantiles))
    return inner / 2 + outer / 50 + 1e-4


@dataclass(frozen=True)
class StepFeatures:
    """Values are shown as distances from the pretrained median, in half widths of its interval.

    Attributes:
        past: How many of the covariates, the first, are known only up to the origin.
        calendar: The names of the calendar features.
        inputs, outputs: The length of a row, and the number of quantiles.
        lags, cycles: How many of the latest values are shown, and how many at the same time in earlier cycles.
        largest_error: A target is held within this many half widths.
    """

    saved: ClassVar[tuple[str, ...]] = ("past", "calendar", "inputs", "outputs", "lags", "cycles", "largest_error")
    recurrent: ClassVar[bool] = False
    rows: ClassVar[int] = 1

    past: int
    calendar: Sequence[str]
    inputs: int
    outputs: int
    lags: int = 6
    cycles: int = 7
    largest_error: float = 50.0

    @classmethod
    def of(cls, study: Study, outputs: int) -> "StepFeatures":
        features = cls(study.past, study.panel.calendar.features, 0, outputs)
        _, reading = next(study.readings(study.panel.ends(slice(1)), 1, context=64))
        return replace(features, inputs=features.encode(reading, torch.zeros(1, 1).long().to(study.device)).shape[2])

    def __str__(self) -> str:
        return ", ".join(["the pretrained forecast", "the latest values", "earlier cycles", *self.calendar])

    def encode(self, reading: Reading, steps: Tensor) -> Tensor:
        """The rows `[origins, steps, inputs]` for these `steps` after the origins, counted from 0."""

        def of_steps(values: Tensor) -> Tensor:
            return values.gather(1, steps[..., None].expand(-1, -1, values.shape[2]))

        parts, features, quantiles = reading.parts, reading.features, of_steps(reading.prior.quantiles)
        median, width, ahead = of_steps(reading.prior.median), half_width(quantiles), (steps + 1).to(quantiles)
        ages = torch.cat([same_phase(season.period, ahead, self.cycles) for season in parts.seasons[:2]], 2)
        earlier = (at_ages(parts.scaled.values, ages) - median) * at_ages(parts.scaled.seen, ages)
        latest = features.offsets[:, None, -self.lags :].expand(-1, steps.shape[1], -1)
        from_base = of_steps(features.base[..., None]) - median
        guesses = [of_steps(features.step_guesses), of_steps(features.phase_guesses[:, :, :2].flatten(2))]
        distances = torch.cat([earlier, latest, from_base, *guesses, quantiles[..., DECILES][..., ::8] - median], 2)
        conditions = [width.log() / 2, median / 2, ahead[..., None].log() / 2, 1 / ahead[..., None]]
        known = [of_steps(reading.batch.dates), reading.static[:, None].expand(-1, steps.shape[1], -1) / 2]
        shown = [of_steps(reading.prior.hidden) / 2, asinh(distances / width), *conditions, *known]
        return torch.cat([part for part in (*shown, *self._covariates(reading, steps, ages)) if part.shape[2]], 2)

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.saved}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "StepFeatures":
        return cls(**{name: state[name] for name in cls.saved})

    def _covariates(self, reading: Reading, steps: Tensor, cycle_ages: Tensor) -> list[Tensor]:
        """Each at its latest values and, if it is known ahead, at the step and at the same time in earlier cycles."""
        covariates, now = reading.familiar_covariates, reading.history.shape[1]
        if not covariates.shape[2]:
            return []

        def at(positions: Tensor) -> Tensor:  # [origins, steps, positions, covariates]
            index = positions.clamp(min=0).flatten(1)[..., None].expand(-1, -1, covariates.shape[2])
            return covariates.gather(1, index).unflatten(1, positions.shape[1:])

        back = torch.arange(4, device=steps.device)
        latest = at(torch.zeros_like(steps)[..., None] + now - 1 - back)
        own = at(now + steps[..., None] - back)[..., self.past :]
        earlier = at(now - 1 - cycle_ages[..., : self.cycles].round().long())[..., self.past :]
        cycle = reading.parts.seasons[0].period[..., None] * torch.arange(8).to(cycle_ages) / 8
        last_cycle = at(now - 1 - cycle.long().expand(-1, steps.shape[1], -1)).mean(2)
        others = earlier[:, :, 0], earlier.mean(2), latest[:, :, 0, self.past :], last_cycle[..., self.past :]
        changes = [2 * (own[:, :, 0] - other) for other in others]
        return [asinh(part) for part in (latest[..., : self.past].flatten(2), last_cycle, own.flatten(2), *changes)]
