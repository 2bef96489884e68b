"""What can be said in words of the fitted series. The thresholds here choose the words, and steer no forecast."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import torch

from tsnets.datasets.transforms import make_transform
from tsnets.forecast.account.shocks import Kind, ShockRule, find_shocks
from tsnets.forecast.account.summary import Findings
from tsnets.forecast.effects.covariates import TERMS
from tsnets.forecast.effects.effects import Effects
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.tensors import ratio
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.model.fitted import Fitted
from tsnets.forecast.settings import Settings
from tsnets.networks.prior_fitted.seasons import BELIEF

_LIKELY = 0.5
_CLEAR = 0.9  # the belief from which a season is named
_SMALLEST_BASE = 0.1  # of the series' size, of which an effect is given as a share
_NOTABLE = 0.02  # an effect, as a share of the series' size


@torch.no_grad()
def findings(fitted: Fitted, histories: Sequence[History], settings: Settings) -> Findings:
    panel, seasons, shocks = fitted.panel(histories), np.ones(len(histories), int), []
    for rows, batch in fitted.batches(panel, panel.ends(), 1, settings.device):
        reading = fitted.combination.read(batch)
        periods = _periods(reading)
        seasons[rows] = periods.max(1)
        for row, own, values in zip(rows.tolist(), periods, reading.history.cpu().numpy(), strict=True):
            shocks += _shocks(row, histories[row], values, own)
    transform = "none" if settings.transform == "auto" else make_transform(settings.transform).name
    effects = fitted.combination.effects
    lists = _occasions(effects, fitted.calendar.occasions.names) | _covariates(effects, histories[0], settings)
    if decision := fitted.combination.decision:
        lists["the quantile that costs least under the loss"] = [f"{decision.probability:.0%}"]
    return Findings(seasons.tolist(), [transform] * len(histories), sorted(shocks), lists)


def _periods(reading: Reading) -> np.ndarray:
    """The periods that each series clearly has, `[series, seasons]`, with 1 in place of the others."""
    periods = [torch.where(each.evidence[:, BELIEF] > _CLEAR, each.period[:, 0], 1) for each in reading.parts.seasons]
    return torch.stack(periods, 1).round().long().cpu().numpy()


def _shocks(number: int, history: History, values: np.ndarray, periods: np.ndarray) -> list[tuple[int, int, int, str]]:
    """The series, the first and the last row, and the kind of each. `values` end where the history does."""
    values = values[-len(history.y) :]
    cycles, start = sorted({*periods.tolist(), *history.seasons} - {1}), len(history.y) - len(values)
    readings = [values, np.log(values)] if np.nanmin(values) > 0 else [values]
    found = min((find_shocks(each, cycles, ShockRule()) for each in readings), key=lambda each: len(each) or np.inf)
    last_steps = [shock.start if shock.kind is Kind.SHIFT else shock.stop - 1 for shock in found]
    return [
        (number, history.row_of(start + shock.start), history.row_of(start + last), str(shock.kind))
        for shock, last in zip(found, last_steps, strict=True)
    ]


def _occasions(effects: Effects, names: Sequence[str]) -> dict[str, list[str]]:
    """The occasions that matter, the commonest first."""
    keys, (effect, variance, closed) = effects.tables.keys[:-1], effects.tables.special[:-1].unbind(1)
    is_special = (effect.abs() > _NOTABLE) & (variance < _LIKELY * effect.square())
    marks = {"special days": is_special, "always zero on": closed > _LIKELY}
    return {what: [names[key] for key, _ in Counter(keys[mark].tolist()).most_common()] for what, mark in marks.items()}


def _covariates(effects: Effects, history: History, settings: Settings) -> dict[str, list[str]]:
    """The typical effect of each covariate that is known ahead, from its least value to its greatest."""
    tables, columns = effects.tables, history.columns.future
    others = {
        "the other covariates, whose effects the networks learn": [
            *settings.past_covariates,
            *settings.static_covariates,
        ]
    }
    if not columns:
        return others
    slopes = tables.slopes[:-1].double().unflatten(1, (len(TERMS), -1))
    total = slopes.sum(1) - slopes[:, TERMS.index("bend")]
    low, mean, high = effects.ranges.moments[:-1, :, effects.ranges.past :].unbind(1)
    at_least = (1 - total * ratio(mean - low, high - low)).clamp(min=_SMALLEST_BASE)
    shares = torch.where(tables.multiplies[:-1] > 0, total.expm1(), total / at_least).median(0).values.tolist()
    closes = tables.shutters[:-1].unflatten(1, (2, -1)).amax(1).median(0).values > _LIKELY
    sizes: dict[str, list[str]] = {}
    for name, share, shuts in zip(columns, shares, closes.tolist(), strict=True):
        sizes.setdefault(name, []).append("closes the series" if shuts else f"{share:+.0%}")
    described = [f"{name} {' and '.join(each)}" for name, each in sizes.items()]
    return {"the effect of each covariate, from its least value to its greatest": ["; ".join(described)]} | others
