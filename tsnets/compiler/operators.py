"""Torch's operators, on the arrays of a graph. An operator is known by its name, whichever overload it is.

- One in `RULES` is written here in primitives, with torch's own slopes at its kinks.
- One in `MOVES` only rearranges numbers, so torch itself applies it to their elements, unless its indices vary.
- Any other is left to torch's decompositions, which express it by these.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from tsnets.compiler import indexing, products
from tsnets.compiler.graph import Array

Rule = Callable[..., Any]
Axes = int | Sequence[int] | None

MOVES = frozenset(
    [
        "_unsafe_view",
        "alias",
        "cat",
        "clone",
        "constant_pad_nd",
        "copy",
        "diag_embed",
        "diagonal",
        "diagonal_scatter",
        "expand",
        "flip",
        "gather",
        "index",
        "index_put",
        "index_select",
        "lift_fresh",
        "lift_fresh_copy",
        "masked_select",
        "narrow",
        "permute",
        "reflection_pad1d",
        "repeat",
        "replication_pad1d",
        "roll",
        "scatter",
        "select",
        "select_scatter",
        "slice",
        "slice_scatter",
        "split",
        "split_with_sizes",
        "squeeze",
        "stack",
        "t",
        "transpose",
        "tril",
        "triu",
        "unbind",
        "unfold",
        "unsafe_split",
        "unsqueeze",
        "view",
    ]
)

SHAPE_ONLY = frozenset(
    ["empty_like", "full_like", "new_empty", "new_full", "new_ones", "new_zeros", "ones_like", "zeros_like"]
)
"""These read nothing but the shape of their argument."""

_MULTIPLIED_OUT = 8  # the highest whole power that is not found from a logarithm


def _detach(x: Array) -> Array:
    return x.apply("follow", 0)


def _negation(x: Array) -> Array:
    return x.equals(0)


def _truth(x: Array) -> Array:
    return x.select(1, 0)


def _ceil(x: Array) -> Array:
    return -(-x).apply("floor")


def truncate(x: Array) -> Array:
    return (x < 0).select(_ceil(x), x.apply("floor"))


def _round(x: Array) -> Array:
    """A half goes to the even number."""
    below = x.apply("floor")
    is_odd = _truth(0.5 * below - (0.5 * below).apply("floor"))
    return below + (x - below).equals(0.5).select(is_odd, x - below > 0.5)


def _scaled(x: Any, factor: float) -> Any:
    return x if factor == 1 else x * factor


def _divide(a: Array, b: Any, rounding_mode: str | None = None) -> Array:
    ratio = a / b  # Multiplying by a reciprocal would be faster, but 41 / 41 would then have a floor of 0.
    return ratio if rounding_mode is None else truncate(ratio) if rounding_mode == "trunc" else ratio.apply("floor")


def _power(base: Array, exponent: Any) -> Array:
    if isinstance(exponent, int | float) and exponent != 0 and abs(exponent) <= _MULTIPLIED_OUT:
        if exponent == 0.5:
            return base.apply("sqrt")
        if exponent == int(exponent):
            product = reduce(Array.__mul__, [base] * int(abs(exponent)))
            return product if exponent > 0 else 1 / product
    return base.apply("power", exponent)


def _clamp(x: Array, min: Any = None, max: Any = None) -> Array:
    for limit, limited in ((min, Array.at_least), (max, Array.at_most)):
        if limit is not None:
            x = limit.equals(limit).select(limited(x, limit), limit) if isinstance(limit, Array) else limited(x, limit)
    return x


def _larger(a: Array, b: Any, reverse: bool = False) -> Array:
    """Equals share the gradient, and their mean also keeps a NaN."""
    first, second = (b, a) if reverse else (a, b)
    return (a > b).select(first, (a < b).select(second, 0.5 * a + 0.5 * b))


def _hardtanh(x: Array, min_val: float = -1, max_val: float = 1) -> Array:
    return (x <= min_val).select(min_val, (x >= max_val).select(max_val, x))


def _softplus(x: Array, beta: float = 1, threshold: float = 20) -> Array:
    scaled = _scaled(x, beta)
    return (scaled > threshold).select(x, _scaled(scaled.at_most(threshold).apply("exp").apply("log1p"), 1 / beta))


def _elu(x: Array, alpha: float = 1, scale: float = 1, input_scale: float = 1) -> Array:
    return _scaled((x > 0).select(x, _scaled(_scaled(x.at_most(0), input_scale).apply("expm1"), alpha)), scale)


def _log_sigmoid(x: Array) -> tuple[Array, None]:
    return -_softplus(-x, threshold=40), None


def _asinh(x: Array) -> Array:
    sign = (x < 0).select(-1, 1)
    size = sign * x
    return sign * (size + size * size / (1 + (1 + size * size).apply("sqrt"))).apply("log1p")


def _atan2(y: Array, x: Array) -> Array:
    """From whichever of the two ratios is at most 1."""
    is_steep, sign = abs(y) > abs(x), (y < 0).select(-1, 1)
    bottom = is_steep.select(y, x)
    angle = (is_steep.select(x, y) / bottom.equals(0).select(math.inf, bottom)).apply("atan")
    return is_steep.select(sign * (math.pi / 2) - angle, (x < 0).select(sign * math.pi + angle, angle))


def _last(x: Array, axes: Axes) -> tuple[Array, tuple[int, ...]]:
    """`x` with these axes, or all, merged into its last one; and the shape of a reduction that keeps them."""
    shape = x.elements.shape
    chosen = [axes] if isinstance(axes, int) else list(axes or range(len(shape)))
    chosen = [axis % len(shape) for axis in chosen] if shape else []
    others = [axis for axis in range(len(shape)) if axis not in chosen]
    rows = [*(shape[axis] for axis in others), math.prod(shape[axis] for axis in chosen)]
    kept = tuple(1 if axis in chosen else size for axis, size in enumerate(shape))
    return x.rearranged(np.transpose, others + chosen).rearranged(np.reshape, rows), kept


def _reduction(along_last: Callable[[Array], Array]) -> Rule:
    def rule(x: Array, dim: Axes = None, keepdim: bool = False, dtype: Any = None) -> Array:
        rows, kept = _last(x, dim)
        return along_last(rows).rearranged(np.reshape, kept) if keepdim else along_last(rows)

    return rule


def _columns(x: Array) -> list[Array]:
    return [x[..., column] for column in range(x.elements.shape[-1])]


def _total(x: Array) -> Array:
    return x.graph.dot(x, 1)


def _first_extreme(x: Array, lowest: bool) -> tuple[Array, Array]:
    """The extreme of each row and its first place, to which alone the gradient goes. A NaN beats every number."""
    (best, *others), place = _columns(x), x.graph.array(np.zeros(x.elements.shape[:-1]))
    for number, other in enumerate(others, 1):
        stays = (best <= other if lowest else best >= other) + _negation(best.equals(best))
        best, place = stays.select(best, other), stays.select(place, number)
    return best, place


def _extreme(x: Array, lowest: bool) -> Array:
    """All that equal the extreme share its gradient."""
    best = _first_extreme(x, lowest)[0]
    is_best = x.equals(best[..., None])
    return best.apply("follow", _total(is_best.select(x, 0)) / _total(is_best))


def _min_or_max(x: Array, dim: int | None = None, keepdim: bool = False, *, lowest: bool) -> Any:
    rows, kept = _last(x, dim)
    if dim is None:
        return _extreme(rows, lowest)
    return tuple(part.rearranged(np.reshape, kept) if keepdim else part for part in _first_extreme(rows, lowest))


def _place_of_extreme(x: Array, lowest: bool) -> Array:
    return _first_extreme(x, lowest)[1]


_sum, _mean = _reduction(_total), _reduction(lambda x: _total(x) * (1 / x.elements.shape[-1]))
_peak = _reduction(lambda x: _detach(reduce(Array.at_least, _columns(x))))


def _cumulative(x: Array, dim: int, dtype: Any = None, *, combine: Callable[[Array, Array], Array]) -> Array:
    totals: list[Array] = []
    for column in _columns(x.rearranged(np.moveaxis, dim, -1)):
        totals.append(combine(totals[-1], column) if totals else column)
    return Array(x.graph, np.stack([total.elements for total in totals], dim))


def _softmax(x: Array, dim: int, half_to_float: bool = False) -> Array:
    weights = (x - _peak(x, dim, True)).apply("exp")
    return weights * (1 / _sum(weights, dim, True))


def _log_softmax(x: Array, dim: int, half_to_float: bool = False) -> Array:
    shifted = x - _peak(x, dim, True)
    return shifted - _sum(shifted.apply("exp"), dim, True).apply("log")


def _variance_and_mean(x: Array, dim: Axes = None, *, correction: Any = None, keepdim: bool = False) -> Any:
    rows, kept = _last(x, dim)
    mean = _mean(rows, -1)
    deviations, freedom = rows - mean[..., None], rows.elements.shape[-1] - (1 if correction is None else correction)
    variance = x.graph.dot(deviations, deviations) * (1 / freedom if freedom > 0 else math.nan)
    return tuple(part.rearranged(np.reshape, kept) if keepdim else part for part in (variance, mean))


def _root(square: Array) -> Array:
    """A norm or a standard deviation, which in torch has no slope at zero."""
    return square.equals(0).select(0, square).apply("sqrt")


def _norm(x: Array, ord: float = 2, dim: Axes = None, keepdim: bool = False, dtype: Any = None) -> Array:
    def along_last(rows: Array) -> Array:
        if ord == 2:
            return _root(x.graph.dot(rows, rows))
        if math.isinf(ord):
            return _extreme(abs(rows), lowest=ord < 0)
        return _total(_truth(rows)) if ord == 0 else _power(_total(_power(abs(rows), ord)), 1 / ord)

    return _reduction(along_last)(x, dim, keepdim)


RULES: dict[str, Rule] = {
    **{
        name: partial(lambda x, primitive: x.apply(primitive), primitive=name)
        for name in [
            "abs",
            "atan",
            "cos",
            "erf",
            "exp",
            "expm1",
            "floor",
            "log",
            "log1p",
            "sigmoid",
            "sin",
            "sqrt",
            "tanh",
        ]
    },
    # arithmetic
    "add": lambda a, b, alpha=1: a + _scaled(b, alpha),
    "sub": lambda a, b, alpha=1: a - _scaled(b, alpha),
    "rsub": lambda a, b, alpha=1: b - _scaled(a, alpha),
    "mul": lambda a, b: a * b,
    "div": _divide,
    "neg": lambda x: -x,
    "reciprocal": lambda x: 1 / x,
    "rsqrt": lambda x: 1 / x.apply("sqrt"),
    "pow": _power,
    "lerp": lambda start, end, weight: start + weight * (end - start),
    "remainder": lambda a, b: a - b * (a / b).apply("floor"),
    "fmod": lambda a, b: a - b * truncate(a / b),
    "floor_divide": partial(_divide, rounding_mode="floor"),
    "exp2": lambda x: (x * math.log(2)).apply("exp"),
    "log2": lambda x: x.apply("log") * (1 / math.log(2)),
    "log10": lambda x: x.apply("log") * (1 / math.log(10)),
    "tan": lambda x: x.apply("sin") / x.apply("cos"),
    "asin": lambda x: _atan2(x, ((1 - x) * (1 + x)).apply("sqrt")),
    "acos": lambda x: _atan2(((1 - x) * (1 + x)).apply("sqrt"), x),
    "atan2": _atan2,
    "hypot": lambda a, b: (a * a + b * b).apply("sqrt"),
    "asinh": _asinh,
    "atanh": lambda x: 0.5 * (x.apply("log1p") - (-x).apply("log1p")),
    "sinh": lambda x: 0.5 * (x.apply("expm1") - (-x).apply("expm1")),
    "cosh": lambda x: 0.5 * (x.apply("exp") + (-x).apply("exp")),
    "ceil": _ceil,
    "trunc": truncate,
    "round": _round,
    "sign": Array.sign,
    "sgn": Array.sign,
    "detach": _detach,
    # comparisons and choices
    "lt": lambda a, b: a < b,
    "le": lambda a, b: a <= b,
    "gt": lambda a, b: a > b,
    "ge": lambda a, b: a >= b,
    "eq": lambda a, b: a.equals(b),
    "ne": lambda a, b: _negation(a.equals(b)),
    "isnan": lambda x: _negation(x.equals(x)),
    "isinf": lambda x: abs(x).equals(math.inf),
    "logical_not": _negation,
    "logical_and": lambda a, b: a.select(_truth(b), 0),
    "logical_or": lambda a, b: a.select(1, _truth(b)),
    "logical_xor": lambda a, b: a.select(_negation(b), _truth(b)),
    "where": Array.select,
    "masked_fill": lambda x, mask, value: mask.select(value, x),
    "clamp": _clamp,
    "clamp_min": _clamp,
    "clamp_max": lambda x, max: _clamp(x, max=max),
    "maximum": _larger,
    "minimum": partial(_larger, reverse=True),
    # activations
    "relu": lambda x: (x <= 0).select(0, x),
    "leaky_relu": lambda x, negative_slope=0.01: (x > 0).select(x, x * negative_slope),
    "hardtanh": _hardtanh,
    "hardsigmoid": lambda x: _hardtanh(x + 3, 0, 6) * (1 / 6),
    "hardswish": lambda x: x * _hardtanh(x + 3, 0, 6) * (1 / 6),
    "softplus": _softplus,
    "elu": _elu,
    "celu": lambda x, alpha=1: _elu(x, alpha, 1, 1 / alpha),
    "log_sigmoid_forward": _log_sigmoid,
    # reductions
    "sum": _sum,
    "mean": _mean,
    "prod": _reduction(lambda x: reduce(Array.__mul__, _columns(x))),
    "any": _reduction(lambda x: _truth(_total(_truth(x)))),
    "all": _reduction(lambda x: _negation(_total(_negation(x)))),
    "amax": _reduction(partial(_extreme, lowest=False)),
    "amin": _reduction(partial(_extreme, lowest=True)),
    "max": partial(_min_or_max, lowest=False),
    "min": partial(_min_or_max, lowest=True),
    "argmax": _reduction(partial(_place_of_extreme, lowest=False)),
    "argmin": _reduction(partial(_place_of_extreme, lowest=True)),
    "cumsum": partial(_cumulative, combine=Array.__add__),
    "cumprod": partial(_cumulative, combine=Array.__mul__),
    "var_mean": _variance_and_mean,
    "var": lambda *arguments, **options: _variance_and_mean(*arguments, **options)[0],
    "std": lambda *arguments, **options: _root(_variance_and_mean(*arguments, **options)[0]),
    "linalg_vector_norm": _norm,
    "_softmax": _softmax,
    "_log_softmax": _log_softmax,
    # indices that vary
    "gather": indexing.gather,
    "index": indexing.subscript,
    "index_select": lambda x, dim, index: indexing.subscript(
        x, [*[None] * (dim % x.elements.ndim), index.rearranged(np.ravel)]
    ),
    "scatter": partial(indexing.scatter, adds=False),
    "scatter_add": partial(indexing.scatter, adds=True),
    "sort": indexing.sort,
    # products
    "mm": products.product,
    "bmm": products.product,
    "addmm": products.add_product,
    "baddbmm": products.add_product,
    "mv": lambda matrix, vector: matrix.graph.dot(matrix, vector),
    "dot": lambda a, b: a.graph.dot(a, b),
    "convolution": products.convolution,
    "linalg_inv_ex": products.inverse,
    "_linalg_solve_ex": products.solve,
}
"""The first argument of each is an `Array`, and so is any other that is a tensor."""

ON_TRUTHS = {f"bitwise_{name}": RULES[f"logical_{name}"] for name in ("not", "and", "or", "xor")} | {
    "add": RULES["logical_or"]
}
"""What these mean if their result is a truth value."""
