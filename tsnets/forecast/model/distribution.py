"""What can be said of a distribution from its quantiles `[series, horizon, levels]`, in the data's units."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.special import stdtrit
from torch import Tensor

from tsnets.forecast.inputs.tensors import latest, ratio, weighted_mean
from tsnets.forecast.inputs.tuning import Tuning
from tsnets.networks.prior_fitted.layers import LEVELS, MEDIAN
from tsnets.networks.prior_fitted.scaling import ages

_TAIL_FREEDOM = 5.0  # Between and beyond the known quantiles, a distribution has the shape of Student's t.
_GRID = (np.arange(2000) + 0.5) / 2000


def interpolation(probabilities: Sequence[float] | np.ndarray) -> Tensor:
    """The matrix `[levels, probabilities]` that takes the known quantiles to others."""
    known, wanted = (stdtrit(_TAIL_FREEDOM, np.asarray(each, float)) for each in (LEVELS, probabilities))
    below = (np.searchsorted(known, wanted, side="right") - 1).clip(0, len(known) - 2)
    share, columns = (wanted - known[below]) / np.diff(known)[below], np.arange(len(wanted))
    matrix = np.zeros((len(known), len(wanted)))
    matrix[below, columns], matrix[below + 1, columns] = 1 - share, share
    return torch.from_numpy(matrix)


_MEAN = interpolation(_GRID).mean(1).tolist()


def mean_of(quantiles: Tensor) -> Tensor:
    median = quantiles[..., MEDIAN]
    return median + (quantiles - median[..., None]) @ quantiles.new_tensor(_MEAN)


class Support:
    """The values that each series has shown itself able to take, which its quantiles are then held to."""

    def __init__(self, history: Tensor, bounds: tuple[float, float], peers_are_signed: Tensor, tuning: Tuning) -> None:
        known, seen = history.nan_to_num(), ~history.isnan()
        is_empty, self.longest_tail = ~seen.any(1), tuning.longest_tail
        self.bounds, self.is_signed = bounds, ((known < 0).any(1) | (is_empty & peers_are_signed))[:, None, None]
        self.latest, self.largest = latest(history).nan_to_num()[..., None], known.amax(1)[:, None, None]

        zeros = weighted_mean((history == 0).to(history), seen * (-ages(history) / tuning.zeros_memory).exp())
        self.intermittence = (2 * zeros / tuning.intermittent - 0.8).clamp(0, 1)[..., None]
        self.is_whole = ((known == known.round()).all(1) & ~is_empty)[:, None, None]

        self.has_resumed = ((history[:, :-1] == 0) & (known[:, 1:] != 0)).any(1)[:, None, None]

        changes = history[:, 1:] - history[:, :-1]
        steps = (changes >= 0).sum(1) * ~(changes < 0).any(1) * ((changes > 0).sum(1) / tuning.rises * 4).clamp(max=1)
        self.rising = (1 - (-(steps.to(history) / tuning.rises).pow(4)).exp())[:, None, None]

    def held(self, quantiles: Tensor) -> Tensor:
        """Within the bounds; not negative unless the series has been; and not falling if it is a running total."""
        rising, lag = quantiles.maximum(self.latest), 1
        while lag < quantiles.shape[1]:
            rising, lag = rising.maximum(torch.cat([rising[:, :lag], rising[:, :-lag]], 1)), 2 * lag
        quantiles = quantiles + self.rising * (rising - quantiles)
        return torch.where(self.is_signed, quantiles, quantiles.clamp(min=0)).clamp(*self.bounds)

    def tamed(self, quantiles: Tensor) -> Tensor:
        """The quantiles at `LEVELS`, held, and with a shorter upper tail if the series is intermittent.

        A first sale after many zeros might be the start of a boom, and that remote chance would swamp the mean.
        """
        ceiling = self.longest_tail * self.largest.maximum(quantiles[..., LEVELS.index(0.7), None])
        return self.held(quantiles - self.intermittence * (quantiles - ceiling).clamp(min=0))

    def counted(self, quantiles: Tensor) -> Tensor:
        """As `held`, and whole numbers for intermittent counts. The gradient ignores the rounding."""
        quantiles = self.held(quantiles)
        rounding = (quantiles.round().clamp(*self.bounds) - quantiles).detach()
        return quantiles + rounding * self.is_whole * self.intermittence

    def drawn(self, paths: Tensor) -> Tensor:
        """Sample paths as values that the series could take: whole numbers, if it has had nothing else."""
        paths = self.held(paths)
        return torch.where(self.is_whole, paths.round().clamp(*self.bounds), paths)

    def usual_point(self, quantiles: Tensor) -> Tensor:
        """The median, or the mean on the steps of an intermittent series that may well be zero: `[series, horizon]`.

        A series whose zeros have never ended has more likely stopped than paused, and keeps its median.
        """
        median, mean = self.counted(quantiles[..., MEDIAN, None]), mean_of(quantiles)[..., None]
        may_be_zero = (2 - 4 * ratio(quantiles[..., MEDIAN - 3, None], mean)).clamp(0, 1)
        return (median + self.intermittence * self.has_resumed * may_be_zero * (mean - median))[..., 0]
