"""Models from outside tsnets, as members. Each is turned into a function from histories to deciles."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor, nn

from tsnets.forecast.budget import Budget
from tsnets.forecast.inputs.rows import bridge
from tsnets.forecast.members.base import Lessons, Member, Plan
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.members.study import Study
from tsnets.forecast.settings import Settings, Unsaved, describe
from tsnets.networks.prior_fitted.layers import DECILES, LEVELS

_PRIOR = 1.0
_TRIED = 4  # series, on which a model is tried before anything is trained
_CHRONOS_BATCH = 32


class Rule(Protocol):
    """What `extra_members` takes, as a function or as the `forward` of a module."""

    def __call__(self, history: Tensor, horizon: int, /) -> Tensor:
        """Forecast the nine deciles of each coming step, `[series, horizon, 9]`.

        Args:
            history: `[series, time]` in the data's units, less the effects of covariates and special days. A gap is
                NaN, and so is the time before a series began.
            horizon: The steps to forecast. NaN for a step is no opinion on it.
        """
        ...


class MemberError(Exception):
    """A model from outside failed, or returned nonsense."""


@dataclass(frozen=True, eq=False)
class OutsidePlan(Plan):
    """It is used as it is, and earns its weight on the holdout like any other."""

    prior, purpose = _PRIOR, "a model of your own"

    name: str
    place: int  # among the settings' `extra_members`

    @classmethod
    def of(cls, study: Study, settings: Settings) -> None:
        """There is one for each of the settings' `extra_members`: see `outside_plans`."""

    def fit(
        self, study: Study, lessons: Lessons, settings: Settings, budget: Budget, validated: Member | None
    ) -> Member | None:
        if validated is not None:
            return validated
        member = Outside(self.name, self.place, settings.extra_members[self.place]).to(study.device).eval()
        try:
            with torch.no_grad():
                for _, reading in study.readings(study.panel.ends(slice(_TRIED)), settings.horizon):
                    member.deciles(reading)
        except MemberError as error:
            budget.notes.add(f"{self.name} was left out, as {error}")
            return None
        return member


def outside_plans(settings: Settings, taken: Sequence[str]) -> list[OutsidePlan]:
    """A plan for each extra member, under a name that no other member has."""
    plans: list[OutsidePlan] = []
    for place, source in enumerate(settings.extra_members):
        name, number = describe(source), 1
        while name in (*taken, *(plan.name for plan in plans)):
            name, number = f"{describe(source)} {number + 1}", number + 1
        plans.append(OutsidePlan(name, place))
    return plans


class Outside(Member):
    """A file keeps its name and, for a module, its weights. Its code must be given again."""

    kind = "outside"

    def __init__(self, name: str, place: int, source: Any) -> None:
        super().__init__()
        self.name, self.place = name, place
        self.rule: Callable[..., Any] = copy.deepcopy(source) if isinstance(source, nn.Module) else as_rule(source)

    def forward(self, reading: Reading) -> Tensor:
        try:
            deciles = self.deciles(reading)
        except MemberError as error:
            warnings.warn(f"{self.name} is left out of some forecasts, as {error}", stacklevel=2)
            return torch.full_like(reading.prior.quantiles, torch.nan)
        deciles = reading.scaled(deciles.flatten(1)).view_as(deciles).sort(2).values
        # Its tails are the pretrained network's, in proportion to the widths of their intervals.
        prior = reading.prior.quantiles
        inner = prior[..., DECILES]
        size = (deciles[..., -1:] - deciles[..., :1]).nan_to_num() / (inner[..., -1:] - inner[..., :1] + 1e-3)
        below, above = prior[..., : DECILES.start] - inner[..., :1], prior[..., DECILES.stop :] - inner[..., -1:]
        return torch.cat([deciles[..., :1] + size * below, deciles, deciles[..., -1:] + size * above], 2)

    def deciles(self, reading: Reading) -> Tensor:
        history, shape = reading.history, (reading.history.shape[0], reading.horizon, len(LEVELS[DECILES]))
        weights = self.rule.parameters() if isinstance(self.rule, nn.Module) else iter(())
        try:
            found = self.rule(history.to(next(weights, history).dtype, copy=True), reading.horizon)
            deciles = torch.as_tensor(found).to(history)
        except Exception as error:
            raise MemberError(f"it failed with {type(error).__name__}: {error}") from error
        if deciles.shape != shape:
            raise MemberError(f"it returned the shape {list(deciles.shape)} where {list(shape)} was due")
        if not torch.compiler.is_exporting() and not deciles.isfinite().any():
            raise MemberError("it returned no finite number")
        return torch.where(deciles.isinf(), torch.nan, deciles)

    def state(self) -> dict[str, Any]:
        weights = self.rule.state_dict() if isinstance(self.rule, nn.Module) else {}
        return {"name": self.name, "place": self.place, "weights": dict(weights)}

    @classmethod
    def given_again(cls, state: Mapping[str, Any], source: Any) -> "Outside":
        if isinstance(source, Unsaved):
            raise ValueError(f"the forecaster uses the extra member {source}: pass it to load in extra_members")
        member = cls(state["name"], state["place"], source)
        if isinstance(member.rule, nn.Module):
            try:
                member.rule.load_state_dict({name: torch.tensor(each) for name, each in state["weights"].items()})
            except RuntimeError as error:
                raise ValueError(f"the extra member does not match the saved {state['name']}: {error}") from error
        return member


def as_rule(source: Any) -> Callable[..., Any]:
    if isinstance(source, str):
        return Chronos(source)
    return Statistical(source) if hasattr(source, "forecast") and not callable(source) else source


class Statistical:
    """A model of statsforecast's, fitted afresh to each history with straight lines across its gaps."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def __call__(self, history: Tensor, horizon: int) -> Tensor:
        levels, deciles = [20, 40, 60, 80], np.full((len(history), horizon, 9), np.nan)
        columns = [*(f"lo-{level}" for level in reversed(levels)), "mean", *(f"hi-{level}" for level in levels)]
        failures = []
        for row, values in zip(deciles, history.detach().cpu().numpy(), strict=True):
            y = bridge(values[None, np.isnan(values).argmin() :])[0]
            try:
                found = self.model.forecast(y=y, h=horizon, level=levels)
                row[:] = np.column_stack([found[name] for name in columns])
            except Exception as error:  # One series may be too short for it.
                failures.append(error)
        if len(failures) == len(history):
            raise failures[0]
        return torch.from_numpy(deciles)


class Chronos:
    """A pretrained Chronos model, by its name on the Hugging Face hub or by its folder."""

    def __init__(self, name: str, download: bool = True) -> None:
        try:
            from chronos import BaseChronosPipeline
        except ImportError as error:
            raise ValueError(f'the extra member {name!r} needs Chronos: pip install "tsnets[chronos]"') from error
        try:
            self.pipeline = BaseChronosPipeline.from_pretrained(name, device_map="cpu", local_files_only=not download)
        except (OSError, ValueError) as error:
            raise ValueError(f"the extra member {name!r} is no Chronos model that can be loaded: {error}") from error
        self.__name__ = name

    def __deepcopy__(self, memo: Any) -> "Chronos":
        return self  # Its weights are large, and nothing changes them.

    def __call__(self, history: Tensor, horizon: int) -> Tensor:
        self.pipeline.model.to(history.device)
        series = [row[int(row.isnan().int().argmin()) :].float().cpu() for row in history.detach()]
        found = []
        for start in range(0, len(series), _CHRONOS_BATCH):
            some = series[start : start + _CHRONOS_BATCH]
            found += list(self.pipeline.predict_quantiles(some, horizon, quantile_levels=list(LEVELS[DECILES]))[0])
        return torch.stack([each.reshape(horizon, -1) for each in found])
