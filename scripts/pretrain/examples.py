"""An endless stream of simulated forecasting problems, as the features that `PriorFitted`'s layers take."""

import math
import random
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.utils.data import IterableDataset, get_worker_info

from tsnets.datasets import simulate_series
from tsnets.networks.prior_fitted.decomposition import decompose
from tsnets.networks.prior_fitted.features import Features, describe


class Frequency(NamedTuple):
    share: float  # of the examples
    periods: tuple[float, ...]
    per_year: float
    lengths: tuple[int, int]  # the least and the most history
    horizons: tuple[int, int]


FREQUENCIES = (
    Frequency(0.085, (), 1, (10, 120), (4, 14)),
    Frequency(0.07, (4,), 4, (12, 200), (4, 16)),
    Frequency(0.20, (12,), 12, (20, 240), (10, 30)),
    Frequency(0.02, (12,), 12, (200, 1000), (6, 120)),
    Frequency(0.14, (52.18,), 52.18, (50, 400), (8, 56)),
    Frequency(0.015, (52.18,), 52.18, (400, 2048), (8, 110)),
    Frequency(0.14, (7, 365.25), 365.25, (28, 600), (7, 60)),
    Frequency(0.06, (7, 365.25), 365.25, (500, 2048), (10, 400)),
    Frequency(0.015, (5, 261), 261, (30, 1400), (5, 130)),
    Frequency(0.11, (24, 168), 8766, (100, 2048), (20, 200)),
    Frequency(0.012, (48, 336), 17532, (200, 2048), (24, 400)),
    Frequency(0.005, (96, 672), 35064, (300, 2048), (24, 700)),
    Frequency(0.003, (288, 2016), 105192, (300, 2048), (24, 600)),
    Frequency(0.005, (60, 1440), 525960, (100, 2048), (15, 400)),
    Frequency(0.005, (6, 42), 2191, (30, 600), (6, 60)),
    Frequency(0.005, (26,), 26, (30, 300), (6, 30)),
    Frequency(0.005, (2,), 2, (10, 100), (2, 12)),
    Frequency(0.04, (), 12, (20, 300), (6, 40)),
    Frequency(0.035, (), 365.25, (40, 1500), (6, 300)),
)
STEPS = 10  # of each horizon that are scored
GROUP = 128  # series that are simulated together
GROUPS_SHUFFLED = 512
PASSES = 3  # over each shuffled lot, since making an example costs more than learning from it

Examples = tuple[Features, Tensor]  # and the scaled truth


class Simulated(IterableDataset):
    """Each batch is a list of `Examples`, one for each number of seasons. Every rank and worker draws its own."""

    def __init__(self, batch_size: int, seed: int) -> None:
        self.batch_size, self.seed = batch_size, seed

    def __iter__(self) -> Iterator[list[Examples]]:
        worker = get_worker_info()
        chance = random.Random(f"{self.seed} {worker.id if worker else 0}")
        generator = torch.Generator().manual_seed(chance.getrandbits(62))
        batches = GROUP * GROUPS_SHUFFLED // self.batch_size
        while True:
            by_seasons: dict[int, list[list[Tensor]]] = {}
            for frequency in _fair_sample(chance):
                features, truth = _group(frequency, chance, generator)
                by_seasons.setdefault(features.seasons.shape[1], []).append([*features, truth])
            lots = [[torch.cat(parts) for parts in zip(*groups, strict=True)] for groups in by_seasons.values()]
            for _ in range(PASSES):
                orders = [torch.randperm(len(lot[0]), generator=generator).tensor_split(batches) for lot in lots]
                for rows in zip(*orders, strict=True):
                    taken = [[part[own] for part in lot] for lot, own in zip(lots, rows, strict=True)]
                    yield [(Features(*parts[:-1]), parts[-1]) for parts in taken]


def _fair_sample(chance: random.Random) -> list[Frequency]:
    """Systematic sampling, so that every lot has nearly the same mix."""
    edges = torch.tensor([frequency.share for frequency in FREQUENCIES]).cumsum(0)
    places = (torch.arange(GROUPS_SHUFFLED) + chance.random()) / GROUPS_SHUFFLED * edges[-1]
    return [FREQUENCIES[index] for index in torch.searchsorted(edges[:-1], places)]


def _group(frequency: Frequency, chance: random.Random, generator: torch.Generator) -> Examples:
    length, horizon = (round(math.exp(chance.uniform(*map(math.log, span)))) for span in frequency[-2:])
    periods, seed = frequency.periods, chance.getrandbits(62)
    series = simulate_series(GROUP, length, horizon, periods=periods, per_year=frequency.per_year, seed=seed)
    # One step from each of several stretches, which are shorter near the origin.
    places = (torch.arange(STEPS) + torch.rand(GROUP, STEPS, generator=generator)) / STEPS
    steps = (places**1.4 * horizon).floor().clamp(max=horizon - 1) + 1
    given = torch.tensor(periods, dtype=torch.float32).expand(GROUP, -1)
    parts = decompose(series[:, :length], given, steps)
    features, scale = describe(parts), parts.scale
    truth = scale.apply(series.gather(1, length - 1 + steps.long()))
    informative = scale.spread[:, 0] > 0  # A history that never changed has no scale to forecast in.
    return Features(*(part[informative] for part in features)), truth[informative]
