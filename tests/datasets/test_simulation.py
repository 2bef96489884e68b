import pytest
import torch

from tsnets.datasets import simulate_series
from tsnets.datasets.simulation.draws import autoregress, hold, since_last


def test_a_seed_fixes_the_series_and_the_global_generator_is_left_alone():
    state = torch.get_rng_state()
    first, again, other = (simulate_series(20, 30, 5, seed=seed).nan_to_num() for seed in (1, 1, 2))
    assert first.shape == (20, 35)
    assert first.equal(again)
    assert not first.equal(other)
    assert torch.get_rng_state().equal(state)


@pytest.mark.parametrize(("periods", "per_year", "length"), [((), 1, 12), ((12,), 12, 80), ((24, 168), 8766, 400)])
def test_every_kind_of_series_turns_up_and_the_horizon_is_whole(periods, per_year, length):
    series = simulate_series(1500, length, 6, periods=periods, per_year=per_year)
    history, coming = series[:, :length], series[:, length:]
    assert coming.isfinite().all()
    assert not history.isinf().any()
    kinds = {
        "counts": (coming == coming.round()).all(1) & (coming > 0).any(1),
        "negative": (coming < 0).any(1),
        "stopped": (coming == 0).all(1),
        "running totals": (series.diff().nan_to_num() >= 0).all(1) & (coming.diff() > 0).any(1),
        "gaps": (history[:, 1:].isnan() & ~history[:, :-1].isnan()).any(1),
        "very short": (~history.isnan()).sum(1) < 5,
    }
    assert [kind for kind, marks in kinds.items() if not 0.003 < marks.float().mean() < 0.4] == []


def test_most_series_have_the_season_that_is_asked_for():
    changes = simulate_series(400, 120, periods=(7,), seed=3).diff().nan_to_num()
    likeness = [torch.cosine_similarity(changes[:, lag:], changes[:, :-lag]).median() for lag in range(2, 11)]
    assert 2 + int(torch.stack(likeness).argmax()) == 7


def test_the_vectorised_recurrences_match_plain_loops():
    generator = torch.Generator().manual_seed(0)
    values, persistence = torch.randn(3, 50, generator=generator), torch.tensor([[0.0], [0.6], [0.99]])
    events = (torch.rand(3, 50, generator=generator) < 0.2).float()
    events[:, 0] = 1
    total, held, since = torch.zeros(3), torch.zeros(3), torch.zeros(3)
    for t in range(50):
        total = persistence[:, 0] * total + values[:, t]
        held, since = torch.where(events[:, t] > 0, values[:, t], held), (since + 1) * (1 - events[:, t])
        torch.testing.assert_close(autoregress(values, persistence)[:, t], total, atol=1e-3, rtol=0)
        assert hold(values, events)[:, t].equal(held)
        assert since_last(events)[:, t].equal(since)


@pytest.mark.parametrize("wrong", [{"count": 0}, {"length": 1}, {"periods": (1,)}, {"per_year": 0}])
def test_bad_arguments_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong)).removesuffix("s")):
        simulate_series(**{"count": 2, "length": 10} | wrong)
