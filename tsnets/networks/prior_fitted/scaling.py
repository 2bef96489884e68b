"""Brings histories of any size and level to one scale, in which a wild value is large but not overwhelming."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

_KNEE = 3.0  # Scaled values are nearly proportional to the data up to here, and logarithmic beyond.
LIMIT = 18.0  # The largest scaled value, which is some 600 spreads from the centre.
_REACH = 4.0  # Values further than this many large deviations from the median count as if they were there.
_FEW, _FURTHEST, _TINY = 8, 1e7, 1e-20


class Scale(NamedTuple):
    """The recent level of each series and its usual distance from that level, both `[series, 1]`."""

    centre: Tensor
    spread: Tensor

    @classmethod
    def of(cls, history: Tensor) -> "Scale":
        """Measure `history`, which is `[series, time]` with NaN for gaps."""
        seen = ~history.isnan()
        count = seen.sum(1, keepdim=True)
        median = _ranked(_in_order(history, seen), (count - 1) // 2)
        offsets = torch.where(seen, history - median, 0)

        # A series of mostly zeros has no 95th percentile to speak of, so the middle of its other values stands in.
        deviations = _in_order(offsets.abs(), seen)
        ties = (deviations == 0).sum(1, keepdim=True)
        rank = torch.maximum((count - 1) * 19 // 20, (ties + count) // 2).minimum(count - 1)
        reach = _REACH * _ranked(deviations, rank)
        offsets = offsets.clamp(-reach, reach)

        weights = seen * (1 + ages(history) / 16) ** -1.5
        weights = weights / (weights.sum(1, keepdim=True) + _TINY)
        offset = (weights * offsets).sum(1, keepdim=True)
        centre, spread = median + offset, (weights * (offsets - offset).abs()).sum(1, keepdim=True)
        # One or two values show little spread, but say little about the next, too.
        doubt = centre.abs() * (count < _FEW) * 0.3 / count.clamp(min=1).to(history.dtype) ** 3
        return cls(centre, spread + doubt)

    def standard(self, values: Tensor) -> Tensor:
        """The distances of `values`, which are `[series, time]`, from the centre, in spreads."""
        spread = self.spread.maximum(self.spread.new_tensor(torch.finfo(self.spread.dtype).tiny ** 0.5))
        return ((values - self.centre) / spread).clamp(-_FURTHEST, _FURTHEST)

    def apply(self, values: Tensor) -> Tensor:
        """Scale `values`, which are `[series, time]`."""
        return (_KNEE * asinh(self.standard(values) / _KNEE)).clamp(-LIMIT, LIMIT)

    def invert(self, scaled: Tensor) -> Tensor:
        """Take `scaled`, which is `[series, ...]`, back to the data's units."""
        return (self.centre + self.spread * in_spreads(scaled.to(self.spread.dtype)).flatten(1)).view_as(scaled)


def in_spreads(scaled: Tensor) -> Tensor:
    """The distances from the centre that scaled values stand for."""
    growth = (scaled.clamp(-LIMIT, LIMIT) / _KNEE).exp()
    return _KNEE * (growth - 1 / growth) / 2


def steepness(distances: Tensor) -> Tensor:
    """How far a scaled value moves with the data, at these distances from the centre."""
    return (1 + (distances / _KNEE).square()).rsqrt()


def ages(history: Tensor) -> Tensor:
    """How many steps each value lies before the last."""
    return torch.arange(history.shape[-1] - 1, -1, -1, dtype=history.dtype, device=history.device)


def asinh(values: Tensor) -> Tensor:
    """As `torch.asinh`, which is several times slower on a CPU."""
    sign = torch.where(values < 0, -1.0, 1.0)
    return sign * (sign * values + (values * values + 1).sqrt()).log()


def changes_of(values: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
    """Each value less the one before, and ones where both were seen."""
    pairs = pad(seen[:, 1:] * seen[:, :-1], (1, 0))
    return pad(values[:, 1:] - values[:, :-1], (1, 0)) * pairs, pairs


def median_of_three(first: Tensor, second: Tensor, third: Tensor) -> Tensor:
    return torch.maximum(first.minimum(second), first.maximum(second).minimum(third))


def running_median(values: Tensor, seen: Tensor) -> Tensor:
    """Of five values. A value stands in for each neighbour that it lacks, so the last one is left as it is."""
    length, wide, wide_seen = values.shape[1], pad(values, (2, 2)), pad(seen, (2, 2)) > 0
    a, b, c, d = (torch.where(wide_seen[:, at : at + length], wide[:, at : at + length], values) for at in (0, 1, 3, 4))
    return seen * median_of_three(values, a.minimum(b).maximum(c.minimum(d)), a.maximum(b).minimum(c.maximum(d)))


def _in_order(values: Tensor, seen: Tensor) -> Tensor:
    return torch.where(seen, values, torch.inf).sort(1).values


def _ranked(ordered: Tensor, rank: Tensor) -> Tensor:
    value = ordered.gather(1, rank.clamp(min=0))
    return torch.where(value.isinf(), 0, value)
