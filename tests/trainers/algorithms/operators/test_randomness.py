from collections import Counter
from itertools import permutations

import pytest
import torch
from scipy import stats

from tsnets.trainers.algorithms.operators import fused, randomness
from tsnets.trainers.algorithms.operators.randomness import Draws

PUBLISHED = [6457827717110365317, 3203168211198807973, 9817491932198370423, 4593380528125082431, 16408922859458223821]


def draws(*key, runs=1, dtype=torch.float32):
    return Draws(key, torch.empty(runs, dtype=dtype))


def splitmix64(seed, index):
    bits = (seed + (index + 1) * 0x9E3779B97F4A7C15) % 2**64
    for shift, factor in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)]:
        bits = (bits ^ bits >> shift) * factor % 2**64
    return bits


@pytest.fixture(params=["kernel", "torch"])
def either_source(request, monkeypatch):
    """Also take, on the CPU, the path that other devices take."""
    if request.param == "torch":
        monkeypatch.setattr(randomness, "has_address", lambda tensor: False)


def test_each_run_is_a_splitmix64_stream_seeded_by_the_keys_stream():
    assert [splitmix64(1234567, index) for index in range(5)] == PUBLISHED
    out = torch.empty(2, 37)
    fused.fill_uniform((2, 1, 37), out, 1234567, 0.0, 1.0, False)
    for row, seed in zip(out, PUBLISHED, strict=False):
        halves = [splitmix64(seed, index) >> shift for index in range(19) for shift in (0, 32)]
        assert row.tolist() == [(half % 2**24 | 1) / 2**24 for half in halves[:37]]


def test_each_kind_of_draw_has_its_distribution(either_source):
    random = draws(0, runs=4)
    assert stats.kstest(random.uniform(25_000, low=-2, high=3).flatten(), stats.uniform(-2, 5).cdf).pvalue > 1e-3
    assert stats.kstest(random.normal(25_000).flatten(), "norm").pvalue > 1e-3
    counts = random.integers(25_000, below=7).flatten().bincount()
    assert len(counts) == 7
    assert stats.chisquare(counts).pvalue > 1e-3
    assert stats.binomtest(int(random.flags(25_000, probability=0.3).sum()), 100_000, 0.3).pvalue > 1e-3
    assert random.flags(1000, probability=0).sum() == 0
    assert random.flags(1000, probability=1).prod() == 1


def test_neighbouring_values_runs_draws_generations_and_seeds_are_uncorrelated(either_source):
    random = draws(0, 0, runs=2)
    first = random.uniform(20_001)
    others = [first[1], random.uniform(20_001)[0], draws(0, 1).uniform(20_001)[0], draws(1, 0).uniform(20_001)[0]]
    correlations = torch.stack([first[0, :-1], first[0, 1:], *[other[:-1] for other in others]]).corrcoef()
    assert (correlations - torch.eye(6)).abs().max() < 4 / 20_000**0.5


@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16])
def test_a_run_draws_the_same_whatever_the_dtype_and_the_number_of_runs(dtype):
    assert torch.equal(draws(3, runs=5, dtype=dtype).normal(7, 3)[:2], draws(3, runs=2).normal(7, 3).to(dtype))


@pytest.mark.parametrize("count", [1, 2, 4])
def test_others_draws_every_ordered_choice_equally_often(count, either_source):
    partners = draws(0, runs=2000).others(count, 5)
    seen = Counter((own, *others) for run in partners.mT.tolist() for own, others in enumerate(run))
    assert set(seen) == set(permutations(range(5), count + 1))
    assert stats.chisquare(list(seen.values())).pvalue > 1e-3


def test_more_others_than_exist_are_refused():
    with pytest.raises(ValueError, match="population of 3 does not hold 3 others"):
        draws(0).others(3, 3)
