"""Where a search may go, and on what scale it moves in each parameter."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from tsnets._checks import positive

PerParameter = float | Sequence[float] | Tensor
"""One number for all the parameters, or one for each."""

Bounds = Sequence[PerParameter | Sequence[float | None] | None] | Tensor
"""The lowest and the highest values, or that pair for each parameter. `None` or an infinity leaves a side open."""

_ROUNDINGS = 4


class _Placed(NamedTuple):
    low: Tensor
    high: Tensor
    scale: Tensor
    widths: Tensor
    inner_low: Tensor
    inner_high: Tensor


class Space:
    """The `spread` and `bounds` of an algorithm, checked, and kept as the numbers and lists that a checkpoint can hold.

    An algorithm works out its moves as if `step` were the spread of every parameter, and passes them through `scaled`.

    Args:
        spread: Half the width of the first population.
        bounds: The box that no vector may leave, if there is one.
    """

    def __init__(self, spread: PerParameter, bounds: Bounds | None = None) -> None:
        self.spread = _numbers("spread", spread)
        for each in self.spread if isinstance(self.spread, list) else [self.spread]:
            positive("spread", each)
        self.bounds = None if bounds is None else _read_bounds(bounds)
        self.step: float = 1.0 if isinstance(self.spread, list) else self.spread
        self._placed: dict[tuple[torch.device, torch.dtype], _Placed] = {}

    def check_size(self, size: int) -> None:
        """Refuse vectors of another length than the lists that were given."""
        for name, given in [("spread", self.spread), *(("bounds", side) for side in self.bounds or ())]:
            if isinstance(given, list) and len(given) != size:
                raise ValueError(f"{name} has {len(given)} values, but the vectors have {size} parameters")

    def scale(self, like: Tensor) -> Tensor | None:
        """Each parameter's spread over `step`, but no more than reaches across half its box. `None` stands for ones."""
        return None if self.bounds is None and not isinstance(self.spread, list) else self._on(like).scale

    def scaled(self, moves: Tensor) -> Tensor:
        """Return moves `[..., parameters]` at the scale of each parameter."""
        scale = self.scale(moves)
        return moves if scale is None else moves * scale

    def clipped(self, vectors: Tensor) -> Tensor:
        """Return the nearest vectors within the bounds."""
        return vectors if self.bounds is None else vectors.clamp(*self._on(vectors)[:2])

    def reflected(self, vectors: Tensor) -> Tensor:
        """Return the vectors with whatever lies beyond a bound mirrored in it, again and again until it is inside."""
        if self.bounds is None:
            return vectors
        low, high = self._on(vectors)[:2]
        wall = vectors.clamp(low, high)
        round_trip = torch.where(high > low, 2 * (high - low), math.inf)  # The last clamp holds a fixed parameter.
        beyond = vectors - wall
        travelled = beyond.abs().fmod(round_trip)
        depth = torch.minimum(travelled, round_trip - travelled)
        return (wall - depth.copysign(beyond)).clamp(low, high)

    def just_inside(self, vectors: Tensor) -> Tensor:
        """Return the nearest vectors that are a few roundings within the bounds. A bound of 0 has no rounding."""
        placed = self._on(vectors)
        return vectors if self.bounds is None else vectors.clamp(placed.inner_low, placed.inner_high)

    def widths(self, like: Tensor) -> Tensor:
        """The distance between each parameter's bounds or, where a side is open, twice its spread."""
        return self._on(like).widths

    def middle(self, center: Tensor) -> Tensor:
        """The point halfway between the bounds or, where a side is open, `center`."""
        low, high = self._on(center)[:2]
        return torch.where((high - low).isfinite(), (low + high) / 2, center)

    def _on(self, like: Tensor) -> _Placed:
        key = like.device, like.dtype
        if key not in self._placed:
            low, high = map(np.asarray, self.bounds or (-math.inf, math.inf))
            scale = np.minimum(self.spread, (high - low) / 2) / self.step
            widths = np.where(np.isfinite(high - low), high - low, 2 * np.asarray(self.spread))
            rounding = _ROUNDINGS * torch.finfo(like.dtype).eps
            above, below = (np.minimum(rounding * np.abs(side), widths / 2) for side in (low, high))
            parts = low, high, scale, widths, low + above, high - below
            self._placed[key] = _Placed(*(like.new_tensor(part.tolist()) for part in parts))
        return self._placed[key]


def _numbers(name: str, given: Any) -> Any:
    """Return a float, or a list of them."""
    plain = given.tolist() if isinstance(given, Tensor | np.ndarray) else given
    if isinstance(plain, Real):
        return float(plain)
    if not isinstance(plain, list | tuple) or not plain or not all(isinstance(each, Real) for each in plain):
        raise ValueError(f"{name} must be a number, or one for each parameter, not {given!r}")
    return [float(each) for each in plain]


def _read_bounds(bounds: Any) -> Any:
    """Return `[low, high]`, from the two sides or from a pair for each parameter."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy's Bounds
        return _unmistakable(_sides(np.squeeze(bounds.lb), np.squeeze(bounds.ub)))
    given = bounds.tolist() if isinstance(bounds, Tensor | np.ndarray) else bounds
    if not isinstance(given, list | tuple) or not (len(given) == 2 or _are_pairs(given)):
        raise ValueError(f"bounds must be a pair (low, high), or such a pair for each parameter, not {bounds!r}")
    if not _are_pairs(given):
        return _sides(*given)
    return _unmistakable(_two_pairs(given)) if len(given) == 2 else _sides(*_unzipped(given))


def _two_pairs(given: Any) -> list[Any]:
    """Two pairs may be two sides or two parameters. Their order decides if it can, and otherwise their notation."""
    as_sides, as_pairs = _box_or_none(*given), _box_or_none(*_unzipped(given))
    if as_sides is None or as_pairs is None or as_sides == as_pairs:
        return as_sides or as_pairs or _sides(*given)
    holds_one_fixed = bool(np.equal(*as_sides).any())
    if all(isinstance(pair, tuple) for pair in given):  # scipy's notation
        if holds_one_fixed and np.less(*as_pairs).all():
            return as_pairs
    elif isinstance(given, tuple) or not holds_one_fixed:
        return as_sides
    raise ValueError(
        f"bounds={given!r} is ambiguous: write ({as_sides[0]}, {as_sides[1]}) if it is the low and the high values, "
        f"or ({as_pairs[0]}, {as_pairs[1]}) if it is a (low, high) for each of two parameters"
    )


def _unmistakable(sides: list[Any]) -> Any:
    """Return the sides in a notation that reads back as the same box, as a checkpoint needs."""
    return tuple(sides) if _are_pairs(sides) and np.equal(*sides).any() else sides


def _are_pairs(given: Sequence[Any]) -> bool:
    lengths = [len(each) if isinstance(each, list | tuple) or np.ndim(each) else 0 for each in given]
    return set(lengths) == {2}


def _unzipped(pairs: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    plain = [pair.tolist() if isinstance(pair, Tensor | np.ndarray) else pair for pair in pairs]
    lows = [-math.inf if low is None else low for low, _ in plain]
    return lows, [math.inf if high is None else high for _, high in plain]


def _box_or_none(low: Any, high: Any) -> list[Any] | None:
    """The sides, unless they are invalid or leave nothing to search."""
    try:
        sides = _sides(low, high)
    except ValueError:
        return None
    return sides if np.less(*sides).any() else None


def _sides(low: Any, high: Any) -> list[Any]:
    low = -math.inf if low is None else _numbers("bounds", low)
    high = math.inf if high is None else _numbers("bounds", high)
    if isinstance(low, list) and isinstance(high, list) and len(low) != len(high):
        raise ValueError(f"bounds must be of one length, not {len(low)} low values and {len(high)} high ones")
    if not (np.less(low, high) | (np.equal(low, high) & np.isfinite(low))).all():
        raise ValueError(
            f"bounds must have low below high in every parameter, or equal to hold it fixed, not {low} and {high}"
        )
    return [low, high]
