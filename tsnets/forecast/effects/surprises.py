"""What is left of a series once its local level and its seasons are out, which is all that an effect may explain."""

from collections.abc import Sequence

from torch import Tensor
from torch.nn.functional import pad

from tsnets.forecast.inputs.tensors import ratio, weighted_mean

_CYCLES_OF_A_LEVEL, _STEPS_OF_A_LEVEL = 4, 26
_LONGEST_CYCLE = 340  # The days of a year are left to the occasions, which know of leap years.
_YEARLY = 12, 13, 26, 52  # periods that are too slow to hold a level
_FEW_CYCLES = 2.0
_OUTLIER = 3.0  # standard deviations, at which a value counts for half


def surprises(values: Tensor, weights: Tensor, periods: Sequence[float], slowness: int = 1) -> Tensor:
    """`values`, `[series, columns, time]`, less a weighted moving average and the mean of each point of each cycle.

    Args:
        values: Any number of columns, which are all filtered alike.
        weights: `[series, time]`, zero in gaps.
        periods: Those of the seasons.
        slowness: A factor on the width of the moving average.
    """
    cycles = [round(period) for period in periods if period < _LONGEST_CYCLE]
    short = cycles[0] if cycles and cycles[0] not in _YEARLY else 0
    reach, weights = slowness * max(_CYCLES_OF_A_LEVEL * short, _STEPS_OF_A_LEVEL) // 2, weights[:, None]
    totals = _moving_sum(weights, reach).clamp(min=1e-3)
    rest = values - _moving_sum(values * weights, reach) / totals
    for cycle in cycles:
        by_phase = [
            pad(part, (0, -part.shape[2] % cycle)).unflatten(2, (-1, cycle)) for part in (rest * weights, weights)
        ]
        sums, counts = (part.sum(2) for part in by_phase)
        means = sums / (counts + _doubt_of_season(rest[:, :1], weights, sums[:, :1], counts))
        rest = rest - means.repeat(1, 1, by_phase[0].shape[2])[..., : rest.shape[2]]
    return rest - _moving_sum(rest * weights, reach) / totals


def noise_of(residuals: Tensor, seen: Tensor) -> Tensor:
    """The standard deviation of the ordinary residuals, `[series, 1]`, which outliers hardly move."""
    noise = weighted_mean(residuals.abs(), seen)
    for _ in range(3):
        noise = weighted_mean(residuals.abs().minimum(_OUTLIER * noise), seen)
    return 1.27 * noise + 1e-6


def trust(residuals: Tensor, noise: Tensor) -> Tensor:
    """The weights of a robust mean, which fall off beyond a few standard deviations."""
    return 1 / (1 + (residuals / (_OUTLIER * noise)).square().square())


def _doubt_of_season(values: Tensor, weights: Tensor, sums: Tensor, counts: Tensor) -> Tensor:
    """How many zeros to add to each point of the cycle: the variance within the points over that between them.

    With a cycle or two, the points' own means would explain everything, and leave no noise to judge an effect by.
    """
    total, points = counts.sum(2, keepdim=True), (counts > 0).sum(2, keepdim=True)
    cycles, explained = ratio(total, points), ratio(sums.square(), counts).sum(2, keepdim=True)
    within = ratio((values.square() * weights).sum(2, keepdim=True) - explained, total - points).clamp(min=0)
    between = ratio(explained - points * within, total)
    return (within / between.clamp(min=1e-12)).maximum(_FEW_CYCLES**2 / cycles.clamp(min=1) ** 3)


def _moving_sum(values: Tensor, reach: int) -> Tensor:
    sums = pad(values, (reach + 1, reach)).cumsum(2)
    return sums[..., 2 * reach + 1 :] - sums[..., : -2 * reach - 1]
