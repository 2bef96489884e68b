"""A linear network on lags and covariates, whose weights have a closed form."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch

from tsnets._arrays import Array
from tsnets.forecast.budget import Budget
from tsnets.forecast.members.networks.architectures import ARCHITECTURES
from tsnets.forecast.members.networks.examples import Examples
from tsnets.forecast.members.networks.features import LevelFeatures
from tsnets.forecast.members.networks.member import WindowPlan, block_length, features_for, is_local
from tsnets.forecast.members.networks.recipes import Recipe
from tsnets.forecast.members.networks.trained import Trained
from tsnets.forecast.members.study import Study, is_stationary
from tsnets.forecast.settings import Settings

_LAGS = 24, 64  # the least that is wished for, and the most
_VALUES_PER_LAG = 5
_ORIGINS = 20_000
_PRIOR, _HALF_PRIOR_LENGTH = 0.1, 200  # The prior rises towards the first, and is half way there at the second.
_MOSTLY = 0.7  # the share of the series that must be stationary for all to be treated so
_PENALTIES = np.logspace(-9, 3, 25)
_UNIT_ROOT = 9.0  # The squared t statistic from which a pull towards the mean is believed (Dickey and Fuller's is 8.2).
_CHARGED = 2.0  # what the risk has already charged for that term
_UNPENALISED = 30.0  # A column made this much larger is hardly shrunk.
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
        features = features_for(LevelFeatures, lags, block_length(study, settings, direct=bool(study.past)), study)
        recipe = Recipe(ARCHITECTURES["mlp"], features, (), local=is_local(study, settings), origins=_ORIGINS)
        prior = _PRIOR * study.length / (study.length + _HALF_PRIOR_LENGTH)
        return cls.sized("autoregression", prior, recipe, study, settings)

    def train(self, study: Study, examples: Examples, settings: Settings, budget: Budget) -> Trained:
        x, target = (part[:, 0].double().numpy() for part in (examples.x, examples.target))
        vectors, local = [], self.recipe.local
        are_stationary = study.panel.histories.each(is_stationary) if local else []
        for rows in examples.groups(local):
            stationary = are_stationary[examples.series[rows[0]]] if local else study.stationary > _MOSTLY
            vectors.append(autoregression(x[rows], target[rows], self.recipe.features.lags, stationary))
        return Trained(self.recipe.build(settings.seed), torch.from_numpy(np.stack(vectors)).float()[:, None])


def autoregression(x: Array, target: Array, lags: int, stationary: bool) -> Array:
    """Return the vector of an `MLP` with no hidden layer, for `[rows, inputs]` that end in lags of the target.

    The regression is written in changes, and shrunk towards a random walk: the more so the older the lag. Only a
    `stationary` series may be pulled towards its mean: one that wanders always seems to return to its own mean.
    """
    complete = ~np.isnan(target).any(1)
    x, target = x[complete], target[complete] - x[complete, -1:]
    inputs = x.shape[1]
    design = np.column_stack([x, np.ones(len(x))])
    covariates, lagged, constant = np.split(np.eye(inputs + 1), [inputs - lags, inputs], axis=1)  # pick its columns
    latest = lagged[:, -1:]
    changes = np.diff(lagged) / np.sqrt(np.arange(lags - 1, 0, -1))
    size = np.sqrt(np.mean(target[:, 0] ** 2)) if len(x) else 0.0
    weights = np.zeros((inputs + 1, target.shape[1]))
    if size > 0:
        walk = np.column_stack([2 * size * covariates, changes, size * constant])
        weights, risk = _ridge(design, target, walk)
        reversion = np.column_stack([walk, _UNPENALISED * latest, _UNPENALISED * constant])
        reverting, reverting_risk = _ridge(design, target, reversion)
        if stationary and len(x) * np.log(risk / reverting_risk) > _UNIT_ROOT - _CHARGED:
            weights = reverting
    weights = weights + latest
    return np.concatenate([weights[:-1].T.ravel(), weights[-1]])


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
