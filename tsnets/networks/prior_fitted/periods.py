"""The period at which each series comes nearest to repeating itself."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from tsnets.networks.prior_fitted.scaling import ages

_MULTIPLES = 8  # The cycles over which the fraction of a period is judged.
_FRACTIONS = 16


def likeliest_period(values: Tensor, seen: Tensor, span: Tensor) -> Tensor:
    """A period for each series, `[series, 1]`, however weak its case.

    A lag scores by how much nearer the series is to itself there than at the shorter lags, as in de Cheveigné and
    Kawahara, "YIN, a fundamental frequency estimator for speech and music". The values show smooth seasons, and their
    changes show sharp ones on a wandering level, so both vote.

    Args:
        values: `[series, time]`, zero in gaps.
        seen: One where there is a value, and zero in gaps.
        span: The steps since each series began, `[series, 1]`.
    """
    changes = pad((values[:, 1:] - values[:, :-1]) * seen[:, 1:] * seen[:, :-1], (1, 0))
    lags = ages(values).flip(0)
    overlap = (span - lags).clamp(min=0)
    views = torch.stack([_detrended(view, seen) for view in (values, changes)])
    covariances = _lagged_products(views) / overlap.clamp(min=1)
    distances = (1 - covariances / (covariances[..., :1] + 1e-8)).clamp(min=0)
    nearness = (1 - distances / (distances.cumsum(-1) / lags.clamp(min=1) + 1e-3)).clamp(min=-1).sum(0)
    scores = nearness * (overlap / span).sqrt() * (overlap > 0.4 * span)
    whole = torch.where(lags >= 2, scores, -torch.inf).argmax(1, keepdim=True).clamp(min=2)

    fractions = torch.arange(-_FRACTIONS // 2, _FRACTIONS // 2 + 1).to(values) / _FRACTIONS
    candidates = (whole + fractions).clamp(min=2)
    multiples = candidates[..., None] * torch.arange(1, _MULTIPLES + 1).to(values)
    totals = _interpolated(scores, multiples.flatten(1)).view_as(multiples).sum(-1) - 1e-3 * fractions.abs()
    return candidates.gather(1, totals.argmax(1, keepdim=True))


def _detrended(values: Tensor, seen: Tensor) -> Tensor:
    def centred(series: Tensor) -> Tensor:
        return seen * (series - (series * seen).sum(1, keepdim=True) / seen.sum(1, keepdim=True).clamp(min=1))

    time, values = centred(ages(values)), centred(values)
    residuals = values - time * (time * values).sum(1, keepdim=True) / (time.square().sum(1, keepdim=True) + 1e-3)
    limit = 8 * residuals.abs().sum(1, keepdim=True) / seen.sum(1, keepdim=True).clamp(min=1)
    return residuals.clamp(-limit, limit)


def _lagged_products(values: Tensor) -> Tensor:
    """The sum of x[t] x[t - lag] for every lag."""
    length = values.shape[-1]
    if torch.compiler.is_exporting():  # ONNX runtimes lack the inverse, but a power spectrum is symmetric.
        power = torch.view_as_real(torch.fft.fft(pad(values, (0, length)).double())).square().sum(-1)
        return (torch.view_as_real(torch.fft.fft(power))[..., :length, 0] / (2 * length)).to(values)
    spectrum = torch.view_as_real(torch.fft.rfft(pad(values, (0, length))))
    power = spectrum[..., 0].square() + spectrum[..., 1].square()
    return torch.fft.irfft(torch.complex(power, torch.zeros_like(power)))[..., :length]


def _interpolated(table: Tensor, places: Tensor) -> Tensor:
    last = table.shape[1] - 1
    below = places.floor()
    left, right = (table.gather(1, (below + step).long().clamp(max=last)) for step in (0, 1))
    return left + (places - below) * (right - left)
