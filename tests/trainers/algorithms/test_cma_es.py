import math

import numpy as np
import pytest
import torch

from tests.trainers.algorithms.contract import shifted_sphere
from tsnets.trainers import CMAES
from tsnets.trainers.algorithms.cma_es import _rates


def search_for(loss, size, generations, *, runs=1, dtype=torch.float64, **settings):
    search = CMAES(**settings)
    search.start(torch.ones(size, dtype=dtype), runs)
    for _ in range(generations):
        search.tell(loss(search.ask()))
    return search


def test_the_default_parameters_worked_by_hand():
    rates = _rates(2, 4, False)  # The raw weights are ln 2.5, ln 1.25, ln(5/6) and ln(5/8).
    assert rates.weights == pytest.approx([0.8042, 0.1958, -0.5500, -1.4179], abs=1e-3)
    assert (rates.mass, rates.step_path, rates.damping) == pytest.approx((1.4598, 0.4090, 1.4090), abs=1e-3)
    assert (rates.path, rates.rank_one, rates.rank_mu) == pytest.approx((0.6341, 0.1619, 0.0452), abs=1e-3)


@pytest.mark.parametrize("separable", [False, True])
def test_generations_match_a_plain_loop_over_the_tutorials_equations(separable):
    n, search = 3, search_for(shifted_sphere, 3, 1, population=7, separable=separable, spread=0.02)
    weights, mass, cs, damping, cc, c1, cmu, chi = _rates(n, 7, separable)
    mean, sigma, covariance, ps, pc = search.best[0].numpy(), 0.02, np.eye(n), np.zeros(n), np.zeros(n)
    stalls = set()
    for generation in range(1, 25):
        losses = shifted_sphere(search.ask())
        ys = (search.ask()[0, losses[0].argsort()].numpy() - mean) / sigma
        search.tell(losses)
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        y_mean = sum(w * y for w, y in zip(weights, ys, strict=True) if w > 0)
        mean = mean + sigma * y_mean
        ps = (1 - cs) * ps + math.sqrt(cs * (2 - cs) * mass) * whiten @ y_mean
        sigma *= math.exp(cs / damping * (np.linalg.norm(ps) / chi - 1))
        h = np.linalg.norm(ps) / math.sqrt(1 - (1 - cs) ** (2 * generation)) < (1.4 + 2 / (n + 1)) * chi
        stalls.add(bool(h))
        pc = (1 - cc) * pc + h * math.sqrt(cc * (2 - cc) * mass) * y_mean
        covariance = (1 + c1 * (not h) * cc * (2 - cc) - c1 - cmu * sum(weights)) * covariance + c1 * np.outer(pc, pc)
        for w, y in zip(weights, ys, strict=True):
            covariance += cmu * w * (1 if w >= 0 else n / np.sum((whiten @ y) ** 2)) * np.outer(y, y)
        covariance = np.diag(np.diag(covariance)) if separable else covariance
    state = search.state_dict()["tensors"]
    assert stalls == {False, True}
    np.testing.assert_allclose(state["mean"][0], mean, rtol=1e-6)
    np.testing.assert_allclose(state["step"][0], sigma, rtol=1e-6)
    np.testing.assert_allclose(state["covariance"][0], np.diag(covariance) if separable else covariance, rtol=1e-6)


def test_only_the_full_form_solves_a_rotated_ellipsoid():
    scales = torch.logspace(0, 2.5, 6)
    rotation = torch.linalg.qr(torch.randn(6, 6, generator=torch.Generator().manual_seed(0))).Q

    def lowest(turn, separable):
        loss = lambda vectors: (vectors @ turn * scales).square().sum(-1)  # noqa: E731
        return search_for(loss, 6, 100, dtype=torch.float32, separable=separable).best_loss

    assert lowest(rotation, separable=False) < 1e-8
    assert lowest(torch.eye(6), separable=True) < 1e-8
    assert lowest(rotation, separable=True) > 1e-4


def test_it_survives_a_covariance_too_thin_for_float32():
    search = search_for(lambda vectors: vectors.sum(-1).square(), 3, 250, runs=4, dtype=torch.float32)
    assert search.ask().isfinite().all()
    assert search.best_loss.max() < 1e-10


@pytest.mark.parametrize("size", [61, 150])
def test_a_networks_size_of_covariance_does_not_depend_on_threads_or_other_runs(size):
    threads, found = torch.get_num_threads(), []
    try:
        for count, runs in [(1, 1), (2, 1), (1, 3), (2, 3)]:
            torch.set_num_threads(count)
            found.append(search_for(shifted_sphere, size, 4, runs=runs, dtype=torch.float32).ask()[0])
    finally:
        torch.set_num_threads(threads)
    assert [torch.equal(each, found[0]) for each in found] == [True] * 4


def test_a_covariance_too_large_is_refused_with_the_way_out():
    with pytest.raises(ValueError, match="separable=True"):
        CMAES().start(torch.zeros(20_000))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
@pytest.mark.parametrize("separable", [False, True])
def test_half_precision_vectors_reach_the_optimum_as_nearly_as_they_can(dtype, separable):
    search = search_for(lambda x: (x.float() - 0.5).square().sum(2), 6, 80, dtype=dtype, separable=separable)
    assert search.ask().dtype == dtype
    torch.testing.assert_close(search.best, torch.full((1, 6), 0.5, dtype=dtype), atol=0.005, rtol=0)
