"""The rules for matrix products, convolutions and linear systems."""

import math
from typing import Any

import numpy as np
import torch

from tsnets.compiler.graph import Array

_NO_ERROR = torch.zeros((), dtype=torch.int32, device="cpu")  # as torch's linear algebra reports it


def product(a: Array, b: Array, start: Any = -0.0) -> Array:
    """Of matrices, with any leading axes."""
    return a.graph.dot(a[..., :, None, :], _transposed(b)[..., None, :, :], start)


def add_product(start: Array, a: Any, b: Any, *, beta: float = 1, alpha: float = 1) -> Array:
    return product(a if alpha == 1 else a * alpha, b, start if beta == 1 else start * beta if beta else -0.0)


def convolution(x: Array, weight: Array, bias: Array | None, *settings: Any) -> Array:
    """Along any number of axes, and not transposed."""
    strides, paddings, dilations, _, _, groups = settings
    (batch, _, *sizes), (units, _, *widths) = x.elements.shape, weight.elements.shape
    zero, axes = x.graph.array(0.0).elements, tuple(range(2, 2 + len(sizes)))
    padded = np.pad(x.elements, [(0, 0), (0, 0), *((each, each) for each in paddings)], constant_values=zero)
    spans = [(width - 1) * dilation + 1 for width, dilation in zip(widths, dilations, strict=True)]
    steps = (slice(None, None, step) for step in (*strides, *dilations))
    windows = np.lib.stride_tricks.sliding_window_view(padded, spans, axes)[:, :, *steps]
    places = windows.shape[2 : 2 + len(sizes)]
    rows = windows.reshape(batch, groups, -1, math.prod(places), math.prod(widths)).swapaxes(2, 3)
    result = x.graph.dot(
        Array(x.graph, rows.reshape(batch, groups, 1, math.prod(places), -1)),
        weight.rearranged(np.reshape, (groups, units // groups, 1, -1)),
        -0.0 if bias is None else bias.rearranged(np.reshape, (groups, -1, 1)),
    )
    return result.rearranged(np.reshape, (batch, units, *places))


def _solution(matrix: Array, sides: Array) -> Array:
    """Gauss-Jordan elimination, with the largest pivot in each column. The sides are `[..., rows, columns]`."""
    graph, size = matrix.graph, matrix.elements.shape[-1]
    leading = np.broadcast_shapes(matrix.elements.shape[:-1], sides.elements.shape[:-1])
    parts = [np.broadcast_to(each.elements, (*leading, each.elements.shape[-1])) for each in (matrix, sides)]
    rows = [Array(graph, row) for row in np.moveaxis(np.concatenate(parts, -1), -2, 0)]
    for done in range(size):  # Each round drops the first column.
        for lower in range(done + 1, size):
            swaps = abs(rows[lower][..., :1]) > abs(rows[done][..., :1])
            rows[done], rows[lower] = swaps.select(rows[lower], rows[done]), swaps.select(rows[done], rows[lower])
        pivot = rows[done][..., 1:] / rows[done][..., :1]
        rows = [pivot if place == done else row[..., 1:] - row[..., :1] * pivot for place, row in enumerate(rows)]
    return Array(graph, np.stack([row.elements for row in rows], -2))


def solve(matrix: Array, sides: Array, *, left: bool = True, check_errors: bool = False) -> tuple[Any, ...]:
    """Where torch would raise an error for a singular matrix, this gives infinities or NaNs."""
    if sides.elements.ndim == 1 or sides.elements.shape == matrix.elements.shape[:-1]:
        solution = _solution(matrix, sides[..., None])[..., 0]
    elif left:
        solution = _solution(matrix, sides)
    else:
        solution = _transposed(_solution(_transposed(matrix), _transposed(sides)))
    return solution, None, None, _NO_ERROR


def inverse(matrix: Array, *, check_errors: bool = False) -> tuple[Any, ...]:
    return _solution(matrix, matrix.graph.array(np.eye(matrix.elements.shape[-1]))), _NO_ERROR


def _transposed(x: Array) -> Array:
    return x.rearranged(np.swapaxes, -1, -2)
