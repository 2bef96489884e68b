"""A cheap test of whether a series follows a rule, so that evolution is not spent on one that does not.

All the evidence is the cross-validated mean absolute error of predicting one step ahead.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

FEWEST_VALUES = 100
"""A shorter series is too little evidence of a rule, and is not tested."""

MOST_VALUES = 1500
"""The latest values that are worth testing."""

_LAGS = 16
_RECENT_LAGS = (2, 5, 16)  # One probe reads each of these numbers of lags.
_SEASON_LAGS = 4
_MOST_UNITS, _ROWS_FOR_A_UNIT = 48, 12
_GAIN = 0.7  # the standard deviation of a probe unit's input, at which tanh bends but seldom saturates
_PENALTY = 1e-6  # for each row
_FOLDS = 4
_EXACT = 1e-3  # An error below this share of the standard deviation is the penalty's, and says nothing.

_RULE_PRIOR, _RULE_GAIN = 6.0, (0.04, 0.22)
"""The prior for a clear rule, and the shares of the error over which it is earned. Chaos in heavy noise gains 0.25."""

_REGULAR_PRIOR, _REGULAR_GAIN, _REGULAR_VALUES = 0.3, (0.25, 0.4), (140, 200)
"""The same for a series that is merely far more predictable than noise or a walk, as any long oscillation is."""

_LUCK = 0.7  # over the root of the rows: the gain that the best of the probes can have by chance


def rule_prior(values: Tensor, covariates: Tensor, periods: Sequence[int] = ()) -> float:
    """The recurrent member's prior weight for `[time]`, with `[time, covariates]`. It is 0 if there is no evidence.

    A rule is what a probe predicts and a linear model does not: a nonlinear function of the past, or inputs that act
    through a state. A season of one of the `periods` does not count, because cheaper members already know it.
    """
    if (table := Table.of(values, covariates)) is None:
        return 0.0
    seasons = [usual_values(table.values, period)[_LAGS:][table.known] for period in periods if period > 1]
    latest, target = table.lags[:, 0, -1], table.target
    guesses = [latest, target.median(), *(latest + usual[:, 0] - usual[:, 1] for usual in seasons)]
    simple, linear, probe = (
        min(float((each - target).abs().mean()) for each in predictions) + _EXACT
        for predictions in (guesses, [table.static_predictions(seasons)], table.probe_predictions(seasons))
    )
    gain = 1 - probe / min(linear, simple) - _LUCK / math.sqrt(len(target))
    regularity = ramp(1 - min(linear, probe) / simple, _REGULAR_GAIN) * ramp(len(target) + _LAGS, _REGULAR_VALUES)
    return max(_RULE_PRIOR * ramp(gain, _RULE_GAIN) ** 2, _REGULAR_PRIOR * regularity)


class Table:
    """The latest values of a series as rows for regression, standardised. Rows at or just after a gap are left out.

    Attributes:
        lags: `[rows, 1 + covariates, lags]`, of the series and then of each covariate.
        current: `[rows, covariates]`, at the time of the target.
    """

    def __init__(self, values: Tensor, covariates: Tensor, known: Tensor) -> None:
        self.centre, self.scale = float(values.nanmean()), float(values[~values.isnan()].std())
        self.values, self.known = (values - self.centre) / self.scale, known
        time = torch.arange(len(values))
        next_known = torch.where(values.isnan(), time[-1], time).flip(0).cummin(0).values.flip(0)
        columns = torch.column_stack([self.values[next_known].nan_to_num(), covariates])
        self.lags, self.current = columns[:-1].unfold(0, _LAGS, 1)[known], covariates[_LAGS:][known]
        self.target = self.values[_LAGS:][known]

    @classmethod
    def of(cls, values: Tensor, covariates: Tensor) -> "Table | None":
        """None if the values are too few, or all the same."""
        values, covariates = (part[-MOST_VALUES:].cpu().double() for part in (values, covariates))
        known = ~(values[_LAGS:] + values[_LAGS - 1 : -1]).isnan() if len(values) > _LAGS else torch.zeros(0)
        if known.sum() < FEWEST_VALUES - _LAGS or len(values[_LAGS:][known].unique()) == 1:
            return None
        return cls(values, covariates, known)

    def static_predictions(self, seasons: list[Tensor]) -> Tensor:
        """Those of an autoregression in which the covariates act at once and leave no trace."""
        everything = torch.column_stack([self.current, self.lags.flatten(1), *seasons, torch.ones_like(self.target)])
        effects = ridge(everything.T @ everything, everything.T @ self.target, len(everything))[: self.current.shape[1]]
        unexplained = self.lags[:, 0] - effects @ self.lags[:, 1:]
        return cross_validated(torch.column_stack([unexplained, self.current, *seasons]), self.target)

    def probe_predictions(self, seasons: list[Tensor]) -> list[Tensor]:
        """Those of a few regressions that add recent covariates and random tanh units to the lags."""
        random, predictions = torch.Generator().manual_seed(0), []
        units = min(_MOST_UNITS, len(self.target) // _ROWS_FOR_A_UNIT)
        for count in _RECENT_LAGS:
            recent = torch.column_stack([self.lags[:, :, -count:].flatten(1), self.current])
            weight, bias = (torch.randn(rows, units, generator=random).double() for rows in (recent.shape[1], 1))
            total = recent @ weight
            features = torch.tanh(_GAIN * total / total.std(0).clamp(min=_EXACT) + bias)
            table = torch.column_stack([self.lags[:, 0, :-count], recent, features, *seasons])
            predictions.append(cross_validated(table, self.target))
        return predictions


def ramp(value: float, span: tuple[float, float]) -> float:
    """0 up to the start of the span, 1 from its end, and a straight line between."""
    return min(max((value - span[0]) / (span[1] - span[0]), 0.0), 1.0)


def usual_values(values: Tensor, period: int) -> Tensor:
    """`[time, lags]`: the usual value at each step's place in the season, and at the places just before it.

    That is the mean over the other cycles, so no value is explained by itself.
    """
    cycles = pad(values, (0, -len(values) % period), value=math.nan).view(-1, period)
    known, filled = (~cycles.isnan()).double(), cycles.nan_to_num()
    usual = ((filled.sum(0) - filled) / (known.sum(0) - known).clamp(min=1)).flatten()[: len(values)]
    return torch.column_stack([usual.roll(lag) for lag in range(_SEASON_LAGS)])


def ridge(gram: Tensor, right: Tensor, rows: int) -> Tensor:
    return torch.linalg.solve(gram + _PENALTY * rows * torch.eye(gram.shape[-1], dtype=gram.dtype), right)


def cross_validated(x: Tensor, target: Tensor) -> Tensor:
    """The predictions of ridge regression for blocks of rows, each from a fit to the others."""
    blocks = torch.column_stack([x, torch.ones_like(target), target]).tensor_split(_FOLDS)
    products = torch.stack([block.T @ block for block in blocks])
    others = products.sum(0) - products
    weights = ridge(others[:, :-1, :-1], others[:, :-1, -1:], len(x))[..., 0]
    return torch.cat([block[:, :-1] @ own for block, own in zip(blocks, weights, strict=True)])
