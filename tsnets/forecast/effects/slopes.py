"""The slopes of the covariates' terms: a robust regression, with each slope shrunk by its evidence."""

from typing import NamedTuple

import torch
from torch import Tensor

from tsnets.forecast.effects.surprises import noise_of, surprises, trust
from tsnets.forecast.inputs.tensors import ratio, weighted_mean

_REWEIGHTINGS, _RELEVANCE_STEPS = 3, 12
_CAUTION = 2.0  # A slope vanishes unless its square is this many times its variance.
_LIKENESS = 0.2  # A series' slope is expected to be within about this share of the panel's.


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


def shrunk(gram: Tensor, pull: Tensor, towards: Tensor) -> tuple[Tensor, Tensor]:
    """The slopes and their variances, under a prior for each that the evidence itself narrows or widens.

    This is MacKay's automatic relevance determination ("Bayesian methods for backpropagation networks"), for each
    slope's distance from `towards`.
    """
    pull = pull - (gram @ towards[..., None])[..., 0]
    least = (_LIKENESS * towards).square() + 1e-12
    prior = torch.ones_like(pull)
    for _ in range(_RELEVANCE_STEPS):
        root = prior.sqrt()
        relative = torch.linalg.inv(gram * root[..., None] * root[:, None] + torch.eye(pull.shape[1]))
        distances = root * (relative @ (root * pull)[..., None])[..., 0]
        left = relative.diagonal(dim1=1, dim2=2)
        variances, prior = prior * left, least + ratio(distances.square(), _CAUTION * (1 - left))
    return towards + distances, variances


def pooled(evidence: Evidence) -> Tensor:
    """The slopes that the series have in common. One that is fitted very closely counts for no more than the others."""
    precision = (-2 * evidence.log_noise).exp()
    weights = (precision.median() / precision).clamp(max=1) / len(precision) ** 0.5  # Series share some of their luck.
    gram, pull = (evidence.gram * weights[:, None, None]).sum(0), (evidence.pull * weights[:, None]).sum(0)
    return shrunk(gram[None], pull[None], torch.zeros_like(pull))[0][0]
