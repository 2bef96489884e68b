"""A linear network on lags and covariates, whose weights have a closed form."""

from dataclasses import dataclass
from itertools import product
from operator import itemgetter
from typing import Self

import numpy as np
import torch

from tsnets._arrays import Array
from tsnets.forecast.budget import Budget
from tsnets.forecast.inputs.rows import ratio
from tsnets.forecast.members.networks.architectures import ARCHITECTURES
from tsnets.forecast.members.networks.examples import Examples
from tsnets.forecast.members.networks.features import LinearFeatures
from tsnets.forecast.members.networks.member import WindowPlan, block_length, features_for, is_local
from tsnets.forecast.members.networks.recipes import Recipe
from tsnets.forecast.members.networks.trained import Trained
from tsnets.forecast.members.study import Study, is_stationary
from tsnets.forecast.settings import Settings

_LAGS = 24, 64  # the least that is wished for, and the most
_VALUES_PER_LAG = 5
_ORIGINS = 20_000
_PRIOR, _HALF_PRIOR_LENGTH = 0.1, 200  # The prior rises towards the first, and is half way there at the second.
_LED_PRIOR = 0.5  # in place of the first. With past covariates it is the member that learns a lead from the least data.
_MOSTLY = 0.7  # the share of the series that must be stationary for all to be treated so
_PENALTIES = np.logspace(-9, 3, 25)
_UNIT_ROOT = 9.0  # The squared t statistic from which a pull towards the mean is believed (Dickey and Fuller's is 8.2).
_CHARGED = 2.0  # what the risk has already charged for that term
_UNPENALISED = 30.0  # A column made this much larger is hardly shrunk.
_FADING = 0.5  # A change counts for less by this power of its age.
_LEADS = tuple(product((0.3, 1.0, 5.0), (_FADING, 1.5)))
"""How much the changes of past covariates may count beside the series' own, and the power at which all fade."""

_FREEDOM_COST = 1.4  # Generalised cross-validation overfits unless each degree of freedom counts for more than 1.


@dataclass(frozen=True)
class Autoregression(WindowPlan):
    """A ridge regression on two cycles of lags and on the covariates, shrunk towards a random walk."""

    cost = 0.1

    @classmethod
    def of(cls, study: Study, settings: Settings) -> Self | None:
        if not settings.uses_baselines:
            return None
        two_cycles = int(np.clip(2 * study.short_period + 2, *_LAGS))
        lags = settings.lags or min(two_cycles, max(2, study.length // _VALUES_PER_LAG))
        features = features_for(LinearFeatures, lags, block_length(study, settings, direct=bool(study.past)), study)
        recipe = Recipe(ARCHITECTURES["mlp"], features, (), local=is_local(study, settings), origins=_ORIGINS)
        prior = (_LED_PRIOR if study.past else _PRIOR) * study.length / (study.length + _HALF_PRIOR_LENGTH)
        return cls.sized("autoregression", prior, recipe, study, settings)

    def train(self, study: Study, examples: Examples, settings: Settings, budget: Budget) -> Trained:
        x, target = (part[:, 0].double().numpy() for part in (examples.x, examples.target))
        vectors, local, features = [], self.recipe.local, self.recipe.features
        leaders = features.past, min(features.lags, features.covariate_lags)
        are_stationary = study.panel.histories.each(is_stationary) if local else []
        for rows in examples.groups(local):
            stationary = are_stationary[examples.series[rows[0]]] if local else study.stationary > _MOSTLY
            vectors.append(autoregression(x[rows], target[rows], features.lags, stationary, leaders))
        return Trained(self.recipe.build(settings.seed), torch.from_numpy(np.stack(vectors)).float()[:, None])


def autoregression(x: Array, target: Array, lags: int, stationary: bool, leaders: tuple[int, int] = (0, 1)) -> Array:
    """Return the vector of an `MLP` with no hidden layer, for `[rows, inputs]` that end in lags of the target.

    The regression is written in changes, and shrunk towards a random walk: the more so the older the lag. Only a
    `stationary` series may be pulled towards its mean: one that wanders always seems to return to its own mean.
    `leaders` is the number of past covariates that the inputs start with, and the lags of each.
    """
    complete = ~np.isnan(target).any(1)
    x, target = x[complete], target[complete] - x[complete, -1:]
    inputs = x.shape[1]
    design = np.column_stack([x, np.ones(len(x))])
    # These matrices pick the design's columns.
    past, known, lagged, constant = np.split(np.eye(inputs + 1), [np.prod(leaders), inputs - lags, inputs], axis=1)
    each, latest = past.reshape(inputs + 1, *leaders), lagged[:, -1:]
    size = np.sqrt(np.mean(target[:, 0] ** 2)) if len(x) else 0.0
    weights = np.zeros((inputs + 1, target.shape[1]))
    if size > 0:
        plain = np.column_stack([2 * size * known, size * constant])
        walks = [np.column_stack([plain, _changes(lagged, _FADING)])]
        usual_changes = np.sqrt(np.mean((design @ _changes(each[..., -2:], 0).sum(2)) ** 2, 0))
        alike = each * ratio(np.full_like(usual_changes, size), usual_changes)[:, None]
        for gain, fading in _LEADS if past.size else ():
            leads = gain * _changes(alike, fading).reshape(inputs + 1, -1)
            walks.append(np.column_stack([plain, _changes(lagged, fading), leads]))
        weights, risk = min((_ridge(design, target, walk) for walk in walks), key=itemgetter(1))
        levels = _UNPENALISED * np.column_stack([latest, constant, each[..., -1]])
        reversions = (_ridge(design, target, np.column_stack([walk, levels])) for walk in walks)
        reverting, reverting_risk = min(reversions, key=itemgetter(1))
        if (stationary or past.size) and len(x) * np.log(risk / reverting_risk) > _evidence_needed(stationary, target):
            weights = reverting
    weights = weights + latest
    return np.concatenate([weights[:-1].T.ravel(), weights[-1]])


def _changes(lags: Array, fading: float) -> Array:
    """The differences between neighbours along the last axis, the smaller the older they are."""
    return np.diff(lags) / np.arange(lags.shape[-1] - 1, 0, -1) ** fading


def _evidence_needed(stationary: bool, target: Array) -> float:
    """For a pull towards a mean, or towards a covariate that wanders too. Forecasts that overlap repeat their luck."""
    return _UNIT_ROOT - _CHARGED if stationary else 2 * _UNIT_ROOT * target.shape[1]


def _ridge(design: Array, target: Array, basis: Array) -> tuple[Array, float]:
    """Regress on `design @ basis`, with the penalty of least generalised cross-validation risk. Return that too."""
    columns = design @ basis
    powers, directions = np.linalg.eigh(columns.T @ columns)
    powers, projected = powers.clip(0), directions.T @ (columns.T @ target)
    total = np.sum(target**2)
    inverse = 1 / (powers + _PENALTIES[:, None] * np.sum(target[:, 0] ** 2))
    explained = (inverse * (2 - powers * inverse)) @ (projected**2).sum(1)
    squares, freedom = (total - explained).clip(1e-12 * total), inverse @ powers
    risks = squares / (1 - _FREEDOM_COST * freedom / len(design)).clip(1e-6) ** 2
    best = risks.argmin()
    return basis @ directions @ (inverse[best, :, None] * projected), float(risks[best])
