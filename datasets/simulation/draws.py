"""Random numbers for a batch of series: a column of settings, with one for each series, or a path for each."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor


@dataclass(frozen=True)
class Draws:
    """The source of chance for `count` series, each of `origin` known steps and then `horizon` coming ones."""

    count: int
    origin: int
    horizon: int
    generator: torch.Generator

    @property
    def length(self) -> int:
        return self.origin + self.horizon

    @property
    def time(self) -> Tensor:
        return torch.arange(self.length, dtype=torch.float32)

    def uniform(self, low: float | Tensor = 0.0, high: float | Tensor = 1.0, columns: int = 1) -> Tensor:
        return low + (high - low) * torch.rand(self.count, columns, generator=self.generator)

    def log_uniform(self, low: float, high: float, columns: int = 1) -> Tensor:
        return self.uniform(math.log(low), math.log(high), columns).exp()

    def normal(self, columns: int = 1) -> Tensor:
        return torch.randn(self.count, columns, generator=self.generator)

    def chance(self, probability: float | Tensor, columns: int = 1) -> Tensor:
        """Ones with this probability, and otherwise zeros."""
        return (self.uniform(columns=columns) < probability).float()

    def noise(self) -> Tensor:
        return self.normal(self.length)

    def events(self, rate: float | Tensor) -> Tensor:
        """Paths that are one at a share `rate` of their steps."""
        return self.chance(rate, self.length)

    def wandering(self, memory: Tensor) -> Tensor:
        """Paths of unit variance that forget their past in about `memory` steps."""
        persistence = (-1 / memory).exp()
        innovations = self.noise()
        innovations[:, 1:] *= (1 - persistence**2).sqrt()
        return autoregress(innovations, persistence)

    def moment(self) -> Tensor:
        """The step of a one-off event. Half fall shortly before the origin, where they matter most to a forecast."""
        lately = self.origin - self.log_uniform(1, self.origin + 1).floor()
        return torch.where(self.chance(0.5) > 0, lately, self.uniform(0, self.length).floor())

    def sometimes(self, probability: float, change: Callable[..., Tensor], values: Tensor, *others: Tensor) -> Tensor:
        """`values`, with `change(draws, rows, *other_rows)` in place of a random share of its rows."""
        rows = self.chance(probability)[:, 0].nonzero()[:, 0]
        if len(rows):
            values[rows] = change(replace(self, count=len(rows)), values[rows], *(other[rows] for other in others))
        return values


def autoregress(innovations: Tensor, persistence: Tensor) -> Tensor:
    """x[t] = persistence * x[t - 1] + innovations[t], by doubling the reach of each step in turn."""
    paths, reach = innovations.clone(), 1
    while reach < paths.shape[1] and persistence.abs().max() > 1e-4:
        paths[:, reach:] += persistence * paths[:, :-reach]
        persistence, reach = persistence**2 * (persistence.abs() > 1e-4), 2 * reach
    return paths


def since_last(events: Tensor) -> Tensor:
    """The steps since each path was last above zero; more than its length before the first time."""
    time = torch.arange(events.shape[1], dtype=torch.float32)
    return time - torch.where(events > 0, time, -1e6).cummax(1).values


def hold(values: Tensor, events: Tensor) -> Tensor:
    """Each path's value at its latest event, or its first value before any."""
    time = torch.arange(events.shape[1])
    return values.gather(1, torch.where(events > 0, time, 0).cummax(1).values)
