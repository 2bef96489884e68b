"""The rules for operators whose indices are known only when the graph runs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tsnets.compiler.graph import Array


def _along(dim: int, *arrays: Array) -> list[Array]:
    return [each.rearranged(np.moveaxis, dim, -1) for each in arrays]


def _matches(index: Array, places: int) -> tuple[Array, Array]:
    """Whether each index is each of the places, on a further axis; and a sum's start, which is NaN if it is none."""
    is_inside = (index >= 0) * (index < places)
    return index[..., None].equals(np.arange(places)), is_inside.select(-0.0, math.nan)


def gather(x: Array, dim: int, index: Array, *, sparse_grad: bool = False) -> Array:
    """A kernel cannot index by a number that differs between lanes, so it compares the index with every place."""
    x, index = _along(dim, x, index)
    rows, (matches, start) = x[tuple(map(slice, index.elements.shape[:-1]))], _matches(index, x.elements.shape[-1])
    return x.graph.dot(matches.select(rows[..., None, :], 0), 1, start).rearranged(np.moveaxis, -1, dim)


def subscript(x: Array, indices: Sequence[Array | None]) -> Array:
    """`x[indices]`, of which one varies. The result is chosen from those for each value that it can take."""
    graph = x.graph
    axis, index = next((axis, each) for axis, each in enumerate(indices) if each is not None and not each.is_constant)
    shape, places = index.elements.shape, x.elements.shape[axis]

    def taken(elements: Any, varying: Any) -> Any:
        chosen = [
            slice(None) if each is None else varying if each is index else each.numbers().astype(int)
            for each in indices
        ]
        return elements[tuple(chosen)]

    options = np.stack([taken(x.elements, np.full(shape, place)) for place in range(places)], -1)
    wrapped = (index < 0).select(index + places, index).elements.reshape(-1, *[1] * (x.elements.ndim - axis - 1))
    spread = np.broadcast_to(wrapped, (*x.elements.shape[:axis], len(wrapped), *x.elements.shape[axis + 1 :]))
    choices = taken(spread, np.arange(len(wrapped)).reshape(shape))
    return gather(Array(graph, options), -1, Array(graph, choices)[..., None])[..., 0]


def scatter(x: Array, dim: int, index: Array, source: Any, *, adds: bool) -> Array:
    source = x.graph.array(source)
    source = source[tuple(map(slice, index.elements.shape))] if source.elements.ndim else source
    x, index, source = _along(dim, x, index, source.rearranged(np.broadcast_to, index.elements.shape))
    (matches, faults), rows = _matches(index, x.elements.shape[-1]), tuple(map(slice, index.elements.shape[:-1]))
    changed = x[rows] + x.graph.dot(faults, 1)[..., None]
    if adds:
        changed = x.graph.dot(matches.select(source[..., None], 0).rearranged(np.swapaxes, -1, -2), 1, changed)
    for number in range(0 if adds else index.elements.shape[-1]):
        changed = matches[..., number, :].select(source[..., number, None], changed)
    elements = x.elements.copy()
    elements[rows] = changed.elements
    return Array(x.graph, np.moveaxis(elements, -1, dim))


def sort(x: Array, dim: int = -1, descending: bool = False, *, stable: bool | None = None) -> tuple[Array, Array]:
    """A number's rank is how many go before it. Equals keep their order, and a NaN counts as infinity."""
    (rows,), places = _along(dim, x), np.arange(x.elements.shape[dim])
    keys = rows.equals(rows).select(rows, math.inf)
    own, other = (-keys if descending else keys)[..., :, None], (-keys if descending else keys)[..., None, :]
    ranks = x.graph.dot((other < own) + other.equals(own) * (places < places[:, None]), 1)
    order = x.graph.dot(ranks[..., None, :].equals(places[:, None]), places).rearranged(np.moveaxis, -1, dim)
    return gather(x, dim, order), order
