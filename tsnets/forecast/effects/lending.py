"""What its peers lend to a series that is too short to show it: a season, and the size and scatter of its values."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from tsnets.forecast.effects.peers import Peers, youth_at
from tsnets.forecast.inputs.panel import Batch, Panel
from tsnets.forecast.inputs.tensors import last, ratio, surely_none, weighted_mean
from tsnets.forecast.inputs.tuning import Tuning
from tsnets.networks.prior_fitted.decomposition import decompose
from tsnets.networks.prior_fitted.layers import DECILES, LEVELS
from tsnets.networks.prior_fitted.scaling import ages

_ENOUGH_CYCLES = 2  # With this many, a series lends its season.
_FEWEST_LENDERS = 2
_RECENT = 26  # the values of a lender that show its size
_NORMAL_SCORES = torch.special.ndtri(torch.tensor(LEVELS, dtype=torch.float64)).tolist()


class SharedSeason(nn.Module):
    """One cycle of each lender from step number 0, in logarithms.

    Args:
        periods: Those of the series that may borrow it.
        patterns: `[lenders, period]`.
        able: `[lenders]`: one for those that are long enough to have shown it.
    """

    patterns: Tensor
    able: Tensor

    def __init__(self, periods: Sequence[float], patterns: Tensor, able: Tensor) -> None:
        super().__init__()
        self.periods = tuple(periods)
        self.register_buffer("patterns", patterns)
        self.register_buffer("able", able)

    def forward(self, batch: Batch, history: Tensor, peers: Peers) -> Tensor:
        """The growth that the pattern adds, `[series, time + horizon]`, as far as each series' changes bear it out."""
        length, period, is_positive = history.shape[1], self.patterns.shape[1], history > 0
        cycles = is_positive.sum(1, keepdim=True) / period
        first, last_cycle = peers.tuning.borrows_until, peers.tuning.stops_borrowing
        need = ((last_cycle - cycles) / (last_cycle - first)).clamp(0, 1) * ~(history < 0).any(1, keepdim=True)
        if batch.periods != self.periods or surely_none(need > 0):
            return history.new_zeros(history.shape[0], length + batch.horizon)
        cycle, doubt = (part.to(history) for part in self._agreed(peers(batch).to(self.patterns)))
        steps = torch.arange(-length, batch.horizon, device=history.device)
        pattern = cycle.gather(1, (batch.phase[:, None] + steps) % period)

        pairs, logarithms = is_positive[:, 1:] & is_positive[:, :-1], torch.where(is_positive, history, 1).log()
        own, lent = ((part[:, 1:length] - part[:, : length - 1]) * pairs for part in (logarithms, pattern))
        count, power = pairs.sum(1, keepdim=True), lent.square().sum(1, keepdim=True)
        slope = ratio((own * lent).sum(1, keepdim=True), power)
        noise = ((own - slope * lent).square().sum(1, keepdim=True) + 0.02) / count.clamp(min=1)
        doubt = doubt + peers.tuning.least_doubt
        strength = ((slope * doubt * power + noise) / (doubt * power + noise)).clamp(min=0)
        return pattern * strength * need

    def state(self) -> dict[str, Any]:
        return {"periods": self.periods, "patterns": self.patterns, "able": self.able}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "SharedSeason":
        return cls(state["periods"], torch.tensor(state["patterns"]), torch.tensor(state["able"]))

    def _agreed(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The peers' mean pattern, less the share of it that chance would give, and their scatter as a share of it."""
        weights = ratio(weights * self.able, (weights * self.able).sum(1, keepdim=True))
        mean, chance = weights @ self.patterns, weights.square().sum(1, keepdim=True)
        size = mean.square().mean(1, keepdim=True)
        variance = (weights @ self.patterns.square().mean(1, keepdim=True) - size) / (1 - chance).clamp(min=0.1)
        power = (size - 2 * variance * chance).clamp(min=0)
        return mean * ratio(power, size), ratio(variance, power).clamp(0, 10)


class SharedLevel(nn.Module):
    """The recent values of each lender, without effects and seasons, as heights above an `origin`.

    Args:
        origin: Zero, or something well below every value if any is negative.
        sizes: `[lenders, 1]`: the logarithm of their mean.
        scatters: `[lenders, 1]`: their variance, as that of a logarithm.
        shapes: `[lenders, levels]`: their quantiles over their mean.
    """

    origin: Tensor
    sizes: Tensor
    scatters: Tensor
    shapes: Tensor
    _SAVED = ("origin", "sizes", "scatters", "shapes")

    def __init__(self, *tables: Tensor) -> None:
        super().__init__()
        for name, table in zip(self._SAVED, tables, strict=True):
            self.register_buffer(name, table)

    @classmethod
    def of(cls, recent: Tensor) -> "SharedLevel":
        origin = 3 * recent.nan_to_num().min().clamp(max=0)
        means = (recent - origin).nanmean(1, keepdim=True).nan_to_num()
        least = 0.1 * torch.where(means > 0, means, means.max() + (means.max() == 0)).min()
        relative = (recent - origin) / means.maximum(least)
        scatters = (relative - 1).square().nanmean(1, keepdim=True).nan_to_num().log1p()
        shapes = relative.nanquantile(relative.new_tensor(LEVELS), 1).T.nan_to_num()
        return cls(origin, means.maximum(least).log(), scatters, shapes.contiguous())

    def forward(self, quantiles: Tensor, batch: Batch, history: Tensor, peers: Peers) -> Tensor:
        """A series' own `quantiles`, moved towards those that its peers suggest as far as it is young."""
        count = (~history.isnan()).sum(1, keepdim=True)
        youth = youth_at(count, peers.maturity).minimum(peers.youth[batch.series, None]).to(quantiles)
        youth = torch.where(count > 0, youth * (len(self.sizes) >= _FEWEST_LENDERS), 1)
        if surely_none(youth > 0):
            return quantiles
        lent = self._suggested(peers(batch).to(self.sizes), history.to(self.sizes), peers.tuning)[:, None].to(quantiles)
        own_width, lent_width = (each[..., DECILES.stop - 1] - each[..., DECILES.start] for each in (quantiles, lent))
        precision = ratio(own_width, lent_width).square().clamp(max=peers.tuning.most_precision)
        precision = precision.maximum(1 - count.to(precision) / peers.tuning.fewest_for_a_width)
        share = youth * precision / (youth * precision + 1 - youth)
        return quantiles + share[..., None] * (lent - quantiles)

    def state(self) -> dict[str, Any]:
        return {name: self.get_buffer(name) for name in self._SAVED}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "SharedLevel":
        return cls(*(torch.tensor(state[name]) for name in cls._SAVED))

    def _suggested(self, weights: Tensor, history: Tensor, tuning: Tuning) -> Tensor:
        """Quantiles `[series, levels]` by Bayes' rule: the peers' sizes are the prior, and its own values the data."""
        prior, within = weights @ self.sizes, weights @ self.scatters + 1e-6
        between = (weights @ self.sizes.square() - prior.square()).clamp(min=0)
        between = between + tuning.doubt_of_one * weights.square().sum(1, keepdim=True)
        seen = ~history.isnan() * (-ages(history) / tuning.own_memory).exp()
        count, mean = seen.sum(1, keepdim=True), weighted_mean(history.nan_to_num(), seen) - self.origin
        # Nothing but zeros shows that a series is small, and not how small.
        own = torch.where(mean > 0, mean, self.sizes.min().exp() / (1 + count)).log()
        gain = count * between / (count * between + within)
        widening = (within + (1 - gain) * between).sqrt() - within.sqrt()
        sizes = prior + gain * (own - prior) + widening * widening.new_tensor(_NORMAL_SCORES)
        return self.origin + (weights @ self.shapes) * sizes.exp()


class Lent(NamedTuple):
    seasons: list[SharedSeason]
    level: SharedLevel


def what_is_lent(panel: Panel, peers: Peers, plain: Callable[[Batch], Tensor]) -> Lent:
    """Measure the lenders. `plain` gives the histories of a batch without their effects."""
    lenders = peers.lenders.numpy()
    panel = panel.with_copies(lenders)
    kinds = [panel.calendar.periods(panel.histories[number]) for number in lenders]
    periods = Counter(kinds).most_common(1)[0][0]
    is_alike = np.array([kind == periods for kind in kinds])
    able = [torch.from_numpy(is_alike & (panel.lengths[lenders] >= _ENOUGH_CYCLES * period)) for period in periods]
    patterns = [torch.zeros(len(lenders), round(period)) for period in periods]
    recent = torch.empty(len(lenders), _RECENT, dtype=torch.float64)
    for rows, batch in panel.batches(panel.ends(lenders), 1):
        history = plain(batch)
        recent[rows] = last(history, _RECENT)
        for place, pattern in enumerate(_patterns(batch, history) if batch.periods == periods else ()):
            patterns[place][rows] = pattern = pattern * able[place][rows, None]
            recent[rows] /= pattern.gather(
                1, (batch.phase[:, None] + torch.arange(-_RECENT, 0)) % pattern.shape[1]
            ).exp()
    shown = [(pattern, own) for pattern, own in zip(patterns, able, strict=True) if own.sum() >= _FEWEST_LENDERS]
    return Lent([SharedSeason(periods, pattern, own.float()) for pattern, own in shown], SharedLevel.of(recent))


def _patterns(batch: Batch, history: Tensor) -> Iterator[Tensor]:
    """The pattern of each of the batch's periods in each series, from step number 0. One that is signed has none."""
    if not batch.periods:
        return
    count, longest = len(history), round(max(batch.periods))
    steps = torch.arange(1.0, longest + 1).expand(count, -1)
    parts = decompose(history, torch.tensor(batch.periods).expand(count, -1), steps, search=False)
    for season, period in zip(parts.seasons, map(round, batch.periods), strict=False):
        values = parts.scale.invert(parts.course.level + season.fitted[:, -longest:][:, :period])
        logarithms = ratio(values, values.mean(1, keepdim=True)).clamp(min=0.05).log() * (parts.scaled.height >= 0)
        in_phase = logarithms.gather(1, (torch.arange(period) - batch.phase[:, None]) % period)
        yield (in_phase - in_phase.mean(1, keepdim=True)).float()
