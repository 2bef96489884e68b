"""Splitting a forecast into parts that add up to it."""

import torch
from torch import Tensor

from tsnets.forecast.effects.covariates import TERMS
from tsnets.forecast.effects.effects import Effects
from tsnets.forecast.inputs.history import Columns
from tsnets.forecast.inputs.tensors import ratio
from tsnets.forecast.members.reading import Reading
from tsnets.forecast.model.module import Combination

LEVEL, OTHER_SEASONS, SPECIAL_DAYS = "level and trend", "other seasons", "special days"


def parts_of(combination: Combination, reading: Reading, columns: Columns) -> dict[str, Tensor]:
    """`forecast`, and then its parts by name, each `[series, horizon]`.

    The seasons and the effects are the fit's estimates of them. The level and trend are what those leave.
    """
    effects, batch, ahead = combination.effects, reading.batch, slice(reading.history.shape[1], None)
    unclosed = reading.applied._replace(closed=torch.zeros_like(reading.applied.closed))
    combined = combination.opinions(reading).combined(combination.weights[batch.series])
    forecast, if_open = (
        combination.finished(each, combined).point for each in (reading, reading.with_effects(unclosed))
    )

    own, (special, _, closed_by_date) = effects.of_series(batch), effects.of_occasions(batch)[..., ahead].unbind(1)
    sizes, closers = _of_covariates(effects, reading, columns)
    sizes, closers = {SPECIAL_DAYS: special} | sizes, {SPECIAL_DAYS: closed_by_date} | closers
    growth, shift = effects.split(sum(sizes.values(), torch.zeros_like(special)), own)
    plain = (if_open - shift) * (-growth).exp()
    # Effects that multiply share what they add together in proportion to their logarithms.
    per_unit = torch.where(own.multiplies > 0, plain * torch.where(growth == 0, 1, growth.expm1() / growth), own.unit)
    total = sum(closers.values(), torch.zeros_like(special))
    parts = {name: size * per_unit + (forecast - if_open) * ratio(closers[name], total) for name, size in sizes.items()}

    seasons = _seasons(effects, reading, plain)
    level = forecast - sum((*seasons.values(), *parts.values()), torch.zeros_like(forecast))
    return {"forecast": forecast, LEVEL: level} | seasons | parts


def _of_covariates(effects: Effects, reading: Reading, columns: Columns) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
    """The effect of each covariate that is known ahead, and the chance that it closes the series.

    A flag or a label is compared with its absence, and a number with its mean.
    """
    if not columns.future:
        return {}, {}
    batch, ranges, own = reading.batch, effects.ranges, effects.of_series(reading.batch)
    low, mean, high = ranges.of_series(batch).split(1, 1)
    usual = torch.where((low == 0) & (high == 1), low, mean).expand_as(batch.covariates)
    terms = [ranges.terms(batch, ranges(batch._replace(covariates=each))[0]) for each in (batch.covariates, usual)]
    ahead = slice(reading.history.shape[1], None)
    sizes = ((terms[0] - terms[1]) * own.slopes[:, None])[:, ahead].unflatten(2, (len(TERMS), -1)).sum(2)
    closed = (ranges.at_ends(ranges.places(batch, ranges(batch)[0])) * own.shutters[:, None])[:, ahead]
    closed = closed.unflatten(2, (2, -1)).amax(2)
    places = {name: [n for n, each in enumerate(columns.future) if each == name] for name in columns.future}
    return (
        {name: sizes[..., own].sum(2) for name, own in places.items()},
        {name: closed[..., own].amax(2) for name, own in places.items()},
    )


def _seasons(effects: Effects, reading: Reading, plain: Tensor) -> dict[str, Tensor]:
    """What each season adds to `plain`, the forecast without any effects, as they are taken out in turn."""
    parts, length, seasons = reading.parts, reading.parts.history.shape[1], dict[str, Tensor]()
    lent = {
        season.patterns.shape[1]: growth[:, -reading.horizon :]
        for season, growth in zip(effects.lent, reading.applied.lent, strict=True)
    }
    for place in reversed(range(len(parts.seasons))):
        period = round(reading.batch.periods[place]) if place < parts.given else None
        rest = plain * (-lent[period]).exp() if period in lent else plain
        rest = parts.scale.invert(parts.scale.apply(rest) - parts.seasons[place].fitted[:, length:])
        name = OTHER_SEASONS if period is None else f"season of {period}"
        seasons[name], plain = seasons.get(name, 0) + plain - rest, rest
    return dict(reversed(seasons.items()))
