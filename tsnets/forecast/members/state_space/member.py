"""State-space networks as a member of the combination."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from scipy.stats import t as student
from torch import Tensor, nn

from tsnets.forecast.budget import Budget
from tsnets.forecast.inputs.panel import Batch
from tsnets.forecast.members.base import Lessons, Member, Plan, TrainingRecord
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.members.state_space.evidence import signals_of
from tsnets.forecast.members.state_space.fitting import fit_simulator
from tsnets.forecast.members.state_space.grouping import driven_groups
from tsnets.forecast.members.state_space.simulator import Simulator
from tsnets.forecast.members.study import Study
from tsnets.forecast.settings import Settings
from tsnets.networks.prior_fitted.layers import LEVELS

_TAILS = student(5)
_QUANTILES = (_TAILS.ppf(LEVELS) / _TAILS.ppf(0.9)).tolist()  # in usual errors, which bound the 80% interval


@dataclass(frozen=True, eq=False)
class StateSpaceNetworks(Plan):
    """One simulator for each of the `groups` of series. If `shared`, the only one serves any series."""

    name, purpose, cost = "state-space networks", "networks that simulate the series from its inputs", 1.0

    prior: float
    groups: Sequence[np.ndarray]
    shared: bool

    @classmethod
    def of(cls, study: Study, settings: Settings) -> Self | None:
        found = driven_groups(study, settings) if settings.may_simulate else None
        return None if found is None else cls(*found)

    def fit(
        self, study: Study, lessons: Lessons, settings: Settings, budget: Budget, validated: Member | None
    ) -> Member | None:
        ranks, groups, shared = budget.ranks, self.groups, self.shared
        designs: list[Any] = [None] * len(groups)
        if isinstance(validated, Simulators):  # The refit keeps the designs that were validated.
            groups, shared, designs = validated.groups, validated.shared, [each.design for each in validated.each]
        study = study.with_copies(np.concatenate(groups))
        numbers, own = range(len(groups))[ranks.portion(len(groups))], []
        for number, share in zip(numbers, budget.split([1] * len(numbers)), strict=True):
            if simulator := fit_simulator(signals_of(study, groups[number]), settings, share, designs[number]):
                own.append((number, simulator.state()))
        if not (found := dict(ranks.chained(own))):
            return None
        owners = torch.full((study.series + 1,), 0 if shared else -1)
        for place, number in enumerate(found):
            owners[groups[number]] = place
        member = Simulators([Simulator.from_state(state) for state in found.values()], owners, study.past)
        member.groups = [groups[number] for number in found]
        whose = f"for each of {len(found)} series, the first having " * (len(found) > 1)
        inputs = study.panel.histories[0].columns.future
        member.record = TrainingRecord([], "autograd", whose + member.each[0].described(inputs))
        return member


class Simulators(Member):
    """They read the series and the inputs as measured, and leave aside the effects that the regression found.

    Args:
        simulators: One for each group of series.
        owners: The simulator of each fitted series and then of any other; -1 for one that has none.
        past: How many of the covariates, the first, are not known ahead, and so are not read.
    """

    kind = "simulators"
    follows_inputs = True
    owners: Tensor
    groups: Sequence[np.ndarray] = ()

    def __init__(self, simulators: Sequence[Simulator], owners: Tensor, past: int) -> None:
        super().__init__()
        self.each: Any = nn.ModuleList(simulators)
        self.past = past
        self.register_buffer("owners", owners)

    @property
    def shared(self) -> bool:
        return bool(self.owners[-1] >= 0)

    @property
    def networks(self) -> list[nn.Module]:
        return [net for simulator in self.each for net in simulator.networks]

    def extent(self, batch: Batch) -> Tensor:
        ranges = torch.stack([simulator.moments[2:, -1] for simulator in self.each]).to(batch.history)
        owner = self.owners[batch.series]
        return torch.where(owner[:, None] < 0, torch.nan, ranges[owner.clamp(min=0)])

    def forward(self, reading: Reading) -> Tensor:
        history, owner = reading.batch.history, self.owners[reading.batch.series]
        inputs = reading.batch.covariates[..., self.past :].to(history)
        found = history.new_full((history.shape[0], 2, reading.horizon), torch.nan)
        for number, simulator in enumerate(self.each):
            if torch.compiler.is_exporting() or owner.is_meta:  # A graph cannot pick rows by their values.
                found = torch.where(owner[:, None, None] == number, simulator(history, inputs, reading.horizon), found)
            elif (rows := owner == number).any():
                found[rows] = simulator(history[rows], inputs[rows], reading.horizon)
        point, error = found.unbind(1)
        low, median, high = (
            reading.scaled(reading.applied.removed(values, history.shape[1]))[..., None]
            for values in (point - error, point, point + error)
        )
        return median + (high - low) / 2 * median.new_tensor(_QUANTILES)

    def state(self) -> dict[str, Any]:
        return {"simulators": [each.state() for each in self.each], "owners": self.owners, "past": self.past}

    @classmethod
    def from_state(cls, state: Mapping[str, Any], module: nn.Module | None) -> Self:
        simulators = [Simulator.from_state(each) for each in state["simulators"]]
        return cls(simulators, torch.tensor(state["owners"]), state["past"])
