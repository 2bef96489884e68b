"""Whole populations of a network, as flat vectors, evaluated in one batch."""

from tsnets.population.evaluator import Evaluator
from tsnets.population.vectors import load_vector, to_vector

__all__ = ["Evaluator", "load_vector", "to_vector"]
