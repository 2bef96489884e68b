"""The two ways of serving an epoch: all at once, or in shuffled mini-batches."""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.utils.data import DataLoader, Sampler, TensorDataset


class FullBatch:
    """An epoch that is one batch, `(x, target)`.

    Not being a `DataLoader`, it costs nothing to iterate, draws no random number, and is given no sampler by
    Lightning under DDP, so every rank sees all the data.
    """

    def __init__(self, x: Tensor, target: Tensor) -> None:
        self.x, self.target = x, target

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        yield self.x, self.target


class _EpochShuffle(Sampler[int]):
    """An order that depends only on the seed and the epoch, so that a resumed fit sees the same batches."""

    def __init__(self, size: int, seed: int) -> None:
        self.size, self.seed, self.epoch = size, seed, 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return self.size

    def __iter__(self) -> Iterator[int]:
        generator = torch.Generator().manual_seed(hash((self.seed, self.epoch)) % 2**32)
        self.epoch += 1
        yield from torch.randperm(self.size, generator=generator).tolist()


def mini_batches(x: Tensor, target: Tensor, batch_size: int, seed: int) -> DataLoader[tuple[Tensor, ...]]:
    """Return a loader that shuffles sequences, leaves the global generator alone, and can be sharded by DDP."""
    sampler = _EpochShuffle(len(x), seed)
    return DataLoader(TensorDataset(x, target), batch_size, sampler=sampler, generator=torch.Generator())
