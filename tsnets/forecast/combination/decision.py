"""The forecast that costs least under a loss of the user's.

Two things are tried. One is the quantile of the usual forecast that is cheapest if that forecast is right. The other is
networks that were trained on the loss itself, which are followed as far as the holdout shows them to be cheaper still.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import ndtr
from torch import Tensor, nn

from tsnets.forecast.inputs.origins import Origins, spread_out
from tsnets.forecast.inputs.rows import evenly
from tsnets.forecast.inputs.tensors import latest
from tsnets.forecast.members.networks.examples import loss_in_units
from tsnets.forecast.members.study import Study
from tsnets.forecast.model.module import Combination, Decision
from tsnets.forecast.model.paths import sample_paths
from tsnets.forecast.settings import Settings
from tsnets.networks.prior_fitted.layers import MEDIAN

_PROBABILITIES = ndtr(np.linspace(-2.6, 2.6, 53)).tolist()
_SHARES = 0.25, 0.5, 0.75, 1.0
_ORIGINS, _SIMULATED = 400, 100_000  # in all; and the values that are drawn for them
_BLOCKS = 10  # of origins, whose costs are taken to be independent
_CONVINCING = 2.0  # standard errors, up to which a saving may be luck


class Trials(NamedTuple):
    """Held-back forecasts in the data's units, each `[origins, horizon, ...]`."""

    truth: Tensor
    before: Tensor  # the last value that was known
    size: Tensor  # the spread of the series
    quantiles: Tensor  # at the `_PROBABILITIES`
    paths: Tensor
    advice: Tensor  # what the trained networks say


@torch.no_grad()
def decide(usual: Combination, advisers: str, study: Study, lengths: np.ndarray, settings: Settings) -> Decision:
    """`usual` was fitted to the first `lengths` steps of the study's series. `advisers` names a member, or is blank."""
    origins = spread_out(lengths, np.maximum(study.panel.lengths - settings.horizon, lengths) + 1, _ORIGINS)
    origins = origins.take(np.array(evenly(range(len(origins.series)), _ORIGINS)))
    study = study.with_copies(np.unique(origins.series))
    trained = usual.members[usual.names.index(advisers) if advisers else 0]
    trials, cost = _trials(usual, trained, study, origins, settings), _cost_of(settings)
    probability = settings.quantile if settings.loss == "pinball" else _cheapest_probability(trials, cost)
    nearest = trials.quantiles[..., int(np.abs(np.subtract(_PROBABILITIES, probability)).argmin())]
    return Decision(probability, _share_of_advice(trials, nearest, cost) if advisers else 0.0, advisers)


Cost = Callable[[Tensor, Tensor, Tensor, Tensor], float]
"""The mean loss of some forecasts `[origins, horizon]`, given the truth, the values before, and their spreads."""


def _cost_of(settings: Settings) -> Cost:
    def cost(forecast: Tensor, truth: Tensor, before: Tensor, size: Tensor) -> float:
        if settings.loss == "pinball":
            return float(((truth - forecast) * (settings.quantile - (truth < forecast).double()) / size).mean())
        units = torch.cat([truth, torch.zeros_like(truth), size, before], 1)[:, None]
        return float(
            torch.as_tensor(loss_in_units(settings.loss)((forecast / size)[:, None], units)).double().nanmean()
        )

    return cost


def _trials(usual: Combination, trained: nn.Module, study: Study, origins: Origins, settings: Settings) -> Trials:
    parts, generator = [], torch.Generator().manual_seed(settings.seed)
    count = max(2, _SIMULATED // (len(origins.series) * settings.horizon))
    usual.to(study.device)
    for rows, reading in study.readings(origins, settings.horizon):
        forecast, truth = usual(reading.batch), study.panel.around(origins.take(rows), 0, settings.horizon)
        size = torch.where(reading.scale.spread > 0, reading.scale.spread, 1)
        found = Trials(
            truth=truth,
            before=latest(reading.batch.history).expand_as(truth),
            size=size.expand_as(truth),
            quantiles=forecast.at(_PROBABILITIES),
            paths=sample_paths(forecast, usual.error_shares, count, generator),
            advice=forecast.support.held(usual.in_units(reading, trained(reading)))[..., MEDIAN],
        )
        parts.append([torch.from_numpy(rows), *(part.cpu().double() for part in found)])
    places, *columns = map(torch.cat, zip(*parts, strict=True))
    return Trials(*(column[places.argsort()] for column in columns))


def _cheapest_probability(trials: Trials, cost: Cost) -> float:
    """Of several that cost the same, the nearest to the median."""
    count, paths = trials.paths.shape[2], trials.paths.permute(2, 0, 1).flatten(0, 1)
    before, size = trials.before.repeat(count, 1), trials.size.repeat(count, 1)
    costs = [cost(each.repeat(count, 1), paths, before, size) for each in trials.quantiles.unbind(2)]
    ranked = zip(
        np.nan_to_num(costs, nan=np.inf), np.abs(np.subtract(_PROBABILITIES, 0.5)), _PROBABILITIES, strict=True
    )
    return min(ranked)[2]


def _share_of_advice(trials: Trials, quantile: Tensor, cost: Cost) -> float:
    """The share that saves most, shrunk by the doubt about the saving."""
    whole = (trials.truth + trials.advice).isfinite().all(1).nonzero()[:, 0]
    if len(whole) < _BLOCKS:
        return 0.0

    def costs(share: float) -> np.ndarray:
        columns = quantile.lerp(trials.advice, share), trials.truth, trials.before, trials.size
        return np.array([cost(*(column[rows] for column in columns)) for rows in whole.tensor_split(_BLOCKS)])

    savings = {share: costs(0.0) - costs(share) for share in _SHARES}
    best = max(savings, key=lambda share: savings[share].mean())
    saving, variance = savings[best].mean(), savings[best].var(ddof=1) / _BLOCKS
    return float(best * max(0.0, 1 - _CONVINCING**2 * variance / saving**2)) if saving > 0 else 0.0
