"""The tuned numbers that decide what a window holds."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Windowing:
    """A fit keeps its own copy, in its file too, so that its networks always get the inputs they were trained on.

    Attributes:
        width: The values in a window, unless a season or a member needs more.
        change_memory: The steps over which a change loses a factor of e in its weight towards a window's scale.
        least_change: The share of a series' mean change that is added to that scale, for windows that stand still.
        volatility_range: The least and the most that the scale counts for, as a share of the series' level.
        season_values: About how many values a seasonal pattern is estimated from.
        season_cycles: The least and the most cycles that this may come to.
        season_decays: The weights of a cycle relative to the next that are tried, from a season that drifts to one
            that stays.
        season_caution: A harmonic is dropped unless its power is this many times what noise would give it.
        least_cycles: A window with fewer cycles than this has no season.
    """

    width: int = 256
    change_memory: float = 24.0
    least_change: float = 0.02
    volatility_range: tuple[float, float] = (0.002, 0.5)
    season_values: int = 1000
    season_cycles: tuple[int, int] = (6, 24)
    season_decays: tuple[float, ...] = (0.55, 0.8, 0.97)
    season_caution: float = 1.6
    least_cycles: float = 1.5

    def season_span(self, period: int) -> int:
        """How many values the pattern of this period is estimated from."""
        return period * int(np.clip(self.season_values // period, *self.season_cycles))
