"""The weights of a linear network, in closed form."""

import numpy as np

from tsnets._arrays import Array

_PENALTIES = np.logspace(-9, 3, 25)
_UNIT_ROOT = 9.0  # The squared t statistic from which a pull towards the mean is believed (Dickey and Fuller's is 8.2).


def autoregression(x: Array, target: Array, lags: int, steady: bool) -> Array:
    """Return the vector of an `MLP` with no hidden layer, for `[rows, inputs]` that end in lags of the target.

    The regression is written in changes, and shrunk towards a random walk: the more so the older the lag. Only a
    `steady` series may be pulled towards its mean: one that wanders always seems to return to its own mean.
    """
    complete = ~np.isnan(target).any(1)
    x, target = x[complete], target[complete] - x[complete, -1:]
    inputs = x.shape[1]
    latest = np.eye(inputs + 1)[:, [inputs - 1]]
    changes = np.diff(np.eye(inputs + 1)[:, inputs - lags : inputs]) / np.sqrt(np.arange(lags - 1, 0, -1))
    size = np.sqrt(np.mean(target[:, 0] ** 2)) if len(x) else 0.0
    covariates, constant = np.eye(inputs + 1)[:, : inputs - lags], np.eye(inputs + 1)[:, [inputs]]
    design = np.column_stack([x, np.ones(len(x))])
    weights = np.zeros((inputs + 1, target.shape[1]))
    if size > 0:
        walk = np.column_stack([2 * size * covariates, changes, size * constant])
        weights, risk = _ridge(design, target, walk)
        reverting, reverting_risk = _ridge(design, target, np.column_stack([walk, 30 * latest, 30 * constant]))
        if (
            steady and len(x) * np.log(risk / reverting_risk) > _UNIT_ROOT - 2
        ):  # The risk has already charged 2 for the term.
            weights = reverting
    weights = weights + latest
    return np.concatenate([weights[:-1].T.ravel(), weights[-1]])


def _ridge(design: Array, target: Array, basis: Array) -> tuple[Array, float]:
    """Regress on `design @ basis`, with the penalty of least generalised cross-validation risk. Return that too."""
    columns = design @ basis
    powers, directions = np.linalg.eigh(columns.T @ columns)
    powers, projected = powers.clip(0), directions.T @ (columns.T @ target)
    total = np.sum(target**2)
    inverse = 1 / (powers + _PENALTIES[:, None] * np.sum(target[:, 0] ** 2))
    squares = (total - (inverse * (2 - powers * inverse)) @ (projected**2).sum(1)).clip(1e-12 * total)
    risks = squares / (1 - 1.4 * (inverse @ powers) / len(design)).clip(1e-6) ** 2  # 1.4 guards against overfitting
    best = risks.argmin()
    return basis @ directions @ (inverse[best, :, None] * projected), float(risks[best])
