"""Bounds, and a spread for each parameter."""

import math

import numpy as np
import pytest
import scipy.optimize
import torch
from hypothesis import given
from hypothesis import strategies as st

from tsnets import MaskedMLP, trainers
from tsnets.trainers import CMAES, GRASPES
from tsnets.trainers.algorithms.space import Space
from tsnets.trainers.lightning.descriptions import as_algorithm, describe

WEIGHT_ONLY = ["CMAES", "DifferentialEvolution", "GeneticAlgorithm", "OneFifthES", "ParticleSwarm", "PSOEA"]
every_algorithm = pytest.mark.parametrize(
    "kind", [getattr(trainers, name) for name in [*WEIGHT_ONLY, "SelfAdaptiveEA", "NSGA2"]]
)


@given(st.floats(-50, 50), st.floats(-3, 3), st.floats(0.1, 4))
def test_reflection_is_a_ball_bouncing_between_two_walls(value, low, width):
    high, ball = low + width, value
    while not low <= ball <= high:
        ball = 2 * (low if ball < low else high) - ball
    found = Space(1, (low, high)).reflected(torch.tensor([value], dtype=torch.float64)).item()
    assert low <= found <= high
    assert found == pytest.approx(ball, abs=1e-9)


def test_an_open_side_reflects_nothing():
    space = Space(1, ([0, -math.inf, -math.inf], [math.inf, 1, math.inf]))
    assert space.reflected(torch.tensor([[-7.0, 7, 7], [7, -7, -7]])).tolist() == [[7, -5, 7], [7, -7, -7]]
    assert Space(1, (None, 1)).bounds == [-math.inf, 1]


@every_algorithm
def test_every_vector_is_within_the_bounds_and_the_best_is_the_nearest_to_the_goal(kind):
    low, high = torch.tensor([0, -1, 0, -math.inf]), torch.tensor([1, 1, 1e-3, 0.25])
    goal = torch.tensor([2, 0.97, -1, -0.5])
    search = kind(bounds=(low, high))
    search.start(torch.full((4,), 0.5), runs=5)
    for _ in range(150):
        vectors = search.ask()
        assert ((low <= vectors) & (vectors <= high)).all()
        search.tell((vectors.double() - goal).square().sum(-1))
    torch.testing.assert_close(search.best.median(0).values, goal.clamp(low, high), rtol=0, atol=0.01)


@every_algorithm
def test_a_spread_for_each_parameter_is_a_change_of_units(kind):
    units = torch.tensor([2.0**-12, 1, 2.0**12])  # Powers of two change no rounding.
    plain, scaled = kind(spread=1.0), kind(spread=units)
    for search in (plain, scaled):
        search.start(torch.zeros(3), runs=2)
    for _ in range(10):
        torch.testing.assert_close(scaled.ask() / units, plain.ask())
        losses = (plain.ask() - 2).square().sum(-1)
        plain.tell(losses)
        scaled.tell(losses)


@every_algorithm
def test_a_bounded_search_stays_on_its_device(kind):
    search = kind(spread=[1, 2], bounds=(0, np.ones(2)))
    search.start(torch.zeros(2, device="meta"))
    for _ in range(3):
        search.tell(search.ask().sum(-1))
    assert search.best.is_meta


def test_a_first_population_is_clipped_to_the_bounds():
    search = CMAES(4, bounds=(0, 2))
    search.start(torch.tensor([[[-1.0], [1], [2], [3]]]))
    assert search.ask().flatten().tolist() == [0, 1, 2, 2]


@every_algorithm
def test_a_checkpoints_description_gives_bounds_and_spreads_back(kind):
    rebuilt = as_algorithm(describe(kind(spread=torch.tensor([1.0, 2]), bounds=(None, np.array([3, 4])))), MaskedMLP(2))
    assert (rebuilt.spread, rebuilt.bounds) == ([1, 2], [-math.inf, [3, 4]])


@every_algorithm
def test_equal_bounds_hold_a_parameter_fixed(kind):
    search = kind(bounds=([-1, 0.5, -1], [1, 0.5, 1]))
    search.start(torch.zeros(3), runs=2)
    for _ in range(60):
        assert (search.ask()[..., 1] == 0.5).all()
        search.tell((search.ask() - 0.3).square().sum(-1))
    torch.testing.assert_close(search.best[0], torch.tensor([0.3, 0.5, 0.3]), rtol=0, atol=0.02)


@pytest.mark.parametrize(
    ("bounds", "low", "high"),
    [
        ([(0, 1), (2, None), (4, 4)], [0, 2, 4], [1, math.inf, 4]),
        (np.array([[0, 1], [2, 3], [4, 5]]), [0, 2, 4], [1, 3, 5]),
        ([(0, 1)], [0], [1]),
        ([(0, 1), (0, 1)], [0, 0], [1, 1]),
        ([(0, 1), (0, 5)], [0, 0], [1, 5]),
        (((0, None), (0, None)), [0, 0], [math.inf, math.inf]),
        ([[-1, 1], [-5, 5]], [-1, -5], [1, 5]),
        (scipy.optimize.Bounds([0, 1], [2, 3]), [0, 1], [2, 3]),
        (([0, 1], [2, 3]), [0, 1], [2, 3]),
        ([[0, 1], [2, 3]], [0, 1], [2, 3]),
        ([(-1, -1), (1, 1)], [-1, -1], [1, 1]),
        (([0, 1], [0, 5]), [0, 1], [0, 5]),
    ],
)
def test_bounds_may_be_two_sides_or_a_pair_for_each_parameter(bounds, low, high):
    search = CMAES(bounds=bounds)
    assert list(search.bounds) == list(CMAES(bounds=search.bounds).bounds) == [low, high]


def test_a_state_needs_its_own_bounds():
    search = CMAES(bounds=(0, torch.ones(2)))
    search.start(torch.zeros(2))
    CMAES(bounds=(0, [1, 1])).load_state_dict(search.state_dict())
    with pytest.raises(ValueError, match=r"saved with .*bounds"):
        CMAES().load_state_dict(search.state_dict())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bounds": 1}, "must be a pair"),
        ({"bounds": [(0, 1, 2)] * 3}, "must be a pair"),
        ({"bounds": [(0, 1), (2, 3)]}, "ambiguous"),
        ({"bounds": [[0, 1], [0, 5]]}, "ambiguous"),
        ({"bounds": (math.inf, None)}, "low below high"),
        ({"bounds": (1, 0)}, "low below high"),
        ({"bounds": (0, [1, -1, 1])}, "low below high"),
        ({"bounds": (0, math.nan)}, "low below high"),
        ({"bounds": ("a", 1)}, "bounds must be a number"),
        ({"bounds": ([0, 0], [1, 1, 1])}, "of one length"),
        ({"bounds": (0, [1, 1])}, "bounds has 2 values, but the vectors have 3"),
        ({"spread": [1, 1]}, "spread has 2 values, but the vectors have 3"),
        ({"spread": [1, 0, 1]}, "spread must be a number above 0"),
        ({"spread": torch.ones(3, 1)}, "one for each parameter"),
    ],
)
def test_bad_bounds_and_spreads_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        CMAES(**settings).start(torch.zeros(3))


def test_an_algorithm_that_evolves_structure_takes_one_spread():
    with pytest.raises(ValueError, match="spread must be a number"):
        GRASPES(MaskedMLP(2), spread=[1.0, 2.0])
