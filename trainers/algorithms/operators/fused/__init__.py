"""CPU kernels for a search's own steps, which make one call and one pass over the memory where torch would make many.

The torch code in the algorithms is their definition: they take the same random numbers, and agree with it to rounding.
"""

from tsnets.trainers.algorithms.operators.fused.choices import keep_best, pick_either
from tsnets.trainers.algorithms.operators.fused.moves import cross_and_mutate, cross_differences, mutate, perturb
from tsnets.trainers.algorithms.operators.fused.streams import fill_others, fill_uniform
from tsnets.trainers.algorithms.operators.fused.swarms import fly, fly_and_mutate

__all__ = [
    "cross_and_mutate",
    "cross_differences",
    "fill_others",
    "fill_uniform",
    "fly",
    "fly_and_mutate",
    "keep_best",
    "mutate",
    "perturb",
    "pick_either",
]
