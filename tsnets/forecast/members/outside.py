"""The `extra_members`. Each becomes a `Member` like the built-in ones, behind a guard that contains its failures."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tsnets.forecast.budget import Budget
from tsnets.forecast.inputs.rows import evenly
from tsnets.forecast.inputs.tensors import surely_none
from tsnets.forecast.members.adapters import Following, MemberError, Statistical, checked_shape
from tsnets.forecast.members.base import Lessons, Member, Plan
from tsnets.forecast.members.chronos import Chronos
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.members.study import Study
from tsnets.forecast.settings import Settings, Unsaved, describe

_PRIOR = 0.5  # of a model that nothing is known of
_TRIED = 6  # series, on which a model is tried before the holdout


class Outside(Member):
    """A file keeps its name and any weights. Its code must be given again.

    Attributes:
        place: Among the settings' `extra_members`.
        failure: Why it last had to be left out of a forecast.
    """

    kind = "outside"

    def __init__(self, name: str, place: int, source: Any) -> None:
        super().__init__()
        self.name, self.place, self.model, self.failure = name, place, _as_member(source), ""

    def forward(self, reading: Reading) -> Tensor:
        try:
            return self.tried(reading)
        except MemberError as error:
            if torch.compiler.is_exporting():
                raise ValueError(f"the extra member {self.name} cannot be exported, as {error}") from error
            self.failure = f"{self.name} was left out of some forecasts, as {error}"
            warnings.warn(self.failure, stacklevel=2)
            return torch.full_like(reading.prior.quantiles, torch.nan)

    def tried(self, reading: Reading) -> Tensor:
        """The model's quantiles, or a `MemberError` that says what was wrong with them."""
        like = reading.prior.quantiles
        try:
            quantiles = checked_shape(self.model(reading), like.shape).to(like)
        except MemberError:
            raise
        except Exception as error:
            raise MemberError(f"it failed with {type(error).__name__}: {error}") from error
        if surely_none(quantiles.isfinite().all(2)) and not reading.history.isnan().all():
            raise MemberError("it returned nothing but NaN, infinities or absurdly large numbers")
        return quantiles

    def state(self) -> dict[str, Any]:
        weights = {name: _storable(weight) for name, weight in self.model.state_dict().items()}
        return {"name": self.name, "place": self.place, "weights": weights}

    @classmethod
    def given_again(cls, state: Mapping[str, Any], source: Any) -> "Outside":
        if isinstance(source, Unsaved):
            raise ValueError(
                f"the forecaster uses the extra member {source}, and a file holds no code: "
                "pass it to Forecaster.load in extra_members"
            )
        member = cls(state["name"], state["place"], source)
        try:
            member.model.load_state_dict({name: torch.tensor(each) for name, each in state["weights"].items()})
        except RuntimeError as error:
            raise ValueError(f"the extra member does not match the saved {state['name']}: {error}") from error
        return member


@dataclass(frozen=True, eq=False)
class OutsidePlan(Plan):
    """The member is used as it is, and earns its weight on the holdout like any other."""

    name: str
    prior: float
    purpose: str
    member: Outside

    @classmethod
    def of(cls, study: Study, settings: Settings) -> None:
        """There is one for each of the settings' `extra_members`: see `outside_plans`."""

    def fit(
        self, study: Study, lessons: Lessons, settings: Settings, budget: Budget, validated: Member | None
    ) -> Member | None:
        if isinstance(validated, Outside):
            if validated.failure:
                budget.notes.add(validated.failure)
            return validated
        member, failures = self.member.to(study.device).eval(), []
        some = study.panel.ends(np.array(evenly(study.panel.sample.tolist(), _TRIED)))
        for _, reading in study.readings(some, settings.horizon):
            try:
                with torch.no_grad():
                    member.tried(reading)
                return member
            except MemberError as error:
                failures.append(f"{self.name} was left out, as {error}")
        budget.notes.add(failures[0])
        warnings.warn(failures[0], stacklevel=2)
        return None


def outside_plans(settings: Settings, built_in: Sequence[Plan]) -> list[OutsidePlan]:
    """A plan for each extra member, under a name that no other member has."""
    plans: list[OutsidePlan] = []
    for place, source in enumerate(settings.extra_members):
        name, number = describe(source), 1
        while any(plan.name == name for plan in (*built_in, *plans)):
            name, number = f"{describe(source)} {number + 1}", number + 1
        member = Outside(name, place, source)
        if isinstance(member.model, Chronos):  # It is about as accurate as all the built-in members together.
            prior, purpose = sum(plan.prior for plan in built_in) or _PRIOR, "a pretrained Chronos model"
        else:
            prior, purpose = _PRIOR, "a model of your own"
        plans.append(OutsidePlan(name, prior, purpose, member))
    return plans


def _as_member(source: Any) -> Member:
    if isinstance(source, Member):
        return copy.deepcopy(source)
    if isinstance(source, str):
        return Chronos(source)
    return Following(source) if callable(source) else Statistical(source)


def _storable(weight: Tensor) -> Tensor:
    return weight.float() if weight.dtype == torch.bfloat16 else weight
