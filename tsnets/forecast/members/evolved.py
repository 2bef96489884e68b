"""Networks that have learnt a series' rule and forecast on their own outputs, as a member of the combination."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from tsnets.forecast.budget import Budget
from tsnets.forecast.inputs.rows import evenly
from tsnets.forecast.members.base import Lessons, Member, Plan, TrainingRecord
from tsnets.forecast.members.networks.architectures import architecture_for
from tsnets.forecast.members.networks.member import is_local
from tsnets.forecast.members.networks.windows import Standardiser
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.members.recurrent import Loop, fit_loop, rule_prior
from tsnets.forecast.members.recurrent.evidence import FEWEST_VALUES
from tsnets.forecast.members.state_space.grouping import driven_groups
from tsnets.forecast.members.study import Study
from tsnets.forecast.settings import Settings

_ASKED_PRIOR = 3.0
_LEAST_PRIOR = 0.05  # for each series of the panel, up to 1: with less, a search is not worth its time
_RIVAL = 2.0  # The evidence for a rule must be this many times that for a state.
_TESTED, _MOST_TAUGHT = 7, 64  # series of a large panel


@dataclass(frozen=True, eq=False)
class EvolvedNetworks(Plan):
    """One loop for each of the `groups` of series. If `shared`, the only one serves any series.

    Loops that are to `follow_inputs` learn from the series as it was measured, with the effects still in.
    """

    cost = 1.0

    name: str
    prior: float
    purpose: str
    groups: Sequence[np.ndarray]
    shared: bool
    follows_inputs: bool

    @classmethod
    def of(cls, study: Study, settings: Settings) -> Self | None:
        if not (settings.trainer == "hybrid" or _is_left_open(settings)):
            return None
        local, everyone = is_local(study, settings), np.arange(study.series)
        if settings.pooling == "auto" and not settings.automatic:  # As the only networks, they must serve every series.
            local = local and bool(study.panel.lengths.min() >= FEWEST_VALUES)
        chosen, prior, driven = everyone, _ASKED_PRIOR, None if settings.signs else driven_groups(study, settings)
        follows_inputs = driven is not None and not settings.may_simulate
        if settings.trainer != "hybrid" and not (follows_inputs and not settings.automatic):
            each_decides = local and settings.automatic and study.few_series
            tested = everyone if each_decides else np.array(evenly(range(study.series), _TESTED))
            readable = study.with_copies(tested)
            priors = np.array([_rule_prior(readable, series, settings) for series in tested.tolist()])
            if driven is not None and settings.may_simulate:  # State-space networks are the better at that job.
                priors[np.isin(tested, np.concatenate(driven.series)) & (priors <= _RIVAL * driven.prior)] = 0
            passed = priors > (min(1.0, _LEAST_PRIOR * study.series) if settings.automatic else 0)
            if not (passed.any() if each_decides else passed.mean() > 0.5):
                return None
            chosen = tested[passed] if each_decides else everyone
            prior = float(priors[passed].mean()) if settings.automatic else _ASKED_PRIOR
        name = "evolved networks" if settings.automatic else architecture_for(settings.model, "hybrid").name
        groups = np.split(chosen, len(chosen)) if local else [np.array(evenly(chosen.tolist(), _MOST_TAUGHT))]
        purpose = "networks that were evolved to forecast on their own outputs"
        return cls(name, prior, purpose, groups, not local, follows_inputs)

    def fit(
        self, study: Study, lessons: Lessons, settings: Settings, budget: Budget, validated: Member | None
    ) -> Member | None:
        standardiser, ranks = Standardiser.of(study.panel.histories, settings.transform), budget.ranks
        groups, starts, raw = self.groups, dict[int, Loop](), self.follows_inputs
        if isinstance(validated, Loops):  # The refit goes on from the searches that were validated.
            groups, starts, raw = validated.groups, validated.own, validated.follows_inputs
        study = study.with_copies(np.concatenate(groups))
        numbers, own = range(len(groups))[ranks.portion(len(groups))], {}
        for number, share in zip(numbers, budget.split([1] * len(numbers)), strict=True):
            reading = study.whole(groups[number])
            values = standardiser.transformed(reading, reading.batch.history if raw else reading.history)
            if loop := fit_loop(values, reading.covariates, study.past, settings, share, starts.get(number), raw):
                own[number] = loop
        loops = own | _of_other_ranks(own, settings, budget)
        if not loops:
            return None
        owners = torch.full((study.series + 1,), 0 if self.shared else -1)
        for place, number in enumerate(sorted(loops)):
            owners[groups[number]] = place
        member, first = Loops([loops[number] for number in sorted(loops)], standardiser, owners, raw), loops[min(loops)]
        whose = f"for each of {len(loops)} series, the first having " * (len(loops) > 1)
        member.groups, member.own = groups, own
        member.record = TrainingRecord(ranks.first(first.curve), "fused", whose + first.description)
        return member


class Loops(Member):
    """`owners` has the loop of each fitted series and then of any other; -1 for one that has none."""

    kind = "loops"
    owners: Tensor

    groups: Sequence[np.ndarray] = ()
    own: dict[int, Loop]
    """The loops that this rank fitted, by the number of their group, for a refit to go on from."""

    def __init__(self, loops: Sequence[Loop], standardiser: Standardiser, owners: Tensor, follows_inputs: bool) -> None:
        super().__init__()
        self.loops, self.standardiser, self.own = nn.ModuleList(loops), standardiser, {}
        self.follows_inputs = follows_inputs
        self.register_buffer("owners", owners)

    @property
    def networks(self) -> list[nn.Module]:
        return [net for loop in self._loops for net in loop.networks]

    def forward(self, reading: Reading) -> Tensor:
        history = reading.batch.history if self.follows_inputs else reading.history
        values, owner = self.standardiser.transformed(reading, history), self.owners[reading.batch.series]
        covariates, point = reading.covariates.to(values), torch.full_like(reading.parts.steps, torch.nan).to(values)
        for number, loop in enumerate(self._loops):
            if torch.compiler.is_exporting() or owner.is_meta:  # A graph cannot pick rows by their values.
                point = torch.where(owner[:, None] == number, loop(values, covariates, reading.horizon), point)
            elif (rows := owner == number).any():
                point[rows] = loop(values[rows], covariates[rows], reading.horizon).to(point)
        point = self.standardiser.restored(reading.with_history(history), point)
        return reading.around(reading.applied.removed(point, history.shape[1]) if self.follows_inputs else point)

    def state(self) -> dict[str, Any]:
        loops = [loop.state() for loop in self._loops]
        state = {"loops": loops, "standardiser": self.standardiser.state(), "owners": self.owners}
        return state | {"follows_inputs": self.follows_inputs}

    @classmethod
    def from_state(cls, state: Mapping[str, Any], module: nn.Module | None) -> Self:
        loops = [Loop.from_state(each, module) for each in state["loops"]]
        return cls(
            loops,
            Standardiser.from_state(state["standardiser"]),
            torch.tensor(state["owners"]),
            state["follows_inputs"],
        )

    @property
    def _loops(self) -> list[Loop]:
        return [loop for loop in self.loops if isinstance(loop, Loop)]


def _is_left_open(settings: Settings) -> bool:
    """Whether the trainer is left to the fit, and nothing was asked for that the hybrid trainer cannot do."""
    is_built_in = isinstance(settings.model, str) and settings.model != "pretrained"
    return is_built_in and settings.trainer == "auto" and settings.seeks_centre and settings.strategy != "direct"


def _rule_prior(study: Study, series: int, settings: Settings) -> float:
    if study.panel.lengths[series] < FEWEST_VALUES:
        return 0.0
    reading = study.whole(np.array([series]))
    periods = [round(period) for period in reading.batch.periods] if settings.automatic else []
    return rule_prior(reading.history[0], reading.covariates[0], periods)


def _of_other_ranks(own: Mapping[int, Loop], settings: Settings, budget: Budget) -> dict[int, Loop]:
    if budget.ranks.count == 1:
        return {}
    module = settings.model if isinstance(settings.model, nn.Module) else None
    sent = budget.ranks.chained([(number, loop.state()) for number, loop in own.items()])
    return {number: Loop.from_state(state, module) for number, state in sent if number not in own}
