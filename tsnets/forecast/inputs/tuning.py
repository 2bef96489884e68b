"""The tuned numbers that a forecast depends on, beside those of its members.

A fit keeps its own and saves them, so changing one here cannot change a saved model. The names are keys in those files.
"""

from typing import NamedTuple

from tsnets.forecast.settings import INTERMITTENT


class Tuning(NamedTuple):
    # Covariates
    margin: float = 0.5  # how far beyond its past range a covariate is followed, in widths of that range
    fading: float = 0.7  # the share of a lasting effect that is left after each step
    at_end: float = 0.02  # A covariate within this share of its range from an end is at that end, as a flag is on.
    doubt_memory: float = 48.0  # steps, of the usual doubt about the effects
    largest_growth: float = 7.0  # of all effects together, as a logarithm: a thousandfold

    # What peers lend
    estrangement: float = 3.0  # All that differ in a covariate count for e to minus this, beside one that agrees.
    borrows_until: float = 1.0  # cycles of its own, after which a series borrows less of a season,
    stops_borrowing: float = 2.5  # and none
    least_doubt: float = 0.05  # about the size of a lent season, as a share of its variance
    doubt_of_one: float = 0.3  # the variance of a series' logarithm around that of its only peer
    own_memory: float = 13.0  # steps, of the mean of a young series' own values
    most_precision: float = 4.0  # that a lent forecast has beside an own one, for being narrower
    fewest_for_a_width: int = 4  # values. With fewer, a narrow forecast may only mean that they were equal.

    # The values that a series can take
    intermittent: float = INTERMITTENT
    zeros_memory: float = 256.0  # steps, of the share of zeros
    longest_tail: float = 1.5  # times an intermittent series' largest value, or its likely one if that is more
    rises: float = 40.0  # A series that has not fallen in many more steps than this is a running total.
