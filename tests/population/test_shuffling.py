import pytest
import torch

from tsnets.population.cpu.shuffling import permutations


@pytest.mark.parametrize("length", [1, 2, 16, 17, 33, 625, 2000])
def test_the_orders_are_those_of_torch(length):
    seeds, runs = [0, 5, 2**32 - 1, 2**62 + 7], 40
    for seed, orders in zip(seeds, permutations(seeds, runs, length), strict=True):
        generator = torch.Generator().manual_seed(seed)
        assert orders.tolist() == [torch.randperm(length, generator=generator).tolist() for _ in range(runs)]
