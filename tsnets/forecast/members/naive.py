"""The members that repeat what was last seen. Nothing else is exact on a series that repeats exactly."""

from typing import Self

import torch
from torch import Tensor

from tsnets.forecast.inputs.tensors import latest
from tsnets.forecast.members.base import FixedMember
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.members.study import Study
from tsnets.forecast.settings import Settings
from tsnets.networks.prior_fitted.features import at_ages, same_phase


class Naive(FixedMember):
    """The last value observed."""

    kind = "naive"
    name, prior, purpose = "naive", 0.01, "the last value"

    def forward(self, reading: Reading) -> Tensor:
        return reading.around(latest(reading.history).expand(-1, reading.horizon))


class SeasonalNaive(FixedMember):
    """The last cycle of the first period. It has no opinion on a step whose value in that cycle is missing."""

    kind = "seasonal-naive"
    name, prior, purpose = "seasonal naive", 0.01, "the last cycle"

    @classmethod
    def of(cls, study: Study, settings: Settings) -> Self | None:
        return None if settings.season == 1 else super().of(study, settings)

    def forward(self, reading: Reading) -> Tensor:
        parts = reading.parts
        age = same_phase(parts.seasons[0].period, parts.steps, 1)[..., 0]
        values = at_ages(parts.history.nan_to_num(), age)
        return reading.around(torch.where(at_ages(parts.scaled.seen, age) > 0, values, torch.nan))
