"""Simulated systems that an input drives. The forecaster was designed on those of `SEEN`, and never on the others."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

Signal = Callable[[np.random.Generator, int], np.ndarray]


class System(NamedTuple):
    """`respond` maps inputs from `signal` to the output, which is measured with `noise`."""

    respond: Callable[[np.ndarray], np.ndarray]
    signal: Signal
    noise: float  # as a share of the standard deviation
    fitted: int

    def experiment(self, length: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The input and the measured output."""
        random = np.random.default_rng(seed)
        u = self.signal(random, length)
        y = self.respond(u)
        return u, y + self.noise * y.std() * random.normal(size=length)


def white(random: np.random.Generator, length: int) -> np.ndarray:
    return random.normal(size=length)


def smooth(random: np.random.Generator, length: int) -> np.ndarray:
    return lag(random.normal(size=length), 0.85) * 3.5


def steps(random: np.random.Generator, length: int) -> np.ndarray:
    return np.repeat(random.uniform(-2, 2, length), random.integers(3, 25, length))[:length]


def lag(u: np.ndarray, pole: float, delay: int = 0) -> np.ndarray:
    return lfilter([0] * delay + [1 - pole], [1, -pole], u)


def resonance(u: np.ndarray, radius: float, angle: float, delay: int = 0) -> np.ndarray:
    poles = [1, -2 * radius * np.cos(angle), radius**2]
    return lfilter([0] * delay + [sum(poles)], poles, u)


def stepped(update: Callable[[np.ndarray, float], list[float]], u: np.ndarray, states: int = 1) -> np.ndarray:
    """The first state of a system that starts at zero."""
    trajectory = np.zeros((len(u) + 1, states))
    for time, value in enumerate(u):
        trajectory[time + 1] = update(trajectory[time], value)
    return trajectory[1:, 0]


def backlash(u: np.ndarray, play: float) -> np.ndarray:
    return stepped(lambda x, value: [np.clip(x[0], value - play, value + play)], u)


def rate_limit(u: np.ndarray, rate: float) -> np.ndarray:
    return stepped(lambda x, value: [np.clip(value, x[0] - rate, x[0] + rate)], u)


def dead_zone(u: np.ndarray, width: float) -> np.ndarray:
    return u - u.clip(-width, width)


def two_tanks(x: np.ndarray, u: float) -> list[float]:
    lower, upper = np.sqrt(x)
    return [np.clip(x[0] + 0.1 * (upper - lower), 0, 6), np.clip(x[1] + 0.06 * (u + 3) - 0.09 * upper, 0, 6)]


def pendulum(x: np.ndarray, u: float) -> list[float]:
    speed = 0.9 * x[1] - 0.2 * np.sin(x[0]) + 0.045 * u
    return [x[0] + speed, speed]


def heat_exchanger(x: np.ndarray, flow: float) -> list[float]:
    return [x[0] + 0.1 * (1 - x[0]) - 0.04 * (flow + 2.1) ** 2 * x[0]]


SEEN = {
    "linear": System(lambda u: 5 * lag(u, 0.8, 3), white, 0.01, 1000),
    "saturated_drive": System(lambda u: resonance(u.clip(-0.7, 0.7), 0.9, 0.4, 5), smooth, 0.03, 1500),
    "gears": System(lambda u: lag(backlash(u, 0.6), 0.7, 1), smooth, 0.02, 1500),
    "long_pipe": System(lambda u: lag(dead_zone(u, 0.8), 0.9, 14), steps, 0.03, 1500),
    "saturated_sensor": System(lambda u: np.tanh(2 * resonance(u, 0.93, 0.3, 2)), white, 0.02, 1000),
    "overflow": System(lambda u: stepped(two_tanks, lag(u, 0.9) * 2, 2), steps, 0.02, 1000),
}
UNSEEN = {
    "slow_valve": System(lambda u: lag(rate_limit(u, 0.15), 0.6, 4), steps, 0.02, 1500),
    "loose_pointer": System(lambda u: backlash(resonance(u, 0.85, 0.25, 2), 0.5), smooth, 0.02, 2000),
    "pendulum": System(lambda u: stepped(pendulum, u, 2), smooth, 0.01, 1000),
    "heat_exchanger": System(lambda u: lag(stepped(heat_exchanger, u), 0.5, 8), steps, 0.03, 1000),
    "worn_valve": System(lambda u: lag(lag(backlash(u, 0.4).clip(-1, 1), 0.8), 0.6, 6), steps, 0.02, 2000),
    "clipped_amplifier": System(lambda u: resonance(lag(u, 0.5).clip(-0.4, 0.6), 0.8, 0.9, 10), white, 0.05, 800),
}
