"""Intervals for a checkpoint's network, from the holdout and the calibration that `Forecaster` uses."""

import warnings
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from tsnets._arrays import Array
from tsnets.datasets.panel import Series
from tsnets.forecast.checkpoints.base import Predictor
from tsnets.forecast.combination.calibration import calibrate
from tsnets.forecast.combination.holdout import forecast_holdout, holdout_origins, training_lengths
from tsnets.forecast.effects.regression import fit_effects
from tsnets.forecast.inputs.history import History
from tsnets.forecast.inputs.panel import Panel
from tsnets.forecast.inputs.rows import count_known
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.members.study import Study
from tsnets.forecast.model.module import Combination, Opinions, Verdict
from tsnets.forecast.ranks.divided import Divided
from tsnets.forecast.settings import Settings
from tsnets.networks import PriorFitted

_FEWEST_VALUES = 3


def quantiles_of(
    point: Array, predictor: Predictor, series: Sequence[Series], probabilities: Sequence[float], horizon: int
) -> Array:
    """Return `[probabilities, series, horizon]` around `point`, from the network's errors on each series' end."""
    panel = Panel.of([_history(each) for each in series])
    lengths, network = _training_lengths(panel.histories, predictor, horizon), PriorFitted.pretrained().eval()
    effects = fit_effects(panel, {})
    del effects.seasons[:]  # The network's forecasts stand as they are, so nothing is borrowed.
    effects.ranges.peers.youth.zero_()
    study = Study(panel, effects, network)
    origins = holdout_origins(study, lengths, Settings(horizon))
    earlier = torch.from_numpy(predictor.within(series, lengths, origins, horizon))

    def around(points: Tensor, reading: Reading) -> Opinions:
        return Opinions.of(reading.around(points)[None], reading)

    holdout = forecast_holdout(study, origins, lengths, horizon, lambda rows, reading: around(earlier[rows], reading))
    assert holdout is not None
    stretches, weights = calibrate(holdout, holdout.quantiles[:, 0], len(panel)), torch.ones(len(panel) + 1, 1)
    combination = Combination(
        Settings(horizon), study.effects, network, {}, Verdict(weights, *stretches, torch.empty(0))
    )
    found = np.empty((*point.shape, len(probabilities)))
    with torch.no_grad():
        for rows, reading in study.readings(panel.ends(), horizon):
            forecast = combination.finished(reading, around(torch.from_numpy(point[rows]), reading).quantiles[0])
            found[rows] = forecast.at(probabilities)
    return found.transpose(2, 0, 1)


def _history(series: Series) -> History:
    y = series.y[: np.flatnonzero(~np.isnan(series.y))[-1] + 1]
    if count_known(y) < _FEWEST_VALUES:
        raise ValueError(f"series {series.name!r} is too short for intervals, which need {_FEWEST_VALUES} values")
    return History(series.name, y, np.empty((len(y), 0)), series.calendar.seasons)


def _training_lengths(histories: Divided[History], predictor: Predictor, horizon: int) -> np.ndarray:
    """Hold back what a `Forecaster` would, but nothing that the network may have been trained on."""
    usual, lengths = training_lengths(histories, horizon), np.array([len(h.y) for h in histories])
    untrained = predictor.untrained(lengths)
    if untrained.any():
        return np.maximum(usual, lengths - untrained)
    warnings.warn(
        "the checkpoint records no validation part, so the intervals rest on values that the network may have been "
        "trained on, and may be too narrow",
        stacklevel=5,
    )
    return usual
