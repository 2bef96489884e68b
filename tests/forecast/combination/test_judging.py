"""Weights, calibration and the dependence of errors, on holdouts whose right answer is known."""

import numpy as np
import pytest
import torch

from tests.forecast.series import frame, noise
from tsnets import Forecaster
from tsnets.forecast.combination.calibration import calibrate
from tsnets.forecast.combination.dependence import error_shares
from tsnets.forecast.combination.descent import minimise
from tsnets.forecast.combination.holdout import Holdout, training_lengths
from tsnets.forecast.combination.weights import weigh
from tsnets.forecast.inputs.history import History
from tsnets.forecast.model.paths import correlations
from tsnets.forecast.ranks.divided import Divided

DECILES, SPREAD, EVEN = torch.tensor([-1.2816, 0, 1.2816]), 0.1, torch.tensor([0.5, 0.5])


def holdout(truth, medians, series=1):
    """Members that forecast `medians` with normal errors of a tenth. Origins lie a horizon apart."""
    truth = torch.as_tensor(truth).float()
    quantiles = torch.stack([torch.as_tensor(each).float().expand_as(truth) for each in medians], 1)[..., None]
    quantiles, origins = quantiles + SPREAD * DECILES, len(truth)
    return Holdout(
        series=torch.arange(origins) * series // origins,
        held_back=torch.full((origins,), truth.numel() // series),
        later=torch.zeros_like(truth, dtype=torch.bool),
        truth=truth,
        quantiles=quantiles,
        trust=torch.ones_like(quantiles[..., :1]),
        prior=quantiles[:, 0],
        floor=torch.full((origins, 1), -18.0),
        spread=torch.ones_like(truth),
        naive_errors=truth.abs(),
    )


def test_rprop_finds_minima_of_very_different_sizes():
    target, sizes = torch.tensor([3.0, -0.5]), torch.tensor([1e6, 1e-2])
    assert minimise(lambda x: (sizes * (x - target) ** 2).sum(), torch.zeros(2), 40).tolist() == pytest.approx(
        target, abs=0.01
    )


def test_opposite_biases_are_weighed_so_that_they_cancel():
    held = holdout(SPREAD * noise((600, 4)), [0.1, -0.3])
    assert weigh(held, EVEN, held.scored, 1)[0].tolist() == pytest.approx([0.75, 0.25], abs=0.04)


def test_an_exact_member_wins_though_its_spread_is_too_wide():
    truth = SPREAD * noise((200, 4))
    held = holdout(truth, [truth, 0])
    held.quantiles[:, 0] += 5 * SPREAD * DECILES
    assert weigh(held, EVEN, held.scored, 1)[0, 0] > 0.95


def test_little_evidence_leaves_the_prior_and_more_moves_it_further():
    def mean_weight(origins):
        held = [holdout(SPREAD * noise((origins, 1), seed), [0, 0.1]) for seed in range(6)]
        return np.mean([weigh(each, EVEN, each.scored, 1)[0, 0] for each in held])

    few, some, many = map(mean_weight, (2, 30, 500))
    assert 0.4 < few < 0.7 < some < many
    assert many > 0.85


def test_one_wild_series_spoils_neither_the_weights_nor_the_intervals_of_the_others():
    truth = SPREAD * noise((400, 4))
    wild = np.where(np.arange(400)[:, None] < 20, 15, truth)
    calm, spoilt = (holdout(each, [0, 0.2], series=20) for each in (truth, wild))
    weights = [weigh(each, EVEN, each.scored, 20)[1:, 0] for each in (calm, spoilt)]
    torch.testing.assert_close(*weights, atol=0.03, rtol=0)
    stretches = [torch.outer(*calibrate(each, each.prior, 20))[1:] for each in (calm, spoilt)]
    torch.testing.assert_close(*stretches, atol=0, rtol=0.05)


def test_calibration_finds_errors_that_grow_faster_than_was_thought():
    growth = torch.linspace(0.7, 2, 6)
    held = holdout(SPREAD * growth * torch.from_numpy(noise((2000, 6))), [0])
    of_series, of_steps = calibrate(held, held.prior, 1)
    assert (of_series[0] * of_steps).tolist() == pytest.approx(growth, rel=0.15)


@pytest.mark.parametrize("kind", range(4))
def test_the_way_that_errors_go_together_is_recovered(kind):
    true = correlations(8)[kind].double().numpy()
    held = holdout(SPREAD * np.random.default_rng(0).multivariate_normal(np.zeros(8), true, 1500), [0])
    found = torch.einsum("k,kab->ab", error_shares(held, held.prior, 1)[0], correlations(8))
    np.testing.assert_allclose(found, true, atol=0.12)


def test_at_most_two_fifths_of_the_known_values_are_held_back():
    values = [np.ones(10), np.append(np.ones(10), [np.nan] * 5 + [1] * 5), np.ones(400)]
    histories = [History(n, y, np.empty((len(y), 0)), ()) for n, y in enumerate(values)]
    assert training_lengths(Divided.of(histories), 12).tolist() == [6, 9, 288]


@pytest.mark.parametrize("short", [4, 0.25])
def test_a_loss_of_ones_own_gets_the_quantile_that_is_cheapest_under_it(short, tmp_path):
    def cost(prediction, target):
        return short * (target - prediction).relu() + (prediction - target).relu()

    Forecaster(3, loss=cost, steps=5, members=1).fit(frame(100 + 10 * noise(400))).save(tmp_path / "m")
    model = Forecaster.load(tmp_path / "m")
    predicted = model.predict(quantiles=short / (short + 1))
    assert predicted["forecast"].tolist() == pytest.approx(predicted.iloc[:, -1], abs=1.5)
    assert predicted["forecast"].tolist() == pytest.approx([100 + 8.4 * np.sign(short - 1)] * 3, abs=4)


def test_networks_take_over_where_no_quantile_is_what_the_loss_wants():
    """The cheapest forecast is half of the value."""
    model = Forecaster(1, loss=lambda prediction, target: (2 * prediction - target).abs(), steps=80, members=1)
    assert model.fit(frame(100 + 20 * np.sin(np.arange(140) / 2) + noise(140))).predict()["forecast"].item() < 75
    assert model.summary().members.iloc[0]["member"] == "mlp"
