"""The whole fit: learn without the holdout, weigh the members and calibrate on it, and learn again with it.

Every rank of a job runs these same steps. Where a result decides which steps follow, all take rank zero's, since unlike
processors may round differently.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tsnets.forecast.budget import Budget
from tsnets.forecast.combination.calibration import calibrate
from tsnets.forecast.combination.decision import decide
from tsnets.forecast.combination.dependence import error_shares
from tsnets.forecast.combination.holdout import Holdout, forecast_holdout, holdout_origins, training_lengths
from tsnets.forecast.combination.lessons import gather_lessons
from tsnets.forecast.combination.weights import cross_fitted, weigh
from tsnets.forecast.effects.regression import fit_effects
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.panel import Panel
from tsnets.forecast.inputs.rows import count_known, ratio
from tsnets.forecast.members import defaults
from tsnets.forecast.members.base import Member, Plan
from tsnets.forecast.members.networks.named import Advisers
from tsnets.forecast.members.pretrained import Pretrained
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.members.study import Study
from tsnets.forecast.model.evidence import Evidence
from tsnets.forecast.model.fitted import Fitted
from tsnets.forecast.model.module import Combination, Decision, Opinions, Verdict
from tsnets.forecast.model.paths import PRIOR_SHARES
from tsnets.forecast.ranks.divided import Divided
from tsnets.forecast.settings import Settings, Unsaved
from tsnets.networks import PriorFitted

_NEGLIGIBLE = 0.02  # A costly member with less weight than this in every series keeps its first fit.
_FIRST_EFFORT = 0.6  # The members that are only validated learn from fewer examples.
_FEWEST_VALUES = 3
_FEWEST_LAGS = 5  # that a network on its own is given room for


def fit(histories: Sequence[History], settings: Settings, budget: Budget) -> Fitted:
    """Fit a combination to the `histories` of all the budget's ranks, each of which brings series of its own."""
    panel, network = Panel.of(histories, settings.holidays, settings.season, budget.ranks), PriorFitted.pretrained()
    _refuse_misfits(panel.histories, settings)
    validating, judging, refitting = budget.split([4, 1, 5])
    lengths = training_lengths(panel.histories, settings.horizon)

    def study_of(panel: Panel) -> Study:
        return Study(panel, fit_effects(panel, settings.signs), network.eval(), settings.device)

    validating.report(0, "finding seasons")
    earlier = study_of(panel.until(lengths))
    plans = defaults.plan(earlier, settings)
    validated = _learn([plan.lighter(settings) for plan in plans], earlier, settings.usual, validating, {})
    plans = [plan for plan in plans if plan.name in validated] or [Pretrained()]
    validated = validated or {Pretrained.name: Pretrained()}

    judging.report(0, "validating")
    prior = torch.tensor([plan.prior for plan in plans]) / sum(plan.prior for plan in plans)
    held_back = replace(earlier, panel=panel)
    verdict, errors = _judge_everywhere(list(validated.values()), prior, held_back, lengths, settings.usual)
    decision = None
    if settings.decides:
        advisers = next((plan.name for plan in plans if isinstance(plan, Advisers)), "")
        usual = Combination(settings, earlier.effects, network, validated, verdict)
        decision = budget.ranks.first(decide(usual, advisers, held_back, lengths, settings))

    whole = study_of(panel)
    resized = {(type(plan), plan.name): plan for plan in defaults.plan(whole, settings)}
    plans = [resized.get((type(plan), plan.name), plan) for plan in plans]
    members = validated | _learn(
        _worth_refitting(plans, verdict, decision), whole, settings.usual, refitting, validated
    )

    combination = Combination(settings, whole.effects, network, members, verdict, decision).cpu().eval()
    notes = sorted(set(budget.ranks.chained(list(budget.notes))))
    purposes, records = [plan.purpose for plan in plans], {name: member.record for name, member in members.items()}
    evidence = Evidence.of(purposes, records, prior.double().numpy(), errors, panel.lengths - lengths, notes)
    budget.report(1, "done")
    return Fitted(panel.histories.each(lambda history: history.name), panel.calendar, combination, evidence)


def fewest_values(settings: Settings) -> int:
    """How many values a series needs. Networks on their own need examples, even once some values are held back."""
    return _FEWEST_VALUES if settings.usual.uses_pretrained else 2 * max(_FEWEST_LAGS, settings.lags or 0)


def _learn(
    plans: Sequence[Plan], study: Study, settings: Settings, budget: Budget, validated: Mapping[str, Member]
) -> dict[str, Member]:
    """The members that found anything to learn from, by name."""
    gathering, *shares = budget.split([0.5 * any(plan.origins for plan in plans), *(plan.cost for plan in plans)])
    lessons, members = gather_lessons(plans, study, settings, gathering, 1.0 if validated else _FIRST_EFFORT), {}
    for plan, share in zip(plans, shares, strict=True):
        own = lessons.pop(0)
        if plan.origins and not own.parts:
            continue
        if (member := plan.fit(study, own, settings, share, validated.get(plan.name))) is not None:
            members[plan.name] = member.eval()
    return members


def _worth_refitting(plans: Sequence[Plan], verdict: Verdict, decision: Decision | None) -> list[Plan]:
    weights = dict(zip([plan.name for plan in plans], verdict.weights.amax(0).tolist(), strict=True))
    if decision is not None:
        weights[decision.advisers] = decision.share
    return [plan for plan in plans if not plan.cost or weights[plan.name] > _NEGLIGIBLE]


def _judge_everywhere(
    members: Sequence[Member], prior: Tensor, study: Study, lengths: np.ndarray, settings: Settings
) -> tuple[Verdict, np.ndarray]:
    """Each rank forecasts its share of the holdout, and rank zero judges the whole."""

    def ask(rows: np.ndarray, reading: Reading) -> Opinions:
        return Opinions.asked([member.to(study.device) for member in members], reading)

    holdout = forecast_holdout(study, holdout_origins(study, lengths, settings), lengths, settings.horizon, ask)
    ranks = study.panel.ranks
    judged: Any = None if ranks.rank else _judge(holdout, prior, study.series, settings)
    return ranks.first(judged)


def _judge(holdout: Holdout | None, prior: Tensor, series: int, settings: Settings) -> tuple[Verdict, np.ndarray]:
    """The verdict, and each series' mean absolute error for every member, the combination and naive."""
    if holdout is None:
        unknown = np.full((len(prior) + 2, series), np.nan)
        return Verdict(
            prior.expand(series + 1, -1).clone(), torch.ones(series + 1), torch.ones(1), torch.tensor(PRIOR_SHARES)
        ), unknown
    weights, combined = weigh(holdout, prior, holdout.scored, series), cross_fitted(holdout, prior, series)
    distribution = combined if settings.seeks_centre else holdout.prior
    verdict = Verdict(weights, *calibrate(holdout, distribution, series), error_shares(holdout, distribution, series))
    quantiles, trust = holdout.opinions
    medians = [*torch.where(trust > 0, quantiles, torch.nan)[..., 1], combined[..., 1]]
    errors = []
    for each in (*map(holdout.errors_in_units, medians), holdout.naive_errors):
        total, count = (holdout.by_series(part.nansum(1), series) for part in (each, (~each.isnan()).double()))
        errors.append(ratio(total.numpy(), count.numpy(), np.nan))
    return verdict, np.stack(errors)


def _refuse_misfits(histories: Divided[History], settings: Settings) -> None:
    for name in ("model", "trainer", "loss", "transform"):
        if isinstance(getattr(settings, name), Unsaved):
            raise ValueError(f"the {name} {getattr(settings, name)} was not saved: make a new Forecaster to fit again")
    if unsaved := [each for each in settings.extra_members if isinstance(each, Unsaved)]:
        raise ValueError(f"the extra member {unsaved[0]} was not saved: make a new Forecaster to fit again")
    names, counts = zip(*histories.each(lambda each: (each.name, count_known(each.y))), strict=True)
    needed = np.full(len(counts), fewest_values(settings) if settings.pooling == "local" else 1)
    longest = np.argmax(counts)
    needed[longest] = max(fewest_values(settings), (settings.lags or 0) + 1, settings.season or 0)
    if settings.strategy == "direct":  # Every output needs targets to learn from.
        needed[longest] = max(needed.max(), 2 * settings.horizon + 2)
    for name, count, least in zip(names, counts, needed, strict=True):
        if count < least:
            raise ValueError(f"series {name!r} is too short: it has {count} values and needs {least} points")
