"""Splits histories into a scale, their seasons, and the course that is left. Nothing here is learnt."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from tsnets.networks.prior_fitted.periods import likeliest_period
from tsnets.networks.prior_fitted.scaling import Scale, ages, changes_of, running_median
from tsnets.networks.prior_fitted.seasons import Scaled, Season, fold

CONTEXT = 2048  # The most values that are read.
RECENT = 48  # The latest values, which are shown one by one. A shorter history is padded to this.
MEMORIES = (0.2, 1.5, 4.0, 12.0, 48.0, 1000.0)  # Of the running means, in steps.
BASE_MEMORY = 2  # Which of them is the level that a forecast starts from.
_JUMP = 4.0  # A change counts for at most this many usual ones in the noise and the long-run slopes.


class Course(NamedTuple):
    """How the series runs once its seasons are out."""

    values: Tensor  # [series, time], zero in gaps
    steady: Tensor  # [series, time]: their running median, which a spike does not move
    changes: Tensor  # [series, time]
    levels: Tensor  # [series, memories]
    slopes: Tensor  # [series, memories]
    noise: Tensor  # [series, 1]: the usual size of a change
    restlessness: Tensor  # [series, 1]: their mean size, jumps included

    @classmethod
    def of(cls, values: Tensor, seen: Tensor) -> "Course":
        steady, (changes, pairs), weights = running_median(values, seen), changes_of(values, seen), fading(seen)
        lately = weights[:, -2:-1]

        def usual(sizes: Tensor) -> Tensor:
            return (sizes @ lately + 0.01) / (pairs @ lately + 0.01) + 0.005

        noise = restlessness = usual(changes.abs())
        for _ in range(2):
            noise = usual(changes.abs().minimum(_JUMP * noise))
        noise = noise + 0.05 * restlessness

        # The short memories follow the values as they are, and the long ones look past spikes and jumps.
        short, long = weights[:, : BASE_MEMORY + 1], weights[:, BASE_MEMORY + 1 :]
        limit = _JUMP * noise
        calmed = steady + (values - steady).clamp(-limit, limit)
        levels = torch.cat([values @ short[:, :-1], calmed @ short[:, -1:], calmed @ long], 1) / (
            seen @ weights + 1e-20
        )
        slopes = torch.cat([changes @ short, changes.clamp(-limit, limit) @ long], 1) / (pairs @ weights + 1e-3)
        return cls(values, steady, changes, levels, slopes, noise, restlessness)

    @property
    def level(self) -> Tensor:
        return self.levels[:, BASE_MEMORY, None]


class Decomposition(NamedTuple):
    """The parts of some histories. The first `given` seasons are the calendar's, and the others were looked for."""

    history: Tensor
    steps: Tensor
    scale: Scale
    scaled: Scaled
    seasons: list[Season]
    given: int
    course: Course


def decompose(
    history: Tensor, periods: Tensor, steps: Tensor, search: bool = True, least_spread: Tensor | None = None
) -> Decomposition:
    """Take each season out in turn, and continue it to these `steps` ahead, which are `[series, steps]` from 1.

    Args:
        history: `[series, time]`, with NaN for gaps.
        periods: Those that the calendar suggests, `[series, given]`.
        steps: Their type is that of all scaled values.
        search: Whether to look for one more period in what those leave, or for two if none is given.
        least_spread: `[series, 1]`, for series that are known to move further than their histories show.
    """
    history = resized(history, readable_length(history.shape[1]))
    scale, given = Scale.of(history), periods.shape[1]
    if least_spread is not None:
        scale = scale._replace(spread=scale.spread.maximum(least_spread))
    rest = scaled = _scaled(history, scale, steps.dtype)
    seasons = []
    for place in range(max(given + 1, 2)):
        if place < given:
            period = periods[:, place, None]
        elif search:
            period = likeliest_period(rest.values, rest.seen, rest.span)
        else:  # One that cannot have come round yet.
            period = rest.span + steps.amax(1, keepdim=True)
        seasons.append(fold(rest, period, steps, is_given=place < given))
        rest = rest._replace(values=(rest.values - seasons[-1].fitted[:, : history.shape[1]]) * rest.seen)
    return Decomposition(history, steps, scale, scaled, seasons, given, Course.of(rest.values, rest.seen))


def readable_length(length: int) -> int:
    """The length to which a history is cut or padded."""
    if not isinstance(length, torch.SymInt):
        return min(max(length, RECENT), CONTEXT)
    from torch.fx.experimental.symbolic_shapes import statically_known_true

    if statically_known_true(length >= RECENT) and statically_known_true(length <= CONTEXT):
        return length
    # A new symbol of a known range. With a formula instead, a graph would hold only for lengths like the example's.
    readable = torch.scalar_tensor(length, dtype=torch.int64).clamp(RECENT, CONTEXT).item()
    torch._check(readable >= RECENT)
    torch._check(readable <= CONTEXT)
    return readable


def resized(values: Tensor, length: int, blank: float = torch.nan) -> Tensor:
    """The last `length` steps of `[series, time, ...]`. Up to `RECENT` of them may be blanks before its start."""
    if not torch.compiler.is_exporting() and values.shape[1] >= length:
        return values[:, -length:]
    padded = pad(values, (0, 0) * (values.dim() - 2) + (RECENT, 0), value=blank)
    return padded.index_select(1, torch.arange(length, device=values.device) + (padded.shape[1] - length))


def fading(like: Tensor) -> Tensor:
    """The weights of the running means, `[time, memories]`. Their faint tails reach across any gap."""
    age = ages(like)[:, None]
    return (-age / like.new_tensor(MEMORIES)).clamp(min=-30).exp() + 1e-4 / (1 + age) ** 3


def _scaled(history: Tensor, scale: Scale, dtype: torch.dtype) -> Scaled:
    seen = ~history.isnan()
    known = torch.where(seen, history, scale.centre)
    span = (seen * (ages(history) + 1)).amax(1, keepdim=True).clamp(min=1)
    is_signed = (known < 0).any(1, keepdim=True)
    height = torch.where(is_signed, torch.nan, -scale.standard(torch.zeros_like(scale.centre)).clamp(min=-1e4))
    return Scaled(*(part.to(dtype) for part in (scale.apply(known), seen, history == 0, span, height)))
