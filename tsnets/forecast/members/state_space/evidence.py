"""Cheap regressions that tell whether inputs act through a state, and after what dead time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor

from tsnets.forecast.inputs.tensors import without_gaps
from tsnets.forecast.members.recurrent.evidence import FEWEST_VALUES, cross_validated, ramp, ridge, usual_values
from tsnets.forecast.members.state_space.simulator import TAPS, moments_of, standardised
from tsnets.forecast.members.study import Study

_MOST_VALUES, _MOST_ROWS = 50_000, 2000  # of a series that networks learn from; of a regression
_OUTPUT_LAGS = 6
_AHEAD, _ROWS_FOR_A_STEP = (16, 64), 4
"""The steps of a forecast. Near at hand, a slow system is foretold by its own past, whatever its inputs."""

_REACHES, _ROWS_FOR_A_COLUMN = (4, 12, 24, 48), 5  # the lags of the inputs that are tried, if there are rows enough
_POLES = 0.7, 0.9, 0.97
_PRIOR, _GAIN = 6.0, (0.12, 0.45)  # the prior for a clear state, and the shares of the error over which it is earned
_LUCK = 0.4  # over the root of the number of forecasts that do not overlap
_EXACT = 1e-3  # An error below this share of the standard deviation says nothing.
_LONGEST_ECHO, _ECHO_SERIES = 13, 4  # the lags that are compared, and in how many series


class Finding(NamedTuple):
    """The prior weight of the state-space networks, and the error of the best regression in the data's units."""

    prior: float
    error: float


def signals_of(study: Study, series: np.ndarray) -> Tensor:
    """`[series, time, inputs + 1]`: the covariates that are known ahead and then the series, as they were measured."""
    panel = study.panel
    batch = panel.batch(panel.ends(series), 0, min(int(panel.lengths[series].max()), _MOST_VALUES))
    return torch.cat([without_echoes(batch.covariates[..., study.past :]), batch.history[..., None]], 2)


def without_echoes(inputs: Tensor) -> Tensor:
    """Zeros in place of an input that is only a lag of another. The networks find lags themselves."""
    recent, is_echo = inputs[:_ECHO_SERIES, -_MOST_ROWS:], torch.zeros(inputs.shape[2], dtype=torch.bool)
    for lag in range(1, min(_LONGEST_ECHO, recent.shape[1] // 2)):
        later, earlier = recent[:, lag:, :, None], recent[:, :-lag, None]
        echoes = ((later == earlier) | (later + earlier).isnan()).flatten(0, 1).all(0)  # [input, the one it follows]
        is_echo |= (echoes & ~echoes.diagonal()).any(1)
    return inputs * ~is_echo if not is_echo.all() else inputs


def state_evidence(signals: Tensor, periods: Sequence[int] = ()) -> Finding:
    """Compare two forecasts some steps ahead: from the inputs at that step, and from the whole path that they took.

    Args:
        signals: `[series, time, inputs + 1]`, the output last. One regression serves all the series.
        periods: Seasons, which both forecasts know.
    """
    findings = [Finding(0.0, math.inf)]
    for ahead in _AHEAD:
        table = _Table(signals, ahead)
        if len(table.target) < max(FEWEST_VALUES - ahead, _ROWS_FOR_A_STEP * ahead) or not table.target.std() > 0:
            break
        usual = [torch.stack([usual_values(own, each) for own in table.output[..., 0]]) for each in periods if each > 1]
        seasons = [table.lagged(part, (0, ahead)) for part in usual]
        static, lasting = _static_error(table, seasons), _lasting_error(table, seasons)
        gain = 1 - lasting / static - _LUCK * math.sqrt(ahead / len(table.target))
        findings.append(Finding(_PRIOR * ramp(gain, _GAIN) ** 2, min(static, lasting) * table.deviation))
    return Finding(max(each.prior for each in findings), min(each.error for each in findings))


def dead_times(signals: Tensor) -> tuple[int, ...]:
    """The lag from which a few values of each input best foretell the next output, beside that output's own past."""
    table = _Table(signals, 1)
    if len(table.target) < _ROWS_FOR_A_COLUMN * _OUTPUT_LAGS:
        return (0,) * table.inputs.shape[2]
    own, columns = table.lagged(table.output, range(1, 1 + _OUTPUT_LAGS)), table.inputs.split(1, 2)
    reach, delays = max(table.reaches(columns[0]), default=1), [0] * len(columns)

    def taps(number: int, delay: int) -> Tensor:
        return table.lagged(columns[number], range(delay, delay + TAPS))

    for number in [*range(len(columns))] * min(2, len(columns)):  # Each is found again once the others are known.
        others = [taps(other, delay) for other, delay in enumerate(delays) if other != number]
        delays[number] = min(range(reach), key=lambda delay: table.error(own, *others, taps(number, delay)))
    return tuple(delays)


def _static_error(table: "_Table", seasons: list[Tensor]) -> float:
    """That of a regression in which the inputs act within a step, and what they leave has its own memory."""
    terms = torch.cat([_with_sizes(table.inputs), table.inputs.square(), table.inputs.roll(1, 1)], 2)
    now, own = table.lagged(terms, (0,)), table.lagged(table.output, table.before)
    unbound = torch.column_stack([now, table.lagged(terms, table.before), own, *seasons, torch.ones_like(table.target)])
    effects = ridge(unbound.T @ unbound, unbound.T @ table.target, len(unbound))[: terms.shape[2]]
    rest = table.lagged(table.output - terms @ effects[:, None], table.before)
    return min(table.error(now, rest, *seasons), table.error(table.lagged(table.inputs, (0,)), own, *seasons))


def _lasting_error(table: "_Table", seasons: list[Tensor]) -> float:
    """That of the best of a few regressions on the inputs' lags and running means, and perhaps on their sizes."""
    fading = torch.cat([torch.from_numpy(lfilter([1 - pole], [1, -pole], table.inputs, 1)) for pole in _POLES], 2)
    own, errors = table.lagged(table.output, table.before), []
    for inputs, means in (table.inputs, fading), (_with_sizes(table.inputs), _with_sizes(fading)):
        for reach in [1, *table.reaches(inputs)]:
            errors.append(table.error(own, table.lagged(inputs, range(reach)), table.lagged(means, (0,)), *seasons))
    return min(errors)


def _with_sizes(values: Tensor) -> Tensor:
    return torch.cat([values, values.abs()], 2)


class _Table:
    """Standard signals, and a row for each of the latest outputs that has a measured one `ahead` steps before it.

    Attributes:
        before: Some lags of the output that a forecast so far ahead may use.
    """

    def __init__(self, signals: Tensor, ahead: int) -> None:
        signals, moments = signals[:, -_MOST_ROWS:].double(), moments_of(signals)
        standard, self.deviation = standardised(signals, moments), float(moments[1, -1])
        self.inputs, self.output = without_gaps(standard).tensor_split([-1], 2)
        seen = ~standard[..., -1].isnan()
        self._series, time = (seen[:, ahead:] & seen[:, :-ahead]).nonzero()[-_MOST_ROWS:].T
        self._time, self.before = time + ahead, [ahead + lag for lag in (0, 1, 3, 7)]
        self.target = self.output[self._series, self._time, 0]

    def lagged(self, values: Tensor, lags: Sequence[int]) -> Tensor:
        """`[rows, lags × columns]`, from `[series, time, columns]`."""
        return values[self._series[:, None], (self._time[:, None] - torch.tensor(lags)).clamp(min=0)].flatten(1)

    def reaches(self, values: Tensor) -> list[int]:
        return [reach for reach in _REACHES if reach * values.shape[2] * _ROWS_FOR_A_COLUMN <= len(self.target)]

    def error(self, *columns: Tensor) -> float:
        return float((cross_validated(torch.column_stack(columns), self.target) - self.target).abs().mean()) + _EXACT
