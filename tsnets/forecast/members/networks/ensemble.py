"""Trained networks that read windows, and whose predictions are averaged."""

from collections.abc import Mapping
from typing import Any, Self

import torch
from torch import Tensor, nn

from tsnets.forecast.members.base import Member
from tsnets.forecast.members.networks.features import Features
from tsnets.forecast.members.networks.trained import Committee, Trained, trimmed_mean
from tsnets.forecast.members.networks.windows import Standardiser
from tsnets.forecast.members.reading import Reading


class Ensemble(Member):
    """One ensemble for all series or, with local pooling, one for each.

    Args:
        trained: The networks.
        features: What they are shown.
        standardiser: How each series is put on the scale that they were trained on.
        stretch: What the targets were multiplied by.
        owners: The ensemble of each fitted series and then of any other; -1 for one that has none.
    """

    kind = "ensemble"
    owners: Tensor

    def __init__(
        self, trained: Trained, features: Features, standardiser: Standardiser, stretch: float, owners: Tensor
    ) -> None:
        super().__init__()
        self.committee, self.record = Committee(trained), trained.record
        self.features, self.standardiser, self.stretch = features, standardiser, stretch
        self.register_buffer("owners", owners)

    @property
    def networks(self) -> list[nn.Module]:
        return [self.features.module(net) for net in self.committee.trained().modules()]

    def forward(self, reading: Reading) -> Tensor:
        features, horizon, owner = self.features, reading.horizon, self.owners[reading.batch.series]
        window = start = self.standardiser.window(
            reading, features.width, horizon + features.block, features.all_seasons
        )
        (low, high), blocks = features.plausible_range(window, horizon), []
        for _ in range(0, horizon, features.block):
            x, centre, scale = features.encode(window)
            outputs = trimmed_mean(self.committee(x, owner)[:, :, -1]).to(x)
            block = centre[:, -1] + scale[:, -1] * outputs / self.stretch
            blocks.append(torch.where(block.isfinite(), block, window.values[:, -1:]).clamp(low, high))
            window = window.advance(blocks[-1])
        standard = torch.cat(blocks, 1)[:, :horizon] + start.season[:, features.width : features.width + horizon]
        point = self.standardiser.restored(reading, start.centre + start.scale * standard)
        return reading.around(torch.where(owner[:, None] < 0, torch.nan, point))

    def state(self) -> dict[str, Any]:
        return self.committee.trained().state() | {
            "features": self.features.state(),
            "standardiser": self.standardiser.state(),
            "stretch": self.stretch,
            "owners": self.owners,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any], module: nn.Module | None) -> Self:
        trained, features = Trained.from_state(state, module), Features.from_state(state["features"])
        standardiser = Standardiser.from_state(state["standardiser"])
        return cls(trained, features, standardiser, state["stretch"], torch.tensor(state["owners"]))
