"""Untidy business series for scoring. They share no code with the simulator that `PriorFitted` learnt from."""

from typing import NamedTuple

import numpy as np
import pandas as pd

FREQUENCIES = {  # The seasons, the least and the most history, and the horizon.
    "MS": ((12,), 14, 120, 12),
    "W": ((52.18,), 40, 260, 13),
    "D": ((7, 365.25), 60, 900, 28),
    "h": ((24, 168), 150, 900, 48),
}
TROUBLES = ("none", "outage", "off season", "spike", "launch", "shift", "dip", "counts", "gaps", "capacity")


class Case(NamedTuple):
    history: pd.Series
    truth: np.ndarray
    periods: tuple[float, ...]
    trouble: str


def cases(count: int, seed: int) -> list[Case]:
    random = np.random.default_rng(seed)
    return [_case(random, TROUBLES[number % len(TROUBLES)]) for number in range(count)]


def _case(random: np.random.Generator, trouble: str) -> Case:
    frequency = random.choice(list(FREQUENCIES), p=[0.3, 0.25, 0.3, 0.15])
    periods, least, most, horizon = FREQUENCIES[frequency]
    known = int(random.integers(least, most))
    time = np.arange(known + horizon)
    mean = 10 ** random.uniform(1, 4) * np.exp(random.normal(0.1, 0.3) * time / len(time))
    mean *= np.exp(random.choice([0, 0.1, 0.25]) * random.normal(size=len(time)).cumsum() / len(time) ** 0.5)
    for period in periods:
        mean *= _season(random, time, period) if random.random() < 0.75 else 1
    values = mean * np.exp(random.choice([0.03, 0.08, 0.2]) * random.normal(size=len(time)))
    for each in (trouble, random.choice(TROUBLES) if random.random() < 0.3 else "none"):
        values = _troubled(random, values, each, known, periods[0])
    dates = pd.date_range(
        end=pd.Timestamp("2024-01-01") + pd.Timedelta(days=random.integers(365)), periods=known, freq=frequency
    )
    return Case(pd.Series(values[:known], dates), values[known:], periods, trouble)


def _season(random: np.random.Generator, time: np.ndarray, period: float) -> np.ndarray:
    angle = 2 * np.pi * (time / period + random.random())
    if period == 7:
        return random.uniform(0.6, 1.4, 7)[time % 7]
    if random.random() < 0.3:
        return 1 + random.uniform(0.5, 3) * np.exp(random.uniform(3, 15) * (np.cos(angle) - 1))
    return np.exp(random.uniform(0.05, 0.5) * (np.sin(angle) + random.uniform(0, 0.5) * np.sin(2 * angle + 1)))


def _troubled(random: np.random.Generator, values: np.ndarray, trouble: str, known: int, period: float) -> np.ndarray:
    time, values = np.arange(len(values)), values.copy()
    lately = known - int(random.integers(1, max(3, known // 4)))
    match trouble:
        case "outage":
            for start in (lately, *random.integers(0, known, random.integers(0, 4))):
                values[start : start + random.integers(1, 5)] = 0
        case "off season":
            values *= (time / period + random.random()) % 1 > random.uniform(0.15, 0.5)
        case "spike":
            values[[lately, *random.integers(0, known, random.integers(0, 3))]] *= random.uniform(2, 10)
        case "launch":
            values *= np.clip((time - random.integers(known // 4, known - 4)) / random.uniform(1, known / 5), 0, 1)
        case "shift":
            values[lately:] *= random.choice([0.4, 0.7, 1.5, 2.5])
        case "dip":
            start, lasts = random.integers(known // 3, known), random.uniform(3, known / 4 + 3)
            values[start:] *= np.clip(0.2 + (time[start:] - start) / lasts, 0, 1)
        case "counts":
            values = random.poisson(np.nan_to_num(values / np.nanmean(values)) * random.choice([0.3, 1, 5])) * 1.0
        case "gaps":
            values[:known][random.random(known) < 0.1] = np.nan
        case "capacity":
            values = np.minimum(values, np.nanquantile(values, 0.75))
    return values
