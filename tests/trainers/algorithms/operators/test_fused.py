"""The kernels for large populations, against the torch code that defines them."""

import copy

import pytest
import torch

from tsnets import MaskedMLP
from tsnets.trainers import GRASPES, PSOEA, DifferentialEvolution, OneFifthES, ParticleSwarm, SelfAdaptiveEA
from tsnets.trainers.algorithms.operators import fused, randomness
from tsnets.trainers.algorithms.operators.differences import STRATEGIES
from tsnets.trainers.algorithms.operators.randomness import Draws

NET = MaskedMLP(5, hidden=4, seed=0)
SIZE = len(NET.vector()) + 1  # odd, so that every other row starts in the middle of a value of the random stream
SCALES = {"spread": torch.linspace(0.1, 3, SIZE), "bounds": (-2, None)}
SEARCHES = {
    "pso": (lambda: ParticleSwarm(301, **SCALES), torch.zeros(SIZE)),
    "pso-ea": (lambda: PSOEA(301, **SCALES), torch.zeros(SIZE)),
    "pso-ea, long": (lambda: PSOEA(5), torch.zeros(4099)),
    "ea, one parameter": (lambda: SelfAdaptiveEA(999), torch.zeros(1)),
    "es": (lambda: OneFifthES(301, **SCALES), torch.zeros(SIZE)),
    "graspes": (lambda: GRASPES(NET, 301), NET.vector()),
}


@pytest.mark.parametrize("name", SEARCHES)
def test_a_fused_generation_is_the_plain_one_on_any_number_of_threads(name, monkeypatch):
    make, center = SEARCHES[name]
    search, generator = make(), torch.Generator().manual_seed(0)
    search.start(center, runs=3)

    def generation(large, threads, losses):
        monkeypatch.setattr(randomness, "LARGE", large)
        monkeypatch.setattr("tsnets.compiler.cpu.threads.available", lambda: threads)
        monkeypatch.setattr("tsnets.compiler.cpu.rows.WORK_FOR_THREADS", 0)
        twin = copy.deepcopy(search)
        asked = twin.ask()
        twin.tell(losses)
        return asked, twin.state_dict()["tensors"]

    for _ in range(4):
        losses = torch.rand(3, search.population, generator=generator)
        plain, alone, shared = (generation(*how, losses) for how in [(2**30, 1), (1, 1), (1, 2)])
        torch.testing.assert_close(alone, plain, rtol=1e-5, atol=1e-5)
        torch.testing.assert_close(shared, alone, rtol=0, atol=0)
        search.tell(losses)


@pytest.mark.parametrize("size", [1, 31, 64, 101])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_trials_of_differential_evolution_are_those_of_the_torch_code(strategy, size, monkeypatch):
    search = DifferentialEvolution(7, strategy=strategy, mutation=0.6)
    search.start(torch.zeros(size), runs=3)
    search.tell(search.ask().square().sum(2))
    in_kernel = copy.deepcopy(search).ask()
    monkeypatch.setattr("tsnets.trainers.algorithms.differential_evolution.can_fuse", lambda values: False)
    torch.testing.assert_close(in_kernel, search.ask(), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("precisions", ["ssssss", "dddddd", "ssddss"])
@pytest.mark.parametrize("population", [20, 21])
def test_a_large_pso_ea_goes_on_alike_from_its_saved_state(population, precisions):
    search, twin = (PSOEA(population, bounds=(-0.6, 0.6)) for _ in range(2))
    search.start(torch.zeros(randomness.LARGE // 10 + 1), runs=2)
    for precision in precisions:
        twin.load_state_dict(search.state_dict())
        assert torch.equal(twin.ask(), search.ask())
        losses = search.ask()[..., :3].square().sum(2)
        for each in (search, twin):
            each.tell(losses if precision == "s" else 1 + 1e-9 * losses.double())
        torch.testing.assert_close(twin.state_dict()["tensors"], search.state_dict()["tensors"], rtol=0, atol=0)
    assert search.state_dict()["tensors"]["vectors"].shape[1] == (population + 1) // 2


@pytest.mark.parametrize("size", [1, 15, 31, 32, 33, 97])
def test_a_kernel_writes_its_rows_and_nothing_beside_them(size):
    padded, ones = torch.full((2, 5, size + 6), torch.nan), torch.ones(2, size)
    fused.perturb(ones, ones, Draws((0,), ones), padded[..., 3:-3])
    torch.testing.assert_close(padded[..., 3:-3], 1 + Draws((0,), ones).normal(5, size))
    assert padded.isnan().sum() == 2 * 5 * 6


def test_normal_numbers_are_the_quantiles_of_the_uniform_ones_far_into_the_tails():
    found, zeros = torch.empty(1, 500, 1001), torch.zeros(1, 1001)
    fused.perturb(zeros, zeros + 1, Draws((0,), zeros), found)
    expected = torch.special.ndtri(Draws((0,), zeros).uniform(500, 1001).double())
    assert expected.abs().max() > 4.5
    torch.testing.assert_close(found.double(), expected, rtol=1e-6, atol=0)
