"""NSGA-II with several objectives. With one, the contract suite covers it."""

import math

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from tsnets.trainers import CMAES, NSGA2
from tsnets.trainers.algorithms.operators.pareto import Ranking, best_spread


def zdt1(x):
    g = 1 + 9 * x[..., 1:].mean(-1)
    return torch.stack([x[..., 0], g - (x[..., 0] * g).sqrt()], -1)


def dtlz2(x):
    up, around = (x[..., :2] * math.pi / 2).unbind(-1)
    radius = 1 + (x[..., 2:] - 0.5).square().sum(-1, keepdim=True)
    return radius * torch.stack([up.cos() * around.cos(), up.cos() * around.sin(), up.sin()], -1)


def solved(problem, generations, runs=2):
    search = NSGA2(population=64, bounds=(0, 1))
    search.start(torch.zeros(8), runs)
    for _ in range(generations):
        search.tell(problem(search.ask()))
    return search


def fronts_by_hand(points):
    def beats(one, other):
        no_worse = all(a <= b for a, b in zip(points[one], points[other], strict=True))
        return no_worse and (points[one] != points[other] or one < other)

    fronts = {}
    for point in sorted(range(len(points)), key=points.__getitem__):
        fronts[point] = max((front + 1 for other, front in fronts.items() if beats(other, point)), default=0)
    return [fronts[point] for point in range(len(points))]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([1, 7, 63, 64, 130]), st.integers(1, 4), st.sampled_from([2, 6, 1000]))
def test_fronts_are_those_of_comparing_all_pairs(seed, count, objectives, levels):
    losses = torch.randint(levels, (2, count, objectives), generator=torch.Generator().manual_seed(seed)).float()
    losses[losses == 1] = math.inf
    assert Ranking(losses).fronts(count).tolist() == [fronts_by_hand(run) for run in losses.tolist()]


def test_the_most_crowded_of_a_front_goes_first():
    losses = torch.tensor([[[1, 6], [0, 10], [9, 9], [4, 0], [2, 5.0]]])
    ranking = Ranking(losses)
    room = ranking.crowding_distances(ranking.fronts(5))[0].tolist()
    assert room == pytest.approx([2 / 4 + 5 / 10, math.inf, math.inf, math.inf, 3 / 4 + 6 / 10])
    assert best_spread(losses, 5).tolist() == [[1, 3, 4, 0, 2]]


def test_it_covers_a_known_curve():
    vectors, losses = solved(zdt1, 100).front(run=1)
    assert torch.equal(zdt1(vectors), losses)
    assert (losses[:, 1] - (1 - losses[:, 0].sqrt())).mean() < 0.005
    assert torch.cat([torch.zeros(1), losses[:, 0], torch.ones(1)]).diff().max() < 0.08


def test_rounding_at_a_bound_does_not_draw_the_front_off_a_sphere():
    """In float32 the cosine of a right angle is negative."""
    assert (solved(dtlz2, 80).front()[1].norm(dim=1) - 1).median() < 0.03


def test_a_bound_of_zero_is_reached_exactly():
    assert solved(lambda x: x.sum(-1), 60).best_loss.tolist() == [0, 0]


def test_the_first_population_fills_the_bounds_wherever_the_center_is():
    search = NSGA2(200, spread=0.5, bounds=[(0, 100), (None, None), (3, 3)])
    search.start(torch.zeros(3))
    extremes = torch.stack(search.ask()[0].aminmax(dim=0))
    torch.testing.assert_close(extremes, torch.tensor([[0, -0.5, 3], [100, 0.5, 3]]), rtol=0.03, atol=0)


def test_a_vector_that_fails_in_one_objective_is_on_no_front():
    search = NSGA2(4)
    search.start(torch.zeros(2), runs=2)
    search.tell([[[0, math.nan], [1, 2], [2, 1], [1, 2]], [[math.inf, 0]] * 4])
    assert search.front(0)[1].tolist() == [[1, 2], [2, 1]]
    assert search.best_loss.tolist() == [1, math.inf]
    assert len(search.front(1)[0]) == 0


def test_rescoring_replaces_every_objective():
    search = solved(zdt1, 3)
    search.rescore(lambda vectors: zdt1(vectors) + 5)
    vectors, losses = search.front()
    assert torch.equal(losses, zdt1(vectors) + 5)
    assert search.best_loss[0] == losses[0, 0]


def test_misuse_is_named():
    search, single = solved(zdt1, 1), CMAES(4)
    single.start(torch.zeros(2))
    for call, message in [
        (lambda: search.tell(dtlz2(search.ask())), "earlier ones had 2"),
        (lambda: search.tell(zdt1(search.ask())[0]), r"\[runs, population, objectives\]"),
        (lambda: search.front(2), "below the number of runs"),
        (lambda: solved(zdt1, 0).front(), "until a generation"),
        (lambda: single.tell(zdt1(single.ask())), "use NSGA2"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_the_kernel_breeds_the_children_that_torch_does():
    children = []
    for dtype in (torch.float32, torch.float64):
        search = NSGA2(9, spread=[1.0] * 20 + [3.0], mutations=5)
        search.start(torch.zeros(21, dtype=dtype), runs=2)
        search.tell(search.ask()[..., :2])
        children.append(search.ask().float())
    torch.testing.assert_close(*children)
