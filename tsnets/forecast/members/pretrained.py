"""The network that has learnt from simulated series, as a member."""

from typing import Self

from torch import Tensor

from tsnets.forecast.members.base import FixedMember
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.members.study import Study
from tsnets.forecast.settings import Settings


class Pretrained(FixedMember):
    """The combination holds its weights, since the other members lean on its forecast too."""

    kind = "pretrained"
    name, prior, purpose = "pretrained", 1.0, "a network that has learnt from simulated series"

    @classmethod
    def of(cls, study: Study, settings: Settings) -> Self | None:
        return cls() if settings.uses_pretrained else None

    def forward(self, reading: Reading) -> Tensor:
        return reading.prior.quantiles
