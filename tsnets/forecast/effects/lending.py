"""The season that a panel lends to a series that is too short to show its own. Patterns are in logarithms."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tsnets.forecast.inputs.panel import Batch, Panel
from tsnets.forecast.inputs.rows import evenly
from tsnets.forecast.inputs.tensors import ratio
from tsnets.networks.prior_fitted.decomposition import decompose

_ENOUGH_CYCLES = 2  # With this many, a series lends its season.
_FADE = 1.0, 2.5  # cycles of its own, over which a series stops borrowing
_FEWEST_LENDERS, _MOST_LENDERS, _MOST_OF_A_GROUP = 2, 200, 20
_LEAST_DOUBT = 0.05


class SharedSeason(nn.Module):
    """One cycle from step number 0 for the whole panel, and one for each group that has the same static labels.

    Args:
        periods: Those of the series that may borrow it.
        patterns: `[groups + 1, period]`, the panel's being last.
        doubts: `[groups + 1]`: the variance of the lenders' own patterns around each, as a share of its own.
        groups: `[groups, static columns]`: the labels of each group, with NaN in the columns that hold none.
    """

    patterns: Tensor
    doubts: Tensor
    groups: Tensor

    def __init__(self, periods: Sequence[float], patterns: Tensor, doubts: Tensor, groups: Tensor) -> None:
        super().__init__()
        self.periods = tuple(periods)
        for name, table in (("patterns", patterns), ("doubts", doubts), ("groups", groups)):
            self.register_buffer(name, table)

    def forward(self, batch: Batch, history: Tensor) -> Tensor:
        """The growth that the pattern adds, `[series, time + horizon]`, as far as each series' changes bear it out."""
        length, period = history.shape[1], self.patterns.shape[1]
        steps = torch.arange(-length, batch.horizon, device=history.device)
        if batch.periods != self.periods:
            return history.new_zeros(history.shape[0], len(steps))
        matches = ((batch.static[:, None] == self.groups) | self.groups.isnan()).all(2)
        group = pad(matches.float(), (0, 1), value=0.5).argmax(1)
        pattern = self.patterns[group].gather(1, (batch.phase[:, None] + steps) % period).to(history)

        is_positive = history > 0
        pairs = is_positive[:, 1:] & is_positive[:, :-1]
        logarithms = torch.where(is_positive, history, 1).log()
        own, lent = ((part[:, 1:length] - part[:, : length - 1]) * pairs for part in (logarithms, pattern))
        count, power = pairs.sum(1, keepdim=True), lent.square().sum(1, keepdim=True)
        slope = ratio((own * lent).sum(1, keepdim=True), power)
        noise = ((own - slope * lent).square().sum(1, keepdim=True) + 0.02) / count.clamp(min=1)
        doubt = self.doubts[group, None].to(history) + _LEAST_DOUBT
        strength = ((slope * doubt * power + noise) / (doubt * power + noise)).clamp(min=0)

        cycles = is_positive.sum(1, keepdim=True) / period
        need = ((_FADE[1] - cycles) / (_FADE[1] - _FADE[0])).clamp(0, 1) * ~(history < 0).any(1, keepdim=True)
        return pattern * strength * need

    def state(self) -> dict[str, Any]:
        return {"periods": self.periods, "patterns": self.patterns, "doubts": self.doubts, "groups": self.groups}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "SharedSeason":
        return cls(state["periods"], *(torch.tensor(state[name]) for name in ("patterns", "doubts", "groups")))


def shared_seasons(panel: Panel) -> list[SharedSeason]:
    """For each period of the panel's commonest calendar, the pattern on which its longer series agree."""
    kinds = [panel.calendar.periods(history) for history in panel.histories]
    periods, columns = Counter(kinds).most_common(1)[0][0], panel.histories[0].columns
    is_label = np.isin(columns.static, columns.labelled)
    seasons = []
    for place, period in enumerate(periods):
        able = [n for n, kind in enumerate(kinds) if kind == periods and panel.lengths[n] >= _ENOUGH_CYCLES * period]
        groups: dict[tuple[float, ...], list[int]] = {}
        for number in able if is_label.any() else ():
            groups.setdefault(tuple(panel.histories[number].static[is_label]), []).append(number)
        groups = {labels: own for labels, own in groups.items() if len(own) >= _FEWEST_LENDERS}
        if len(able) < _FEWEST_LENDERS:
            continue
        samples = [*(evenly(own, _MOST_OF_A_GROUP) for own in groups.values()), evenly(able, _MOST_LENDERS)]
        patterns, doubts = zip(*(_agreed(_patterns(panel, np.array(each), place)) for each in samples), strict=True)
        labels = np.full((len(groups), len(is_label)), np.nan)
        labels[:, is_label] = np.reshape(list(groups), (len(groups), is_label.sum()))
        seasons.append(SharedSeason(periods, torch.stack(patterns), torch.stack(doubts), torch.from_numpy(labels)))
    return seasons


def _patterns(panel: Panel, lenders: np.ndarray, place: int) -> Tensor:
    """The pattern of the period at this `place` in each lender, from step number 0. One that is signed has none."""
    found = []
    for _, batch in panel.batches(panel.ends(lenders), 1):
        count, period = len(batch.history), round(batch.periods[place])
        steps = torch.arange(1.0, period + 1).expand(count, -1)
        parts = decompose(batch.history, torch.tensor(batch.periods).expand(count, -1), steps, search=False)
        values = parts.scale.invert(parts.course.level + parts.seasons[place].fitted[:, -period:])
        logarithms = (ratio(values, values.mean(1, keepdim=True)).clamp(min=0.05)).log() * (parts.scaled.height >= 0)
        in_phase = logarithms.gather(1, (torch.arange(period) - batch.phase[:, None]) % period)
        found.append(in_phase - in_phase.mean(1, keepdim=True))
    return torch.cat(found).float()


def _agreed(patterns: Tensor) -> tuple[Tensor, Tensor]:
    """The mean pattern, shrunk by the share of it that chance would give, and the doubt about it."""
    mean, variance = patterns.mean(0), patterns.var(0).mean()
    power = (mean.square().mean() - 2 * variance / len(patterns)).clamp(min=0)
    return mean * ratio(power, mean.square().mean()), ratio(variance, power).clamp(max=10)
