"""Fits the effects of a panel: closures first, then the covariates' slopes and the special days by turns.

A sample of the series is fitted twice. What it has in common is where the estimates of every series start.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from tsnets.datasets.calendars.ticks import DAY
from tsnets.forecast.effects import slopes
from tsnets.forecast.effects.covariates import Ranges
from tsnets.forecast.effects.effects import Effects, Tables
from tsnets.forecast.effects.lending import what_is_lent
from tsnets.forecast.effects.special_days import Days, Special, closures, joint_effects, special_effects
from tsnets.forecast.inputs.panel import Batch, Panel
from tsnets.forecast.inputs.tensors import ratio, weighted_mean
from tsnets.networks.prior_fitted.scaling import Scale

_MOST_VALUES = 30_000  # of one series
_NEXT_TO_NOTHING = 0.005  # of a series' level. A sale or two does not make a closed day an open one.
_FLAG_LOG_ODDS = -3.0  # that a covariate closes a series
_WORTH_OF_A_ZERO = 3.0  # in log likelihood, for effects that multiply: those that add cannot leave a zero as it is
_NEGLIGIBLE = 0.02  # a belief or a chance that is not worth keeping
_FURTHEST = 50.0  # spreads from the centre


class Common(NamedTuple):
    """What the series of a panel share."""

    slopes: slopes.Prior
    special: Special  # [1, occasions]
    preference: float = 0.0  # the median


class Found(NamedTuple):
    """The effects of some series, with a column for every occasion."""

    tables: Tables
    special: Special
    closed: Tensor
    evidence: slopes.Evidence | None = None
    preference: Tensor = torch.zeros(1, 1)  # the log likelihood that is gained by effects that multiply


def fit_effects(panel: Panel, signs: Mapping[str, int]) -> Effects:
    """Every rank fits its share, and gets the effects of all."""
    ranges, occasions = Ranges.of(panel, signs), len(panel.calendar.occasions.names)
    terms = ranges.terms(*_example(panel, ranges)).shape[2]
    common = Common(slopes.Prior.of_nothing(terms), Special(*torch.zeros(2, 1, occasions)))
    sample = [found for _, found in _fit(panel, panel.sample, ranges, common)]
    if len(panel) > 1:
        common, series = _common(sample, common, ranges.signs[ranges.past :]), np.array(panel.histories.own, int)
        parts = panel.ranks.chained([(rows, _compact(found)) for rows, found in _fit(panel, series, ranges, common)])
    else:
        parts = [(np.zeros(1, int), _compact(sample[0]))]
    rows, tables = zip(*parts, strict=True)
    order = torch.from_numpy(np.append(np.concatenate(rows).argsort(), len(panel)))
    joined = _joined([*tables, _compact(_average(sample, common))])
    own = Effects(ranges, Tables(*(table[order] for table in joined)), occasions)
    lent = what_is_lent(panel, ranges.peers, lambda batch: own(batch).removed(batch.history))
    return Effects(ranges, own.tables, occasions, lent)


def _example(panel: Panel, ranges: Ranges) -> tuple[Batch, Tensor]:
    batch = panel.batch(panel.ends(slice(1)), 0, 2)
    return batch, ranges(batch)[0]


def _fit(panel: Panel, series: np.ndarray, ranges: Ranges, common: Common) -> Iterator[tuple[np.ndarray, Found]]:
    occasions = panel.calendar.occasions
    families, log_odds = torch.from_numpy(occasions.families), torch.from_numpy(occasions.log_odds).float()
    for rows, batch in panel.batches(panel.ends(series), 0, _MOST_VALUES):
        clock = panel.histories[series[rows[0]]].clock
        days = Days(batch.occasions, families, log_odds, min(1.0, clock.step / DAY) if clock else 1.0)
        yield series[rows], _Regression(batch, ranges, days).run(common)


class _Regression:
    """The steps for one batch."""

    def __init__(self, batch: Batch, ranges: Ranges, days: Days) -> None:
        self.periods, self.days, history = batch.periods, days, batch.history
        covariates = ranges(batch)[0]
        self.terms, self.ends = ranges.terms(batch, covariates), ranges.at_ends(ranges.places(batch, covariates))
        self.known, self.history = ~history.isnan(), history.nan_to_num()
        self.is_signed, self.signs = (history < 0).any(1, keepdim=True), ranges.signs[ranges.past :]

    def run(self, common: Common) -> Found:
        count, terms, has_days = len(self.history), self.terms.shape[2], self.days.keys.shape[2] > 0
        special = Special(*(part.expand(count, -1) for part in common.special))
        closed, shutters = torch.zeros_like(special.effects), torch.zeros(count, self.ends.shape[2])
        multiplies, unit, evidence = ~self.is_signed, torch.ones(count, 1).to(self.history), None
        preference = torch.zeros(count, 1)
        estimates = doubts = torch.zeros(count, terms)
        if terms or has_days:
            is_open = self._close(closed, shutters)
            logarithms, positive = self._logarithms(is_open)
            linear, unit = self._linear(is_open)
            if terms:
                preference = self._preference_for_logarithms(logarithms, linear, unit, positive, is_open)
                multiplies = multiplies & (preference + common.preference >= 0)
            values, seen = (
                torch.where(multiplies, logarithms, linear),
                torch.where(multiplies, positive, is_open.float()),
            )
            for turn in range(2 if terms and has_days else 1):
                if terms:
                    rest = values - self.days.at_steps(special.effects).sum(2)
                    evidence = slopes.evidence_for(rest, self.terms, seen, self.periods)
                    estimates, doubts = (part.float() for part in slopes.held(evidence, common.slopes, self.signs))
                    parts = self.terms * estimates[:, None]
                    doubts = doubts + slopes.fickleness(rest, parts, seen, self.periods) * estimates.square()
                if has_days and not turn:
                    rest = values - (self.terms * estimates[:, None]).sum(2)
                    are_few = len(self.days.families) == 1 + self.days.keys.shape[2]
                    special = (joint_effects if are_few else special_effects)(
                        rest, seen, self.periods, self.days, special
                    )
        nothing = torch.zeros(count, 0)
        tables = Tables(multiplies.float(), unit, estimates, doubts, shutters, nothing, nothing)
        return Found(tables, special, closed, evidence, preference)

    def _close(self, closed: Tensor, shutters: Tensor) -> Tensor:
        """Fill in the chances of closure, and mark the steps that were seen and open."""
        sizes = self.history.abs()
        level = weighted_mean(sizes.clamp(min=1e-300).log(), sizes > 0).exp()
        zeros = ((sizes <= _NEXT_TO_NOTHING * level) & self.known & ~self.is_signed).float()
        rows, is_open = zeros.any(1), self.known.clone()
        if not rows.any():
            return is_open
        flags = self.ends.shape[2]
        keys = torch.cat([self.days.keys, self.ends * (closed.shape[1] + torch.arange(flags))], 2)[rows]
        log_odds = pad(self.days.log_odds, (0, flags), value=_FLAG_LOG_ODDS)
        days = Days(keys, pad(self.days.families, (0, flags)), log_odds, self.days.weight)
        chances = closures(zeros[rows], self.known[rows].float(), self.periods, days)
        closed[rows], shutters[rows] = chances.split([closed.shape[1], flags], 1)
        is_open[rows] &= days.at_steps(chances).amax(2) <= 0.5
        return is_open

    def _logarithms(self, is_open: Tensor) -> tuple[Tensor, Tensor]:
        positive = is_open & (self.history > 0)
        logarithms = torch.where(positive, self.history, 1).log()
        return ((logarithms - weighted_mean(logarithms, positive)) * positive).float(), positive.float()

    def _linear(self, is_open: Tensor) -> tuple[Tensor, Tensor]:
        """The values over their size, in which an effect is about as large as it is in logarithms."""
        if not (self.terms.shape[2] or self.is_signed.any()):
            return torch.zeros_like(is_open, dtype=torch.float32), torch.ones_like(self.history[:, :1])
        scale = Scale.of(torch.where(is_open, self.history, torch.nan))
        unit = scale.centre.abs() + scale.spread
        return (scale.standard(self.history).clamp(-_FURTHEST, _FURTHEST) * ratio(scale.spread, unit)).float(), unit

    def _preference_for_logarithms(
        self, logarithms: Tensor, linear: Tensor, unit: Tensor, positive: Tensor, is_open: Tensor
    ) -> Tensor:
        """How much likelier the series is with effects that multiply, counting the Jacobian of the logarithm."""
        in_logarithms, in_units = (
            slopes.evidence_for(each, self.terms, positive, self.periods).log_noise for each in (logarithms, linear)
        )
        relative = ratio(self.history, unit)
        jacobian = weighted_mean(relative.clamp(min=1e-300).log(), positive)[:, 0]
        gain = positive.sum(1) * (in_units - in_logarithms - jacobian)
        return (gain + _WORTH_OF_A_ZERO * (is_open.sum(1) - positive.sum(1)))[:, None].float()


def _common(sample: list[Found], nothing: Common, signs: Tensor) -> Common:
    """The pooled slopes, and the effects of the occasions that most series mark."""
    effects, beliefs = (torch.cat(parts) for parts in zip(*(found.special for found in sample), strict=True))
    agreement = (2 * beliefs.mean(0, keepdim=True) - 1).clamp(min=0) * (1 - 1 / len(effects))
    special = Special(effects.median(0, keepdim=True).values * (agreement > 0), agreement)
    evidence = [found.evidence for found in sample if found.evidence is not None]
    if not evidence:
        return nothing._replace(special=special)
    prior = slopes.pooled(slopes.Evidence(*map(torch.cat, zip(*evidence, strict=True))), signs)
    return Common(prior, special, float(torch.cat([found.preference for found in sample]).median()))


def _average(sample: list[Found], common: Common) -> Found:
    """What a series that was not fitted is given. With one fitted series, that is its effects."""
    if sum(len(found.closed) for found in sample) == 1:
        return sample[0]
    tables = Tables(
        *(torch.cat(parts).median(0, keepdim=True).values for parts in zip(*(f.tables for f in sample), strict=True))
    )
    centre = common.slopes.centre[None].float()
    spread = (torch.cat([found.tables.slopes for found in sample]) - centre).square().mean(0, keepdim=True)
    closed = torch.cat([found.closed for found in sample]).median(0, keepdim=True).values
    return Found(tables._replace(slopes=centre, doubts=spread), common.special, closed)


def _compact(found: Found) -> Tables:
    """Keep only the occasions that matter to each series."""
    (effects, beliefs), closed = found.special, found.closed
    matters = (beliefs > _NEGLIGIBLE) | (closed > _NEGLIGIBLE)
    keys = matters.float().sort(dim=1, descending=True, stable=True).indices[:, : int(matters.sum(1).max())]
    variances = effects.square() * (1 - beliefs)
    special = (torch.stack([effects, variances, closed], 1) * matters[:, None]).gather(
        2, keys[:, None].expand(-1, 3, -1)
    )
    return found.tables._replace(keys=keys, special=special)


def _joined(parts: list[Tables]) -> Tables:
    widest = max(part.keys.shape[1] for part in parts)

    def widened(table: Tensor) -> Tensor:
        return pad(table, (0, widest - table.shape[-1]))

    parts = [part._replace(keys=widened(part.keys), special=widened(part.special)) for part in parts]
    return Tables(*map(torch.cat, zip(*parts, strict=True)))
