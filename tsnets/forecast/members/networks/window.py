"""Rectifier networks on scaled windows. They are the better the more series there are to learn from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tsnets.forecast.members.networks.architectures import ARCHITECTURES
from tsnets.forecast.members.networks.features import WindowFeatures
from tsnets.forecast.members.networks.member import WindowPlan, block_length, ensemble_size, features_for, hidden_sizes
from tsnets.forecast.members.networks.recipes import Adam, Recipe
from tsnets.forecast.members.study import Study
from tsnets.forecast.settings import Settings

_ORIGINS = 50_000
_AMPLE = 5000  # With this many values, networks no longer need examples kept aside to stop them overfitting.
_LAGS = 12, 64
_RATE, _DECAY = 0.003, 0.2
_PRIOR, _HALF_PRIOR_VALUES = 0.8, 10_000  # The prior rises towards the first, and is half way there at the second.


@dataclass(frozen=True)
class WindowNetworks(WindowPlan):
    """One ensemble for all series, which predicts the horizon at once."""

    @classmethod
    def of(cls, study: Study, settings: Settings) -> Self | None:
        if not settings.automatic:
            return None
        local = settings.pooling == "local"
        values = study.length if local else study.values
        ample = values >= _AMPLE
        recipe = Recipe(
            ARCHITECTURES["mlp"],
            features_for(WindowFeatures, _lags(study, settings), block_length(study, settings, direct=True), study),
            (_training(values, settings),),
            hidden=hidden_sizes(settings, (64, 64) if ample else (32, 32)),
            activation="relu",
            networks=ensemble_size(settings, 4 if ample else 5),
            local=local,
            early_stopping=not ample,
            mirrored=not (study.few_series or local or settings.covariates),
            origins=int(settings.effort * _ORIGINS),
            recency=1.0,
        )
        return cls.sized("window networks", _PRIOR * values / (values + _HALF_PRIOR_VALUES), recipe, study, settings)


def _lags(study: Study, settings: Settings) -> int:
    """Three cycles or two horizons, but no more than half of a series."""
    usual = np.clip(max(3 * study.short_period, 2 * settings.horizon), *_LAGS)
    return settings.lags or int(min(usual, max(2, study.length // 2)))


def _training(values: int, settings: Settings) -> Adam:
    loss = "mae" if settings.loss == "auto" else settings.loss
    if values >= _AMPLE:  # about five passes over the examples
        steps = int(np.clip(values // 50, 500, 1000 * settings.effort))
        return Adam(settings.steps or steps, loss, _RATE, _DECAY, batch=256)
    return Adam(settings.steps or int(np.clip(values // 2, 100, 400)), loss, _RATE, _DECAY, batch=64)
