"""Which series of a panel are driven through a state, and whether they are experiments on one system."""

from typing import NamedTuple

import numpy as np

from tsnets.forecast.inputs.rows import evenly
from tsnets.forecast.members.networks.member import is_local
from tsnets.forecast.members.state_space.evidence import Finding, signals_of, state_evidence
from tsnets.forecast.members.study import Study
from tsnets.forecast.settings import Settings

_LEAST_PRIOR = 0.1  # for each series that has networks of its own, up to 1: with less, they are not worth their time
_MOST_TAUGHT = 64  # series that share their networks
_ONE_SYSTEM = 1.2  # One regression for all the series may have this many times the error of one for each.


class Groups(NamedTuple):
    """The prior weight, the series of each simulator, and whether the only one serves any series."""

    prior: float
    series: list[np.ndarray]
    shared: bool


def driven_groups(study: Study, settings: Settings) -> Groups | None:
    """None if no input is seen to act through a state. With `lags=0` there is no other way to forecast."""
    if not study.future:
        return None
    periods = [round(period) for period in study.panel.calendar.periods(study.panel.histories[0])]
    everyone, is_asked = np.arange(study.series), settings.lags == 0

    sample, may_part = (
        np.array(evenly(range(study.series), _MOST_TAUGHT)),
        is_local(study, settings) and study.series > 1,
    )
    study = study.with_copies(everyone if may_part else sample)

    def evidence(series: np.ndarray) -> Finding:
        return state_evidence(signals_of(study, series), periods)

    together = evidence(sample)
    if may_part:
        priors, errors = np.array([evidence(own) for own in everyone[:, None]]).T
        if settings.pooling == "local" or together.error > _ONE_SYSTEM * errors.mean():
            passed = (priors > min(1.0, _LEAST_PRIOR * study.series)) | is_asked
            prior = float(priors[passed].mean()) + is_asked if passed.any() else 0.0
            return Groups(prior, list(everyone[passed, None]), False) if prior else None
    return Groups(together.prior + is_asked, [sample], True) if is_asked or together.prior > _LEAST_PRIOR else None
