"""Twelve more systems that follow a rule. The trainer was designed on the first six, and never on the others."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint

_TRANSIENT = 500  # values that are thrown away


class System(NamedTuple):
    """A flow sampled every `step`, or a map if that is None. Only its first variable is seen, with `noise`."""

    rule: Callable[..., Sequence[float]]
    start: Sequence[float]
    step: float | None
    noise: float  # as a share of the standard deviation
    fitted: int
    horizon: int

    def trajectory(self, length: int) -> np.ndarray:
        if self.step is not None:
            times = self.step * np.arange(length + _TRANSIENT)
            states = odeint(lambda state, _: self.rule(*state), self.start, times, rtol=1e-10, atol=1e-10, mxstep=10**5)
            return states[-length:, 0]
        points = [self.start]
        for _ in range(length + _TRANSIENT):
            points.append(self.rule(*points[-1]))
        return np.array(points)[-length:, 0]


def chua(x: float, y: float, z: float) -> list[float]:
    diode = -5 / 7 * x - 3 / 14 * (abs(x + 1) - abs(x - 1))
    return [15.6 * (y - x - diode), x - y + z, -28 * y]


def duffing(x: float, speed: float, phase: float) -> list[float]:
    return [speed, x - x**3 - 0.25 * speed + 0.3 * np.cos(phase), 1]


def lozi(x: float, y: float) -> list[float]:
    return [1 - 1.7 * abs(x) + y, 0.5 * x]


def lorenz96(*sites: float) -> list[float]:
    return [(sites[(n + 1) % len(sites)] - sites[n - 2]) * sites[n - 1] - sites[n] + 8 for n in range(len(sites))]


def hindmarsh_rose(x: float, y: float, z: float) -> list[float]:
    return [y - x**3 + 3 * x**2 - z + 3.25, 1 - 5 * x**2 - y, 0.006 * (4 * (x + 1.6) - z)]


def sprott_b(x: float, y: float, z: float) -> list[float]:
    return [y * z, x - y, 1 - x * y]


def chen(x: float, y: float, z: float) -> list[float]:
    return [35 * (y - x), -7 * x - x * z + 28 * y, x * y - 3 * z]


def thomas(x: float, y: float, z: float) -> list[float]:
    return [np.sin(y) - 0.18 * x, np.sin(z) - 0.18 * y, np.sin(x) - 0.18 * z]


def tinkerbell(x: float, y: float) -> list[float]:
    return [x * x - y * y + 0.9 * x - 0.6013 * y, 2 * x * y + 2 * x + 0.5 * y]


def halvorsen(x: float, y: float, z: float) -> list[float]:
    return [-1.4 * a - 4 * b - 4 * c - b * b for a, b, c in ((x, y, z), (y, z, x), (z, x, y))]


def food_chain(plants: float, grazers: float, hunters: float) -> list[float]:
    """Hastings and Powell's."""
    grazed, hunted = 5 * plants / (1 + 3 * plants) * grazers, 0.1 * grazers / (1 + 2 * grazers) * hunters
    return [plants * (1 - plants) - grazed, grazed - hunted - 0.4 * grazers, hunted - 0.01 * hunters]


def rikitake(x: float, y: float, z: float) -> list[float]:
    return [-2 * x + z * y, -2 * y + (z - 5) * x, 1 - x * y]


SEEN = {
    "chua": System(chua, (0.7, 0, 0), 0.1, 0, 2000, 40),
    "lorenz96": System(lorenz96, (8.1, 8, 8, 7.9, 8), 0.05, 0, 2000, 20),
    "sprott_b": System(sprott_b, (0.1, 0.1, 0.1), 0.3, 0, 1000, 25),
    "duffing_noisy": System(duffing, (1, 0, 0), 0.5, 0.05, 2000, 20),
    "lozi_noisy": System(lozi, (0.1, 0.1), None, 0.03, 600, 5),
    "hindmarsh_rose_noisy": System(hindmarsh_rose, (-1, -5, 3), 1.0, 0.02, 2000, 40),
}
UNSEEN = {
    "chen": System(chen, (-10, 0, 37), 0.03, 0, 2000, 30),
    "thomas": System(thomas, (0.1, 0, 0), 1.0, 0, 2000, 30),
    "tinkerbell": System(tinkerbell, (-0.72, -0.64), None, 0, 1000, 10),
    "halvorsen_noisy": System(halvorsen, (-5, 0, 0), 0.1, 0.05, 2000, 30),
    "food_chain_noisy": System(food_chain, (0.8, 0.2, 9), 2.0, 0.03, 2000, 40),
    "rikitake_noisy": System(rikitake, (1, 0, 5), 0.2, 0.1, 1000, 20),
}
