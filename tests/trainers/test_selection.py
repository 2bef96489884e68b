from collections import Counter
from itertools import combinations, permutations

import pytest
import torch
from scipy.stats import chisquare

from tsnets.trainers.randomness import Draws
from tsnets.trainers.selection import distinct_others, fittest, pick, tournament


def test_pick_takes_from_each_run_its_own_rows():
    values = torch.arange(12).view(2, 3, 2)
    assert pick(values, torch.tensor([[2, 2], [0, 1]])).tolist() == [[[4, 5], [4, 5]], [[6, 7], [8, 9]]]
    assert pick(values, torch.tensor([1, 2])).tolist() == [[2, 3], [10, 11]]
    assert pick(values[:1, :, 0], torch.tensor([[[1], [0]]])).tolist() == [[[2], [0]]]


def test_fittest_puts_the_earlier_of_equals_first():
    assert fittest(torch.tensor([[3.0, 1.0, torch.inf, 1.0]]), 3).tolist() == [[1, 3, 0]]


@pytest.mark.parametrize(("size", "probability"), [(1, 0.7), (2, 1.0), (2, 0.75), (3, 0.6), (5, 0.7), (9, 1.0)])
def test_tournament_winners_match_a_count_of_every_possible_tournament(size, probability):
    losses = torch.tensor([[0.3, 0.1, 0.5, 0.2, 0.4]])
    groups = list(combinations(losses[0].argsort().tolist(), min(size, 5)))
    expected = torch.zeros(5)
    for best, *others in groups:
        expected[best] += (probability if others else 1) / len(groups)
        for other in others:
            expected[other] += (1 - probability) / len(others) / len(groups)
    winners = tournament(losses, 40_000, Draws((0,), losses), size=size, probability=probability)
    torch.testing.assert_close(winners[0].bincount(minlength=5) / 40_000, expected, atol=0.008, rtol=0)


@pytest.mark.parametrize("count", [1, 2, 4])
def test_distinct_others_draws_every_ordered_choice_equally_often(count):
    losses = torch.zeros(3000, 5)
    partners = distinct_others(losses, count, Draws((0,), losses))
    seen = Counter((own, *others) for run in partners.mT.tolist() for own, others in enumerate(run))
    assert set(seen) == set(permutations(range(5), count + 1))
    assert chisquare(list(seen.values())).pvalue > 1e-3
