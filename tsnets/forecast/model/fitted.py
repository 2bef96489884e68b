"""A fit as `Forecaster` holds it: the module, and all that is needed to feed it and to account for it."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from torch import nn

from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.origins import Origins
from tsnets.forecast.inputs.panel import Batch, Calendar, Panel
from tsnets.forecast.members.base import Member
from tsnets.forecast.model.evidence import Evidence
from tsnets.forecast.model.module import Combination
from tsnets.forecast.ranks.divided import Divided
from tsnets.forecast.settings import Settings


@dataclass(frozen=True, eq=False)
class Fitted:
    """`names` are those of the fitted series, in the order of the combination's tables."""

    version: ClassVar[int] = 3

    names: list[Hashable]
    calendar: Calendar
    combination: Combination
    evidence: Evidence

    @property
    def weights(self) -> dict[str, float]:
        """Each member's mean weight."""
        combination, decision = self.combination, self.combination.decision
        weights = dict(zip(combination.names, combination.weights[:-1].double().mean(0).tolist(), strict=True))
        if decision is None or not decision.advisers:
            return weights
        return {
            name: weight * (1 - decision.share) + decision.share * (name == decision.advisers)
            for name, weight in weights.items()
        }

    @property
    def networks(self) -> dict[str, list[nn.Module]]:
        members = zip(self.combination.names, self.combination.members, strict=True)
        return {name: member.networks for name, member in members if isinstance(member, Member)}

    def panel(self, histories: Sequence[History]) -> Panel:
        """The histories, each known by its name. One series is taken for the one fitted, by any name."""
        alone = len({history.name for history in histories}) == len(self.names) == 1
        slots = np.array([self.slots.get(each.name, alone - 1) for each in histories])
        return Panel(Divided.of(histories), self.calendar, slots, np.array([len(each.y) for each in histories]))

    def batches(
        self, panel: Panel, origins: Origins, horizon: int, device: str, most: int | None = None
    ) -> Iterator[tuple[np.ndarray, Batch]]:
        """The panel's batches on the device, to which the combination is moved as well."""
        self.combination.to(device)
        for rows, batch in panel.batches(origins, horizon, most=most):
            yield rows, batch.to(device)

    def state(self) -> dict[str, Any]:
        return {"calendar": self.calendar.state(), "evidence": self.evidence.state()} | self.combination.state()

    @classmethod
    def from_state(
        cls, state: Mapping[str, Any], names: list[Hashable], settings: Settings, module: nn.Module | None
    ) -> "Fitted":
        combination = Combination.from_state(state, settings, module)
        return cls(
            names[: len(combination.weights) - 1],
            Calendar.from_state(state["calendar"]),
            combination,
            Evidence.from_state(state["evidence"]),
        )

    @cached_property
    def slots(self) -> dict[Hashable, int]:
        """The place of each fitted series, by its name."""
        return {name: place for place, name in enumerate(self.names)}


def wanted_steps(histories: Sequence[History], horizon: int) -> np.ndarray:
    """The step of each date to be forecast, `[series, horizon]`. Dates skip steps at holidays and changes of clock."""
    return np.array([np.arange(horizon) if each.wanted is None else each.wanted for each in histories])
