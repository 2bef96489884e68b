"""The slopes of the covariates' terms: a robust regression, with each slope shrunk by its evidence."""

from typing import NamedTuple

import torch
from torch import Tensor

from tsnets.forecast.effects.covariates import TERMS
from tsnets.forecast.effects.surprises import noise_of, surprises, trust
from tsnets.forecast.inputs.tensors import ratio, weighted_mean

_REWEIGHTINGS, _RELEVANCE_STEPS = 3, 12
_CAUTION = 2.0  # A slope stays at its prior unless its squared distance from there is this many times its variance.
_CAUTION_IN_A_PANEL = 5.0  # The panel has shown how far slopes differ, so going further takes more.
_FURTHEST = 5.0  # standard deviations, beyond which a residual is an outlier and not a sign of fickleness
_WIDEST = {"value": 3.0, "bend": 2.0, "lead": 1.0, "lag": 1.5, "lasting": 1.5}  # priors, as standard deviations


class Prior(NamedTuple):
    """What is expected of a series' slopes, `[terms]`, before its own evidence is seen."""

    centre: Tensor
    variance: Tensor
    widest: Tensor  # A term that has hardly varied must not be given a huge slope for the sake of one odd value.
    caution: float = _CAUTION

    @classmethod
    def of_nothing(cls, terms: int) -> "Prior":
        widest = torch.tensor([_WIDEST[term] ** 2 for term in TERMS]).double().repeat_interleave(terms // len(TERMS))
        return cls(torch.zeros_like(widest), torch.zeros_like(widest), widest)


class Evidence(NamedTuple):
    """The normal equations of each series, over the variance of its noise, and how well they fit."""

    gram: Tensor  # [series, terms, terms]
    pull: Tensor  # [series, terms]
    log_noise: Tensor  # [series]


def evidence_for(values: Tensor, terms: Tensor, seen: Tensor, periods: tuple[float, ...]) -> Evidence:
    """Regress the surprises of `values`, `[series, time]`, on those of `terms`, `[series, time, terms]`."""
    columns, weights = torch.cat([values[:, None], terms.mT], 1).double(), seen.double()
    ridge, persistence = 1e-8 * torch.eye(terms.shape[2]), torch.zeros(len(values), 1, 1)
    for _ in range(_REWEIGHTINGS):
        filtered = surprises(columns, weights, periods) * seen[:, None]
        # Taking out the part that the step before foretells leaves residuals that are nearly independent.
        whitened = filtered[..., 1:] - persistence * filtered[..., :-1]
        pairs = weights[:, 1:] * torch.where(seen[:, :-1] > 0, weights[:, :-1], 1)
        products = (whitened * pairs[:, None]) @ whitened.mT
        slopes = torch.linalg.solve(products[:, 1:, 1:] + ridge, products[:, 1:, 0])
        residuals, innovations = (
            each[:, 0] - (slopes[..., None] * each[:, 1:]).sum(1) for each in (filtered, whitened)
        )
        noise, weights = noise_of(innovations, seen[:, 1:]), seen * trust(residuals, noise_of(residuals, seen))
        tamed = residuals * weights
        persistence = ratio(weighted_mean(tamed[:, 1:] * tamed[:, :-1], seen[:, 1:]), weighted_mean(tamed**2, seen))
        persistence = persistence.clamp(0, 0.95)[..., None]
    count = seen.sum(1, keepdim=True)
    spent = (products[:, 1:, 1:].diagonal(dim1=1, dim2=2) > 1e-6).sum(1, keepdim=True) + 0.2 * count
    products = products * ((1 - spent / count.clamp(min=1)).clamp(min=0) / noise.square())[..., None]
    return Evidence(products[:, 1:, 1:], products[:, 1:, 0], noise[:, 0].log())


def shrunk(gram: Tensor, pull: Tensor, prior: Prior) -> tuple[Tensor, Tensor]:
    """The slopes and their variances, under a prior for each that the evidence itself narrows or widens.

    This is MacKay's automatic relevance determination ("Bayesian methods for backpropagation networks"), for each
    slope's distance from the prior's centre.
    """
    pull, widest = pull - (gram @ prior.centre[..., None])[..., 0], prior.widest
    allowed = widest.expand_as(pull)
    for _ in range(_RELEVANCE_STEPS):
        distances, left = _posterior(gram, pull, allowed)
        needed = ratio(distances.square(), prior.caution * (1 - left))
        variances, allowed = allowed * left, (prior.variance + needed + 1e-12).minimum(widest)
    return prior.centre + distances, variances


def held(evidence: Evidence, prior: Prior, signs: Tensor) -> tuple[Tensor, Tensor]:
    """As `shrunk`, with the effect of each covariate never running against its sign, at any value or lag."""
    slopes, variances = shrunk(evidence.gram, evidence.pull, prior)
    if not signs.any():
        return slopes, variances
    bend, directions = TERMS.index("bend"), signs.repeat(len(TERMS), 1)
    directions[bend] = 0
    # The terms that go the wrong way are left out, and the others are fitted without them.
    kept = slopes * directions.flatten() >= 0
    prior = prior._replace(centre=prior.centre * kept)
    slopes, variances = shrunk(evidence.gram * kept[:, None] * kept[..., None], evidence.pull * kept, prior)
    slopes = (slopes * (slopes * directions.flatten() >= 0)).unflatten(1, directions.shape)
    steepest = torch.where(signs == 0, torch.inf, slopes[:, TERMS.index("value")].abs())
    slopes[:, bend] = slopes[:, bend].clamp(-steepest, steepest)
    return slopes.flatten(1), variances * kept


def fickleness(values: Tensor, parts: Tensor, seen: Tensor, periods: tuple[float, ...]) -> Tensor:
    """How much an effect differs from one time to the next, as a share of its square, `[series, 1]`.

    That is how fast the squared residuals grow with the squared `parts` of the effect, `[series, time, terms]`.
    """
    residuals = surprises((values - parts.sum(2))[:, None], seen, periods)[:, 0]
    squares = residuals.square().minimum((_FURTHEST * noise_of(residuals, seen)).square())
    sizes = parts.square().sum(2) - weighted_mean(parts.square().sum(2), seen)
    return ratio(weighted_mean(squares * sizes, seen), weighted_mean(sizes.square(), seen)).clamp(0, 1)


def pooled(evidence: Evidence, signs: Tensor) -> Prior:
    """The slopes that the series have in common, and how far each differs among them.

    A series that is fitted very closely counts for no more than the others.
    """
    (gram, pull, log_noise), count = evidence, len(evidence.pull)
    precision = (-2 * log_noise).exp()
    weights = (precision.median() / precision).clamp(max=1) / count**0.5  # Series share some of their luck.
    together = Evidence((gram * weights[:, None, None]).sum(0, True), (pull * weights[:, None]).sum(0, True), log_noise)
    nothing = Prior.of_nothing(pull.shape[1])
    centre, widest = held(together, nothing, signs)[0][0], nothing.widest

    pull, variance = pull - gram @ centre, widest / 10
    for _ in range(_RELEVANCE_STEPS):
        distances, left = _posterior(gram, pull, variance.expand_as(pull))
        variance = ratio(distances.square().sum(0), _CAUTION * (1 - left).sum(0)).clamp(min=1e-12).minimum(widest)
    return Prior(centre, variance, widest, _CAUTION_IN_A_PANEL)


def _posterior(gram: Tensor, pull: Tensor, variances: Tensor) -> tuple[Tensor, Tensor]:
    """The slopes under normal priors around zero, and the share of each prior's variance that is left."""
    root = variances.sqrt()
    relative = torch.linalg.inv(gram * root[..., None] * root[:, None] + torch.eye(pull.shape[1]))
    return root * (relative @ (root * pull)[..., None])[..., 0], relative.diagonal(dim1=1, dim2=2)
