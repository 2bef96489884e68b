"""Fitting the output weights of candidates by least squares."""

import torch
from torch import Tensor, nn

from tsnets.trainers.hybrid.blueprints import Blueprint, Hidden, Readout
from tsnets.trainers.hybrid.folds import FOLDS, FoldRows

_PIECES = 8  # They run side by side. More would spend longer on warm-ups, and fewer on the overhead of each time step.


def fit_readouts(blueprint: Blueprint, layers: list[Hidden], penalty: Tensor, rows: FoldRows, warmup: int) -> Readout:
    """Ridge regression on the last hidden layer, as `[fits, candidates, ...]`.

    There is a fit without each fold, and last a fit to all of them.
    """
    products = _products(blueprint, layers, rows, warmup)
    whole = products.sum(0, keepdim=True)
    return _solve(torch.cat([whole - products, whole]), penalty, layers[-1].used)


def _products(blueprint: Blueprint, layers: list[Hidden], rows: FoldRows, warmup: int) -> Tensor:
    """Each fold's sums of products of the columns [features, 1, targets], in float64, as the penalties are tiny."""
    used = layers[-1].used
    silent = Readout(used.mT.expand(-1, -1, blueprint.variables) * 0, used.new_zeros(len(used), 1, blueprint.variables))
    length = -(-(len(rows.x) - warmup) // _PIECES)
    pieces = rows.x[rows.places(warmup + length * torch.arange(_PIECES, device=used.device), -warmup, length)]
    features = blueprint.net._features(blueprint.vectors(layers, silent), pieces)[:, :, warmup:].flatten(1, 2)

    fitted, units = rows.fitted, used.shape[2]
    table = features.new_ones(len(used), len(fitted), units + 1 + blueprint.variables, dtype=torch.float64)
    table[..., :units] = features.index_select(1, fitted - warmup)
    table[..., units + 1 :] = rows.target[fitted].atanh() if blueprint.bounded else rows.target[fitted]
    folds = table.split(rows.fold[fitted].bincount(minlength=FOLDS).tolist(), 1)
    return torch.stack([fold.mT @ fold for fold in folds])


def _solve(products: Tensor, penalty: Tensor, used: Tensor) -> Readout:
    """Solve `[fits, candidates, columns, columns]`. A fit that rounding defeats has NaN weights."""
    units = used.shape[2]
    rows = products[..., units, units].unsqueeze(2)
    kept = nn.functional.pad(used.double(), (0, 1), value=1)
    gram = products[..., : units + 1, : units + 1] * (kept * kept.mT)
    right = products[..., : units + 1, units + 1 :] * kept.mT
    # A penalty in proportion to the units means the same for any number of them, so genes can pass to a wider network.
    gram.diagonal(dim1=2, dim2=3)[..., :units] += penalty.unsqueeze(1) * rows * used.sum(2)
    root, failed = torch.linalg.cholesky_ex(gram)
    halfway = torch.linalg.solve_triangular(root, right, upper=False)
    solution = torch.linalg.solve_triangular(root.mT, halfway, upper=True)
    solution = solution.masked_fill(failed[..., None, None] != 0, torch.nan).to(used)
    return Readout(solution[..., :units, :], solution[..., units:, :])
